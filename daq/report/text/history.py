"""What happened to a campaign on the way: interruptions, the operator's statements, and revised verdicts."""

from datetime import UTC, datetime

from daq.report.blocks import Block, Grid, Heading, Json, Remark, figure_of
from db.rows import Event


def statement_blocks(status: Json) -> list[Block]:
    rows = [
        [
            f"{each['time_h']:,.1f}",
            utc_in_words(each["utc_s"]),
            each["who"] or "unknown",
            statement_in_words(each),
            each["text"],
        ]
        for each in status["statements"]
    ]
    header = ["time (h)", "when (UTC)", "who", "what", "why"]
    return [Heading("Amendments and other statements"), Grid(header, rows)] if rows else []


def caution_blocks(cautions: list[Event]) -> list[Block]:
    """What amendments have cost the statistics."""
    return [Remark(text, warning=True) for text in dict.fromkeys(event.text for event in cautions)]


def revision_blocks(status: Json) -> list[Block]:
    rows = [
        [f"{each['time_h']:,.1f}", each["cell"], each["before"], each["after"], each["reason"]]
        for each in status["revisions"]
    ]
    return [Heading("Revised verdicts"), Grid(["time (h)", "cell", "was", "is", "why"], rows)] if rows else []


def statement_in_words(statement: Json) -> str:
    """What the operator did, as a clause in the passive."""
    cell, span = statement["cell"], _span(statement["from_h"], statement["to_h"])
    return {
        "amend": "the settings were amended",
        "recalibrate": f"the light was stated to be {figure_of(statement['value'])} sun",
        "void": f"the readings of {f'cell {cell}' if cell else 'all cells'}{span} were voided",
        "void photodiode": f"the photodiode's readings{span} were voided",
        "reinstate": f"cell {cell} was reinstated",
        "restore": f"the record was restored from a backup, which lacks the time{span}",
        "reopen": "the campaign was reopened",
        "accept": "the readings so far were confirmed to be the cells' own doing",
    }[statement["kind"]]


def utc_in_words(utc_s: float) -> str:
    return f"{datetime.fromtimestamp(utc_s, UTC):%Y-%m-%d %H:%M}"


def _span(from_h: float | None, to_h: float | None) -> str:
    start = "" if from_h is None else f" from {from_h:,.1f}{' h' if to_h is None else ''}"
    return start + ("" if to_h is None else f" to {to_h:,.1f} h")
