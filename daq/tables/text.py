"""From the bytes of a text file to rows of cells: the encoding, then the separator."""

import codecs
import csv
import io
import re
from collections import Counter

from analysis.errors import InputError

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "big5"]
SAMPLE = 400
# Between spaces, these stay whole: quoted text, a date with its time, and a name with its bracketed unit.
WORD = re.compile(
    r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+:\S+(?: [AP]M\b)?|[(\[]\S*|(?:current )?\S+(?: [(\[][^)\]]*[)\]])*', re.IGNORECASE
)
Line = tuple[int, list[str]]


def decoded(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = encoding or next((name for mark, name in MARKS if raw.startswith(mark)), None)
    if not marked and raw[:2000].count(0) > len(raw[:2000]) / 4:
        marked = "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(marked or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding} is no known encoding") from None
    except UnicodeError as error:
        if marked:
            raise InputError(f"is not valid {marked} ({error}); give its encoding with --encoding") from None
        guess = _code_page(raw)
        notes.append(f"The text is not UTF-8, and was read as {guess}; --encoding overrides that.")
        text = raw.decode(guess, errors="replace")
    text = text.rstrip("\0\x1a").replace("\ufeff", "").replace("\u200b", "")
    if "\0" in text:
        raise InputError("is not a text table or an xlsx workbook: it holds binary data")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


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


def _code_page(raw: bytes) -> str:
    """A few lone accents or signs, such as ° and ², give a detector too little to go on."""
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", raw):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(raw[:200_000], cp_isolation=CODE_PAGES).best()
    return best.encoding if best else "cp1252"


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
