"""The pieces of a result, and how its numbers are written. All text in them is plain text."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from analysis.estimate import Credible, Estimate
from daq.report.plot import Figure


@dataclass(frozen=True)
class Heading:
    """One that begins a `part` of a report stands over the other headings."""

    text: str
    part: bool = False


@dataclass(frozen=True)
class Lead:
    """The answer, in words."""

    text: str


@dataclass(frozen=True)
class Remark:
    """`command` is what the operator can run about it."""

    text: str
    warning: bool = False
    command: str = ""


@dataclass(frozen=True)
class Grid:
    """Without a header, each row is a label and its value. `colours` gives each row the colour of its group."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    colours: Sequence[str] = ()


@dataclass(frozen=True)
class Details:
    """Pages show these blocks in place, and a terminal under `--verbose`. A warning among them is always shown."""

    blocks: Sequence["Block"]


Block = Heading | Lead | Remark | Grid | Details | Figure


def unfolded(blocks: Iterable[Block], with_details: bool = True) -> Iterator[Block]:
    """The blocks in order, with each `Details` replaced by all that it holds, or by its warnings alone."""
    for block in blocks:
        if isinstance(block, Details):
            inner = unfolded(block.blocks)
            yield from (each for each in inner if with_details or (isinstance(each, Remark) and each.warning))
        else:
            yield block


def figure_of(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "–"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:.{digits}g}"


def span(low: float | None, high: float | None) -> str:
    if low is None and high is None:
        return "–"
    return f"{'open' if low is None else figure_of(low)} to {'open' if high is None else figure_of(high)}"


def bounds(estimate: Estimate | Credible | None) -> str:
    return span(estimate.lower, estimate.upper) if estimate else "–"


def with_bounds(estimate: Estimate) -> str:
    return f"{figure_of(estimate.value)} ({bounds(estimate)})"


def section(title: str, blocks: list[Block]) -> list[Block]:
    """Without blocks it has no heading either."""
    return [Heading(title), *blocks] if blocks else []
