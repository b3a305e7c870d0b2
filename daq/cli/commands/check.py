"""The `check` command."""

from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import AsJson, CampaignPath, Simulate, app

TracePath = Annotated[
    Path | None, typer.Option("--trace", metavar="FILE", help="Add every exchange with the instruments to this file.")
]


@app.command()
def check(
    campaign: CampaignPath,
    simulate: Simulate = False,
    trace: TracePath = None,
    test_alert: Annotated[bool, typer.Option("--test-alert", help="Also send a test alert to each address.")] = False,
    as_json: AsJson = False,
) -> None:
    """Check the file, the instruments and each channel."""
    from analysis.errors import InputError
    from daq.cli.terminal import result, say
    from daq.live.alerts import Notifier, send_test_alert
    from daq.live.backups import backup_warnings, check_before_start
    from daq.live.guards import instrument_locks, interruptible
    from daq.rig.check import check_rig
    from daq.rig.clock import RealClock
    from daq.settings.campaign import CampaignFile
    from daq.simulation.bench import Bench
    from daq.simulation.clock import VirtualClock
    from daq.views.cells import IV_COLUMNS, check_blocks

    file = CampaignFile.read(campaign)
    Notifier(file).close()  # refuses an address that it cannot read
    problems = []
    if test_alert:  # first, and told at once, so that it also works while a controller has the instruments
        problems += send_test_alert(file)
        say(*problems or ["The test alert was taken by every address. See that it arrives."])
    try:
        check_before_start(file, simulate)
    except InputError as error:
        problems.append(str(error))
    if simulate:
        with Bench(file, clock := VirtualClock()) as bench:
            found = check_rig(file, clock, bench.link, trace)
    else:
        with instrument_locks(entry.resource for entry in file.instruments.jobs.values()), interruptible():
            found = check_rig(file, RealClock(), trace=trace)
    found.problems += [text.removesuffix(".") for text in problems]
    found.warnings += [text.removesuffix(".") for text in backup_warnings(file)]
    channels = [
        {"name": visit.cell, "status": visit.status}
        | {key: vars(visit).get(key, visit.efficiency) for key in IV_COLUMNS}
        for visit in found.channels
    ]
    value = vars(found) | {"ok": not found.problems, "channels": channels}
    result(value, as_json, lambda: check_blocks(value))
    raise typer.Exit(1 if found.problems else 0)
