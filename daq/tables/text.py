"""From text to rows of cells, whatever separates them."""

import csv
import re
from collections import Counter

SAMPLE = 400
LONGEST_SAMPLED_LINE = 2000
MOST_LINES_IN_A_CELL = 20
# Between spaces, these stay whole: quoted text, a date with its time, and a name with its bracketed unit.
WORD = re.compile(
    r'"[^"]*"|\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d+:\S+(?: [AP]M\b)?|[(\[]\S*'
    r"|(?:(?:current|power)(?= density) )?\S+(?: [(\[][^)\]]{0,40}[)\]])*",
    re.IGNORECASE,
)
NEEDS_CARE = re.compile(r'["(\[:]|density', re.IGNORECASE)
HAS_NUMBER = re.compile(r"(?:^|[\s,;|])[-+−<>]?[.,]?\d")
HAS_WORD = re.compile(r"[^\W\d]{2}")
ONE_NUMBER = r"[-+−]?(?:\d+(?:[.,]\d+)?|\d{1,3}(?:,\d{3})+\.\d+|\d{1,3}(?:\.\d{3})+,\d+)(?:[eE][-+]?\d+)?"


def split(lines: list[str], decimal: str | None) -> tuple[list[list[str]], str]:
    """A row of cells for each line, and the separator. A space stands for any run of blanks."""
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE)
    if declared:
        lines = ["", *lines[1:]]
    separator = declared[1] if declared else _separator(lines, decimal)
    if separator == " ":
        return [words_of(line) for line in lines], separator
    mark = separator or "\x1f"
    if any('"' in line for line in lines):
        return _quoted_rows(lines, mark), separator
    padding = re.compile(rf"[^\S{re.escape(mark)}]")
    if not padding.search("".join(lines[1:])):
        return [_stripped(lines[0].split(mark)), *(line.split(mark) for line in lines[1:])], separator
    return [_stripped(line.split(mark)) for line in lines], separator


def words_of(line: str) -> list[str]:
    return [word.strip('"') for word in WORD.findall(line)] if NEEDS_CARE.search(line) else line.split()


def _stripped(cells: list[str]) -> list[str]:
    return list(map(str.strip, cells))


def _quoted_rows(lines: list[str], mark: str) -> list[list[str]]:
    """A quoted cell may span lines. A quotation mark that is never closed is plain text, as in 2" wafer."""
    opens_a_cell = re.compile(rf'(?:^|{re.escape(mark)}) *"(?:[^"]|"")*$')
    rows: list[list[str]] = []
    while len(rows) < len(lines):
        at = len(rows)
        record = lines[at : at + 1]
        if record[0].count('"') % 2 and opens_a_cell.search(record[0]):
            following = lines[at + 1 : at + MOST_LINES_IN_A_CELL]
            closing = next((n for n, line in enumerate(following) if line.count('"') % 2), None)
            record += [] if closing is None else following[: closing + 1]
        rows.append(_stripped(_quoted_cells(" ".join(record), mark)))
        rows += [[] for _ in record[1:]]
    return rows


def _quoted_cells(line: str, mark: str) -> list[str]:
    if '"' not in line or line.count('"') % 2 or len(line) > csv.field_size_limit() or mark == '"':
        return line.split(mark)
    return next(csv.reader([line], delimiter=mark, skipinitialspace=True))


def _separator(lines: list[str], decimal: str | None) -> str:
    """The rows of numbers decide, since titles and settings may be written any way."""
    sample = [line[:LONGEST_SAMPLED_LINE] for line in lines[:SAMPLE] + lines[SAMPLE:][-SAMPLE:] if line.strip()]
    sample = [re.sub(r'"[^"]*"', "0", line) if '"' in line else line for line in sample]
    data = _rows_of_numbers(sample)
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
    worded = [
        line for line in sample if re.search(r"(?:^|,)[\s#]*[^\W\d]", line) and not re.search(r"\d,\d+(\s|$)", line)
    ]
    commas_above = any("," in line and not re.search(r"\w, \w+ \w", line) for line in worded)
    if mostly(ONE_NUMBER) and not (usual(",") and (commas_above or not worded or decimal == ".")):
        return ""
    if mostly(r"(?:[^\s,]+(?:,\d\S*)? +)+[^\s,]+(?:,\d\S*)?") and not (
        usual(",") and _commas_separate(data, commas_above)
    ):
        return " "
    return ","


def _rows_of_numbers(sample: list[str]) -> list[str]:
    """Some of the lines that most look like data: those that start with a number, unless rows start with a name."""
    numeric = [line for line in sample if HAS_NUMBER.search(line) and line[0] != "#"]
    bare = [line for line in numeric if not HAS_WORD.search(line)]
    if len(bare) >= max(4, len(numeric) / 8):
        numeric = bare
    return numeric[len(numeric) // 2 :][:60]


def _commas_separate(data: list[str], commas_above: bool) -> bool:
    """Of rows that have both commas and spaces: "cell A,0,20" against "0,5 20,1"."""
    if all(re.fullmatch(ONE_NUMBER, word) for line in data[:5] for word in line.split()):
        return False
    return commas_above or bool(re.search(r":\d\d(\.\d+)?,-?\d+\.\d", data[0]))
