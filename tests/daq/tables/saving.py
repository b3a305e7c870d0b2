"""Known curves and series, and the many ways in which a lab may save them."""

import re
import shlex
from functools import cache
from pathlib import Path

import numpy as np
from openpyxl import Workbook
from pvlib.pvsystem import i_from_v, singlediode

from tests.commands import sunsoak

CASES = Path(__file__).parent / "cases"
AREA_CM2 = 0.2
VOLTS = np.linspace(-0.1, 1.15, 51).round(3)
HOURS = np.arange(0, 101, 4.0)
FALLING = 20 - 0.08 * HOURS  # T80 is 50 h
TITLES = ["Stability run 7", "# measured by the night shift", "run began 2-3-2020 10:00:00", "*****", "[Data]", ""]
SETTINGS = [["Operator", "Zoë"], ["Temperature", 65], ["Voltage step (V)", 0.025], ["Current range", "auto"]]
FOOTERS = [["End of file"], ["Points:", 51], ["# 3 warnings"], ["Mean", 12.5], ["-----"], ["51 points measured"]]
STYLES = [(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("  ", "."), ("|", "."), ("xlsx", ".")]


@cache
def amperes(photocurrent_a=0.004):
    return i_from_v(VOLTS, photocurrent_a, 1e-14, 10.0, 2e4, 0.04)


@cache
def percent(photocurrent_a=0.004, mw_cm2=100):
    return 1e5 * singlediode(photocurrent_a, 1e-14, 10.0, 2e4, 0.04)["p_mp"] / AREA_CM2 / mw_cm2


def text_of(header, *columns):
    rows = (
        ",".join(cell if isinstance(cell, str) else f"{cell:.7g}" for cell in row) for row in zip(*columns, strict=True)
    )
    return "\n".join([header, *rows, ""])


def sweep_text(share=1.0, above=""):
    return text_of(f"{above}V (V),J (mA/cm2)", VOLTS, 1e3 * amperes(0.004 * share) / AREA_CM2)


def saved(folder, content, name="table.csv"):
    """A text makes a file, and a dictionary of them a folder."""
    if isinstance(content, dict):
        for own_name, text in content.items():
            saved(folder / "files", text, own_name)
        return folder / "files"
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(content, "utf-8")
    return folder / name


def dressed(random, header, rows, settings=()):
    """The table among titles, settings, marker rows, remarks and footers. A header may be two rows, or none."""
    above = [[title] for title in random.sample(TITLES, random.randrange(3))]
    above += random.sample([*settings, *random.sample(SETTINGS, n := random.randrange(3))], len(settings) + n)
    rows = list(rows)
    for interruption in random.sample([[], ["# range changed"], ["NaN"] * len(rows[0])], random.randrange(3)):
        rows.insert(random.randrange(2, len(rows) - 2), interruption)
    if header and random.random() < 0.2:
        at = random.randrange(4, len(rows) - 4)
        rows[at:at] = header
    under = random.choice([[], [], [[]], [["***"]], [["---"] * len(rows[0])]]) if header else []
    below = [[]] * random.randrange(2) + random.sample(FOOTERS, random.randrange(3))
    return [*above, *[[]] * random.randrange(2), *header, *under, *rows, *below]


def save_somehow(random, folder, rows):
    separator, decimal = random.choice(STYLES)
    if separator == "xlsx":
        book, margin = Workbook(), [None] * random.randrange(2)
        for row in rows:
            book.active.append(margin + [float(c) if isinstance(c, np.floating) else c for c in row])
        book.save(folder / "table.xlsx")
        return folder / "table.xlsx"
    spelling = random.choice([".7g", ".6e", ".6E"])
    width = max(map(len, rows)) if separator in ",;" and random.random() < 0.4 else 0  # as a spreadsheet pads them
    end = separator.strip(" ") if random.random() < 0.15 else ""

    def line(row):
        cells = [c if isinstance(c, str) else format(c, spelling).replace(".", decimal) for c in row]
        return separator.join(cells + [""] * (width - len(cells))) + end

    text = random.choice(["\n", "\r\n"]).join(map(line, rows))
    (folder / "table.txt").write_bytes(text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return folder / "table.txt"


def ways_in(message):
    return [shlex.split(options) for options in re.findall(r"^  Try (.*?) (?:if|to|for) ", message, re.MULTILINE)]


def follow(command, way, steps=2):
    """The result of taking this way, and then the first way of each further question."""
    ran = sunsoak(*command, *way)
    if ran.code and steps and ways_in(ran.err) and ways_in(ran.err)[0] != way:
        return follow([*command, *way], ways_in(ran.err)[0], steps - 1)
    return ran
