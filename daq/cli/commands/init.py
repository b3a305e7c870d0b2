"""The `init` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from daq.cli.options import AsJson, app

SETTINGS = Path(__file__).parents[2] / "settings"


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="The folder to write it in.")] = Path(),
    as_json: AsJson = False,
) -> None:
    """Write campaign.toml, a campaign file for you to edit."""
    from analysis.errors import InputError
    from daq.cli.terminal import result
    from daq.report.blocks import Remark

    path = folder / "campaign.toml"
    if path.exists():
        raise InputError(f"{path} exists already. Edit it, or name another folder: sunsoak init DIR")
    folder.mkdir(parents=True, exist_ok=True)
    path.write_bytes((SETTINGS / "template.toml").read_bytes())
    result({"file": str(path)}, as_json, lambda: [Remark(f"Wrote {path}. Try it: sunsoak run {path} --simulate")])
