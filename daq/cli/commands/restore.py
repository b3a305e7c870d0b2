"""The `restore` command."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from daq.cli.options import AsJson, CampaignPath, app

if TYPE_CHECKING:
    from daq.live.backups.restoring import Restored


@app.command()
def restore(
    campaign: CampaignPath,
    source: Annotated[
        str | None,
        Option("--from", metavar="FILE", help="Use this backup or synced copy. By default, the newest sound backup."),
    ] = None,
    without_backup: Annotated[
        bool, Option("--without-backup", help="If there is no backup: keep what can be read of the damaged database.")
    ] = False,
    yes: Annotated[bool, Option("--yes", help="Do not ask first.")] = False,
    as_json: AsJson = False,
) -> None:
    """Rebuild a damaged or lost database from its backup.

    Stop the campaign first. The old database is kept beside the new one.

    Example: sunsoak restore campaign.toml
    """
    from analysis.errors import InputError
    from daq.cli.terminal import result, say
    from daq.live.backups import restoring
    from daq.report.blocks import Remark
    from daq.settings.campaign import CampaignFile
    from db.address import Address

    if source is not None and without_backup:
        raise InputError("--from names a backup, so it cannot go with --without-backup")
    file = CampaignFile.read(campaign)

    def confirm(restored: "Restored") -> None:
        if not yes and sys.stdin and sys.stdin.isatty():
            say(f"The new database is ready, from {restored.source or file.address}. {restored.gap.text}")
            typer.confirm(f"Put it in the place of {file.address}, and keep that beside it?", abort=True, err=True)

    restored = restoring.restore(file, None if source is None else Address.parse(source), without_backup, confirm)
    sentences = [
        *(f"{path} is damaged, and was passed over." for path in restored.passed_over),
        f"{file.address} is restored from {restored.source or 'what could be read of it'}. {restored.gap.text}",
        *([f"What was there is kept as {restored.kept}."] if restored.kept else []),
        f"Next: sunsoak run {campaign}",
    ]
    value = vars(restored.gap) | {
        "database": str(file.address),
        "backup": restored.source and str(restored.source),
        "passed_over": [str(path) for path in restored.passed_over],
        "kept": restored.kept and str(restored.kept),
        "message": " ".join(sentences),
    }
    result(value, as_json, lambda: map(Remark, sentences))
