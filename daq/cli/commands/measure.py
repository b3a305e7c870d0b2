"""The `measure` command."""

import sys
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from daq.cli.options import AsJson, Simulate, app

if TYPE_CHECKING:
    from analysis.campaign.verdicts import CellState
    from daq.live.by_hand import Figures, Finding, Reply


@app.command()
def measure(
    campaign: Annotated[Path, Argument(metavar="CAMPAIGN", help='A campaign file with switch = { model = "manual" }.')],
    cells: Annotated[
        list[str] | None, Argument(metavar="CELL", help="Only these cells, substrates or patterns.")
    ] = None,
    simulate: Simulate = False,
    as_json: AsJson = False,
) -> None:
    """Measure the cells by hand: connect each one when you are asked.

    This is for a lab with no switch. Give the same command for each round of measurements.

    Example: sunsoak measure shelf.toml
    """
    from daq.cli.commands.run import print_summary
    from daq.cli.terminal import echo_log
    from daq.live.by_hand import measure_by_hand
    from daq.live.session import admitted
    from daq.rig.clock import RealClock
    from daq.settings.campaign import CampaignFile

    echo_log()
    file = CampaignFile.read(campaign)
    if simulate:
        from daq.simulation.campaign import simulate_by_hand

        simulate_by_hand(file, AtTheKeyboard(), cells or [])
    else:
        with admitted([file], simulated=False, by_hand=True) as admission:
            measure_by_hand(admission, AtTheKeyboard(), cells or [], RealClock())
    print_summary([file], as_json)


class AtTheKeyboard:
    """Each question takes one line of standard input. The end of the input leaves the round."""

    def ask(self, cell: str | None, state: "CellState", swept: str | None) -> "Reply":
        from daq.cli.terminal import say
        from daq.live.by_hand import Reply

        offers = {
            **({"r": (Reply.REPEAT, f"repeat {swept}")} if swept else {}),
            **({"s": (Reply.SKIP, f"skip {cell}"), "q": (Reply.LEAVE, "quit for now")} if cell else {}),
        }
        replies = {"": Reply.GO_ON, "q": Reply.LEAVE}
        for key, (reply, words) in offers.items():
            replies |= {key: reply, words.split()[0]: reply}
        known_as = "" if state == "active" else f" ({state})"
        request = f"Connect {cell}{known_as}, and press Enter." if cell else "Press Enter to end the round."
        others = ", ".join(f"{key} to {words}" for key, (_, words) in offers.items())
        while True:
            say(f"{request} Or type {others}.")
            line = sys.stdin.readline() if sys.stdin else ""
            if not line:
                return Reply.LEAVE
            if (typed := line.strip().lower()) in replies:
                return replies[typed]
            say(f"{line.strip()!r} is none of these answers.")

    def show(self, finding: "Finding") -> None:
        from analysis.campaign.evidence import WORKING
        from daq.cli.terminal import say
        from daq.rig.check import ADVICE

        name, retained = finding.name, finding.retained_percent
        say(f"{name}:" + (f" {retained:.1f} % of its initial efficiency" if retained else ""))
        say(f"{'':6}{'age (h)':>10}{'PCE (%)':>10}{'Voc (V)':>10}{'Jsc (mA/cm²)':>14}{'FF':>8}")
        say(_row("now", finding.now), *([_row("last", finding.last)] if finding.last else []))
        if finding.status not in WORKING:
            advice = ADVICE | {"reversed": "is the wrong way round: exchange its leads"}
            problem = advice.get(finding.status, f"cannot be read ({finding.status}): check the instruments")
            say(f"Warning: {name} {problem}. Then type r.")
        elif finding.looks_like:
            say(f"Warning: this looks like {finding.looks_like}, not {name}. If it is, connect {name}, and type r.")
        say("")


def _row(label: str, figures: "Figures") -> str:
    def column(value: float | None, width: int, decimals: int) -> str:
        return f"{value:>{width},.{decimals}f}" if value is not None and isfinite(value) else f"{'–':>{width}}"

    columns = [
        column(figures.age_h, 10, 1),
        column(figures.efficiency, 10, 2),
        column(figures.voc_v, 10, 3),
        column(figures.jsc_ma_cm2, 14, 2),
        column(figures.ff, 8, 3),
    ]
    return f"  {label:<4}{''.join(columns)}"
