"""The daily message."""

from collections import Counter

from daq.report.blocks import Json, figure_of
from daq.report.text.answer import estimate_in_words
from daq.report.text.groups import Group, groups_of
from daq.report.text.operator import operator_remarks


def daily_summary(status: Json) -> str:
    """Plain text: the answer, what needs the operator, and a line for each group."""
    lines = [status["answer"]["text"], ""]
    remarks = operator_remarks(status)
    for remark in remarks:
        lines += [remark.text, f"    {remark.command}"] if remark.command else [remark.text]
    if not remarks:
        lines.append("Nothing needs the operator.")
    lines += ["", f"The campaign is {status['state']}, at an age of {figure_of(status['age_h'])} h."]
    lines += [_tally(group) for group in groups_of(status["devices"], status["answer"])]
    end = estimate_in_words(status["predicted_end_h"])
    if end != "–":
        lines.append(f"Predicted end, in hours from the start: {end}.")
    return "\n".join(lines)


def _tally(group: Group) -> str:
    counts = Counter(device["state"] for device in group.devices)
    return f"{group.name}: {', '.join(f'{count} {state}' for state, count in counts.items())}."
