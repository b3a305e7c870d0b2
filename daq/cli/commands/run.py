"""The `run` and `demo` commands."""

from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from daq.cli.options import AsJson, CampaignPath, Simulate, app

if TYPE_CHECKING:
    from analysis.campaign.records import Decision, State
    from daq.settings.campaign import CampaignFile

SETTINGS = Path(__file__).parents[2] / "settings"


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
def run(
    campaign: CampaignPath,
    simulate: Simulate = False,
    rounds: Annotated[int | None, Option(min=1, metavar="N", help="Stop in good order after N more rounds.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run a campaign, or resume it."""
    from daq.cli.terminal import echo_log
    from daq.live.session import run_campaign
    from daq.rig.clock import RealClock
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
