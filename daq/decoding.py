"""From the bytes of a file to its text, however an editor or a spreadsheet has saved it."""

import codecs
import locale
import re
import unicodedata

from analysis.errors import InputError

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "big5"]
# Spaces that only look like one, marks of no width, and the full-width forms of East Asian keyboards.
LOOKALIKES = {0xA0: " ", 0x202F: " ", 0xFEFF: "", 0x200B: ""} | {0xFEE0 + n: chr(n) for n in b"+-.0123456789"}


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
            raise InputError(f"is not valid {marked} ({error})") from None
        text = _guessed(raw, notes)
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("is not a text file: it holds binary data")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(LOOKALIKES)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _guessed(raw: bytes, notes: list[str]) -> str:
    text = raw.decode("utf-8", errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if 3 * len(stray.findall(text)) < len(re.findall("[^\0-\x7f]", text)):
        notes.append("The text is UTF-8 but for a few bytes, which were read as cp1252.")
        return stray.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", errors="replace"), text)
    page = _code_page(raw)
    notes.append(f"The text is not UTF-8, and was read as {page}; --encoding overrides that.")
    return raw.decode(page, errors="replace")


def _code_page(raw: bytes) -> str:
    """This computer's own comes first. A few lone accents or signs give a detector too little to go on."""
    own = codecs.lookup(locale.getencoding()).name
    if own not in ("utf-8", "ascii", "cp1252") and "\ufffd" not in raw.decode(own, errors="replace"):
        return own
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", raw):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(raw[:200_000], cp_isolation=CODE_PAGES).best()
    return best.encoding if best else "cp1252"
