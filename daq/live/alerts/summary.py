"""The daily message."""

from collections import Counter

from analysis.answer.words import estimate_in_words
from analysis.notebook import format_number
from daq.record.status import Status


def daily_summary(status: Status) -> str:
    """Plain text: the answer, what needs the operator, and a line for each group."""
    lines = [status.result.answer.text, ""]
    for need in status.needs:
        lines += [need.text, f"    {need.remedy}"] if need.remedy else [need.text]
    if not status.needs:
        lines.append("Nothing needs the operator.")
    lines += [*status.doubts, "", f"The campaign is {status.state}, at an age of {format_number(status.age_h)} h."]
    for name, cells in status.cells.groups.items():
        counts = Counter(cell.state for cell in cells)
        lines.append(f"{name or 'all cells'}: {', '.join(f'{count} {state}' for state, count in counts.items())}.")
    if status.predicted_end_h:
        lines.append(f"Predicted end, in hours from the start: {estimate_in_words(status.predicted_end_h)}.")
    return "\n".join(lines)
