"""Commands that work the rig: demo, init, check, run and sim."""

from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from daq.cli.options import AsJson, CampaignPath, Simulate, app

if TYPE_CHECKING:
    from analysis.campaign.records import Decision, State
    from daq.settings.campaign import CampaignFile

SETTINGS = Path(__file__).parent.parent / "settings"
WATCHABLE_H_PER_S = 3.0


@app.command()
def demo(
    db: Annotated[str | None, Option(metavar="FILE", help="Keep the campaign here.")] = None,
    monitor: Annotated[bool, Option("--monitor", help="Play it slowly, and serve the live page.")] = False,
    port: Annotated[int, Option(min=0, max=65535, help="The live page's port.")] = 8050,
    as_json: AsJson = False,
) -> None:
    """Run a 60-cell campaign on the simulated rig."""
    import subprocess
    import sys
    from dataclasses import replace
    from tempfile import TemporaryDirectory

    from daq.cli.terminal import echo_log, say
    from daq.settings.campaign import CampaignFile
    from daq.simulation.campaign import simulate_campaign
    from db.address import Address

    echo_log()
    with ExitStack() as stack:
        database = db or str(Path(stack.enter_context(TemporaryDirectory())) / "demo.db")
        file = replace(CampaignFile.read(SETTINGS / "demo.toml"), address=Address.parse(database), path=Path("demo"))
        if monitor:
            simulate_campaign(file, rounds=0)
            command = [sys.executable, "-P", "-m", "daq", "monitor", database, "--port", str(port)]
            page = stack.enter_context(subprocess.Popen(command))
            stack.callback(page.terminate)
        simulate_campaign(file, after_round=_progress, hours_per_s=WATCHABLE_H_PER_S if monitor else None)
        _summary(file, as_json)
        say(f"Next: sunsoak report {file.address} -o demo.html" if db else "To keep the campaign, add --db demo.db")
        if monitor:
            from daq.live.guards import interruptible

            say("The page stays up until you press Ctrl-C.")
            with suppress(KeyboardInterrupt), interruptible():
                page.wait()


@app.command()
def init(folder: Annotated[Path, Argument(metavar="[DIR]")] = Path(), as_json: AsJson = False) -> None:
    """Write a commented campaign file."""
    from analysis.errors import InputError
    from daq.cli.terminal import result
    from daq.views.blocks import Remark

    path = folder / "campaign.toml"
    if path.exists():
        raise InputError(f"{path} exists already, and is left as it is")
    folder.mkdir(parents=True, exist_ok=True)
    path.write_bytes((SETTINGS / "template.toml").read_bytes())
    result({"file": str(path)}, as_json, lambda: [Remark(f"Wrote {path}. Try it: sunsoak run {path} --simulate")])


@app.command()
def check(campaign: CampaignPath, simulate: Simulate = False, as_json: AsJson = False) -> None:
    """Check the file, the instruments and each channel."""
    from daq.cli.terminal import result
    from daq.live.alerts import Notifier
    from daq.live.check import check_rig
    from daq.live.clock import RealClock
    from daq.live.guards import instrument_locks, interruptible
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


@app.command()
def run(
    campaign: CampaignPath,
    simulate: Simulate = False,
    rounds: Annotated[int | None, Option(min=1, metavar="N", help="Stop in good order after N more rounds.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run a campaign, or resume it."""
    from daq.cli.terminal import echo_log
    from daq.live.clock import RealClock
    from daq.live.session import run_campaign
    from daq.settings.campaign import CampaignFile

    echo_log()
    file = CampaignFile.read(campaign)
    if simulate:
        from daq.simulation.campaign import simulate_campaign

        simulate_campaign(file, rounds, _progress)
    else:
        with closing(RealClock()) as clock:
            run_campaign(file, clock, None, rounds, _progress)
    _summary(file, as_json)


@app.command()
def sim(campaign: CampaignPath) -> None:
    """Serve the simulated rig in real time."""
    import time

    from daq.cli.terminal import say
    from daq.live.guards import interruptible
    from daq.settings.campaign import CampaignFile
    from daq.simulation.bench import Bench

    with Bench(CampaignFile.read(campaign)) as bench, suppress(KeyboardInterrupt), interruptible():
        say(*(f"{job}: {server.port.resource}" for job, server in bench.servers.items()))
        say("The simulated rig is ready. Its cells start to age at the first sweep. Ctrl-C stops it.")
        while True:
            time.sleep(0.2)
            while bench.world.violations:
                say(f"Violation at {bench.world.violations.pop(0)}")


def _progress(state: "State", decision: "Decision") -> None:
    import logging

    failed = sum(cell.state == "failed" for cell in state.cells)
    told = decision.round, decision.time_h, len(state.active), failed
    logging.getLogger("sunsoak").info("Round %d, begun at %.2f h, is done: %d on test, %d failed.", *told)


def _summary(file: "CampaignFile", as_json: bool) -> None:
    from daq.cli.terminal import result
    from daq.record.record import opened
    from daq.record.status import status
    from daq.views.campaign import status_blocks

    with opened(file.address, file.settings.name) as record:
        now = status(record)
    result(now, as_json, lambda: status_blocks(now))
