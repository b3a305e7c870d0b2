"""The `check` command."""

from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import AsJson, Simulate, app

CampaignPaths = Annotated[
    list[Path], typer.Argument(metavar="CAMPAIGN", help="The campaign file, or several that share a rig.")
]
TracePath = Annotated[
    Path | None,
    typer.Option("--trace", metavar="FILE", help="Log every message to and from the instruments in this file."),
]


@app.command()
def check(
    campaigns: CampaignPaths,
    simulate: Simulate = False,
    trace: TracePath = None,
    test_alert: Annotated[bool, typer.Option("--test-alert", help="Also send a test alert to each address.")] = False,
    as_json: AsJson = False,
) -> None:
    """Check the campaign file, the instruments and each cell.

    It sweeps each cell once, stores nothing, and says how to mend each problem. Run it before you start a campaign.

    Example: sunsoak check campaign.toml
    """
    from analysis.errors import InputError
    from daq.cli.terminal import result, say
    from daq.live.alerts import Notifier, send_test_alert
    from daq.live.backups import backup_warnings, check_before_start
    from daq.live.guards import instrument_locks, interruptible
    from daq.live.whereabouts import as_recorded
    from daq.report.text.curves import IV_COLUMNS, check_blocks
    from daq.rig.check import check_campaigns
    from daq.rig.clock import RealClock
    from daq.settings.campaign import CampaignFile
    from daq.settings.isos import protocol_warnings
    from daq.settings.sharing import check_sharing
    from daq.simulation.campaign import shared_bench
    from daq.simulation.clock import VirtualClock

    files = [as_recorded(CampaignFile.read(path)) for path in campaigns]
    check_sharing(files)
    problems, warnings = [], []
    for file in files:
        Notifier(file).close()  # refuses an address that it cannot read
        if test_alert:  # first, and told at once, so that it also works while a controller has the instruments
            undelivered = send_test_alert(file)
            say(*undelivered or [f"Every address of {file.path} took the test alert. See that it arrives."])
            problems += undelivered
        try:
            check_before_start(file, simulate)
        except InputError as error:
            problems.append(str(error))
        warnings += [*backup_warnings(file), *protocol_warnings(file.settings)]
    if simulate:
        with shared_bench(files, clock := VirtualClock()) as bench:
            found = check_campaigns(files, clock, bench.link, trace)
    else:
        resources = [entry.resource for file in files for entry in file.instruments.jobs.values()]
        with instrument_locks(resources), interruptible():
            found = check_campaigns(files, RealClock(), trace=trace)
    found.problems += [text.removesuffix(".") for text in problems]
    found.warnings += [text.removesuffix(".") for text in warnings]
    channels = [
        {"name": visit.cell, "status": visit.status}
        | {key: vars(visit).get(key, visit.efficiency) for key in IV_COLUMNS}
        for visit in found.channels
    ]
    value = vars(found) | {"ok": not found.problems, "channels": channels}
    result(value, as_json, lambda: check_blocks(value))
    raise typer.Exit(1 if found.problems else 0)
