"""The `check` command."""

from typing import TYPE_CHECKING

import typer

from daq.cli.options import AsJson, CampaignPath, Simulate, app

if TYPE_CHECKING:
    pass


@app.command()
def check(campaign: CampaignPath, simulate: Simulate = False, as_json: AsJson = False) -> None:
    """Check the file, the instruments and each channel."""
    from daq.cli.terminal import result
    from daq.live.alerts import Notifier
    from daq.live.guards import instrument_locks, interruptible
    from daq.rig.check import check_rig
    from daq.rig.clock import RealClock
    from daq.settings.campaign import CampaignFile
    from daq.simulation.bench import Bench
    from daq.simulation.clock import VirtualClock
    from daq.views.cells import IV_COLUMNS, check_blocks

    file = CampaignFile.read(campaign)
    Notifier(file).close()
    if simulate:
        with Bench(file, clock := VirtualClock()) as bench:
            found = check_rig(file, clock, bench.link)
    else:
        with instrument_locks(entry.resource for entry in file.instruments.jobs.values()), interruptible():
            found = check_rig(file, RealClock())
    channels = [
        {"name": visit.cell, "status": visit.status}
        | {key: vars(visit).get(key, visit.efficiency) for key in IV_COLUMNS}
        for visit in found.channels
    ]
    value = vars(found) | {"ok": not found.problems, "channels": channels}
    result(value, as_json, lambda: check_blocks(value))
    raise typer.Exit(1 if found.problems else 0)
