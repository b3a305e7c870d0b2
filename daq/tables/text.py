"""From text to rows of cells, whatever separates them."""

import csv
import io
import re
from collections import Counter

from analysis.errors import InputError

SAMPLE = 400
# Between spaces, these stay whole: quoted text, a date with its time, and a name with its bracketed unit.
WORD = re.compile(
    r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+:\S+(?: [AP]M\b)?|[(\[]\S*|(?:current )?\S+(?: [(\[][^)\]]*[)\]])*', re.IGNORECASE
)
Line = tuple[int, list[str]]


def split(text: str) -> tuple[list[Line], str]:
    """The rows with their line numbers, and the separator. A space stands for any run of blanks."""
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    separator = declared[1] if declared else _separator(text.split("\n"))
    if separator == " ":
        rows = [[word.strip('"') for word in WORD.findall(line)] for line in text.split("\n")]
        return list(enumerate(rows, 1)), separator
    reader = csv.reader(io.StringIO(text), delimiter=separator or "\x1f", skipinitialspace=True)
    lines, start = [], 1
    try:
        for row in reader:
            if reader.line_num > start + 20:
                raise InputError(f"line {start}: a quotation mark is opened and not closed")
            lines.append((start, [cell.strip() for cell in row]))
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {start}: {error}") from None
    if lines and any("\n" in cell for cell in lines[-1][1]) and text.count('"') % 2:
        raise InputError(f"line {lines[-1][0]}: a quotation mark is opened and not closed")
    return lines, separator


def _separator(lines: list[str]) -> str:
    lines = [re.sub(r'"[^"]*"', "0", line) for line in lines[:SAMPLE] + lines[SAMPLE:][-SAMPLE:] if line.strip()]
    numeric = [line for line in lines if re.search(r"(?:^|[\s,;|])[-+−]?[.,]?\d", line) and not line.startswith("#")]
    data = numeric[len(numeric) // 2 :]  # settings above the table may be written any way
    if not data:
        return ","

    def usual(mark: str) -> int:
        return Counter(line.count(mark) for line in data).most_common(1)[0][0]

    def mostly(pattern: str) -> bool:
        return 2 * sum(bool(re.fullmatch(pattern, line.strip())) for line in data) > len(data)

    for mark in "\t;|":
        if usual(mark):
            return mark
    # With commas as separators, the header has as many as the rows. Decimal commas leave it without.
    worded = [line for line in lines if re.search(r"(?:^|,)\s*[^\W\d]", line) and not re.search(r"\d,\d+(\s|$)", line)]
    commas_above = any(line.count(",") and not re.search(r"\w, \w+ \w", line) for line in worded[-SAMPLE:])
    if mostly(r"[-+−]?\d+(?:[.,]\d+)*(?:[eE][-+]?\d+)?") and not (usual(",") and (commas_above or not worded)):
        return ""
    if mostly(r"(?:[^\s,]+(?:,\d\S*)? +)+[^\s,]+(?:,\d\S*)?") and not (usual(",") and commas_above):
        return " "
    return ","
