"""The `run` and `demo` commands."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from daq.cli.options import AsJson, Simulate, app

if TYPE_CHECKING:
    from analysis.campaign.acts import Decision
    from daq.live.controller import AfterRound
    from daq.record.state import CampaignState
    from daq.settings.campaign import CampaignFile

SETTINGS = Path(__file__).parents[2] / "settings"


WATCHABLE_H_PER_S = 3.0


@app.command()
def demo(
    db: Annotated[str | None, Option(metavar="FILE", help="Keep the campaign in this file, such as demo.db.")] = None,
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
        with _progress(simulated=True) as progress:
            simulate_campaign(file, after_round=progress, hours_per_s=WATCHABLE_H_PER_S if monitor else None)
        print_summary([file], as_json)
        say(f"Next: sunsoak report {file.address} -o demo.html" if db else "To keep the campaign, add --db demo.db")
        if monitor:
            from daq.live.guards import interruptible

            say("The page stays up until you press Ctrl-C.")
            with suppress(KeyboardInterrupt), interruptible():
                page.wait()


@app.command()
def run(
    campaigns: Annotated[
        list[Path], Argument(metavar="CAMPAIGN", help="The campaign file, or several that share a rig.")
    ],
    simulate: Simulate = False,
    rounds: Annotated[
        int | None, Option(min=1, metavar="N", help="Stop after N more rounds. A round sweeps each cell.")
    ] = None,
    trace: Annotated[
        Path | None, Option(metavar="FILE", help="Log every message to and from the instruments in this file.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Start a campaign, or go on with one that was stopped.

    It runs until the test ends. Ctrl-C switches the rig off and stops it, and the same command goes on from there.

    Example: sunsoak run campaign.toml --simulate
    """
    from daq.cli.terminal import echo_log
    from daq.live.alerts import alert_failed_start
    from daq.live.guards import AlreadyRunning
    from daq.live.session import admitted, run_admitted
    from daq.rig.clock import RealClock
    from daq.settings.campaign import CampaignFile

    echo_log()
    started: list[object] = []
    try:
        with _progress(simulate, rounds, with_name=len(campaigns) > 1) as progress:
            if simulate:
                from daq.simulation.campaign import simulate_campaigns

                simulate_campaigns(campaigns, rounds, progress, trace=trace, on_running=started.append)
            else:
                with admitted(campaigns, simulated=False) as admission:
                    run_admitted(admission, RealClock(), None, rounds, progress, trace, started.append)
    except Exception as error:
        # Nobody may be watching, and the heater may be on. A second controller for one campaign is no trouble.
        if not started and not isinstance(error, AlreadyRunning):
            for path in campaigns:
                alert_failed_start(path, str(error) or type(error).__name__)
        raise
    print_summary([CampaignFile.read(path) for path in campaigns], as_json)


@contextmanager
def _progress(simulated: bool, rounds: int | None = None, with_name: bool = False) -> Iterator["AfterRound"]:
    """A real run prints a line for each round. A simulation passes many in a second, so it shows a bar instead."""
    import logging

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskID, TextColumn

    from analysis.campaign.verdicts import CellState

    console = Console(stderr=True)
    columns = BarColumn(), TextColumn("{task.description}", markup=False)
    bars = Progress(*columns, console=console, transient=True, disable=not (simulated and console.is_terminal))
    tasks: dict[str, TaskID] = {}
    taken: Counter[str] = Counter()

    def after_round(state: "CampaignState", decision: "Decision") -> None:
        name = f"{state.settings.name}: " if with_name else ""
        failed = len(state.verdicts.in_state(CellState.FAILED))
        tally = f"{len(state.verdicts.active)} on test, {failed} failed"
        line = f"{name}Round {decision.round}, begun at {decision.time_h:.2f} h, is done: {tally}."
        logging.getLogger("sunsoak").log(logging.DEBUG if simulated else logging.INFO, "%s", line)
        taken[name] += 1
        # The run ends at whichever comes first: the plan's failures, its time, or the rounds that were asked for.
        plan = state.plan
        done = max(state.acts.counted / plan.failures, decision.time_h / plan.stop_time, taken[name] / (rounds or inf))
        if name not in tasks:
            tasks[name] = bars.add_task("", total=1.0)
        bars.update(tasks[name], completed=min(done, 1.0), description=f"{name}{decision.time_h:,.0f} h: {tally}")

    with nullcontext() if bars.disable else bars:
        yield after_round


def print_summary(files: "list[CampaignFile]", as_json: bool) -> None:
    """The JSON of one campaign is its status, and that of several is a list of them under "campaigns"."""
    from daq.cli.terminal import result
    from daq.record.record import opened
    from daq.record.status import status_of
    from daq.report.text.campaign import status_blocks

    each = []
    for file in files:
        with opened(file.address, file.settings.name) as record:
            each.append(status_of(record))
    value = each[0].as_json() if len(each) == 1 else {"campaigns": [now.as_json() for now in each]}
    result(value, as_json, lambda: [block for now in each for block in status_blocks(now)])
