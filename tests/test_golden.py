"""What the commands print for fixed inputs.

`NAME.released.json` is what release 1.0.0 printed, and never changes: scripts rely on it. `NAME.txt` is today's
terminal output. After a deliberate change, write those anew with SUNSOAK_WRITE_GOLDEN=1, and read the difference.
"""

import json
import os
import re
import shutil
from math import log

import pytest

from tests.commands import answer, sunsoak
from tests.support import ROOT

GOLDEN = ROOT / "tests" / "golden"
INPUTS = [*(ROOT / "tests" / "db" / "released").glob("*.db"), *(ROOT / "examples" / "data").glob("*.csv")]
INPUTS += [ROOT / "tests" / "daq" / "cli" / "statistics" / "groups.csv", GOLDEN / "series.csv"]
COMMANDS = {
    "status-0001": "status format-0001.db",
    "status-0002": "status format-0002-under-way.db",
    "fit-campaign": "fit format-0001.db --model phc --model weibull",
    "fit-table": "fit perovskite_t80.csv --model phc --model weibull --at 10 --prior beta=2,4 --bootstrap 50",
    "fit-groups": "fit groups.csv --model weibull --gof --gof-runs 19",
    "fit-stretched": "fit series.csv --stretched --model weibull",
    "alt-group": "alt led_first_failure.csv --model power-hazard --law group",
    "alt-step": "alt lighting_step_stress.csv --model exponential --law step --change-after 16 --levels 293K,353K "
    "--use 25C --hours-per-day 10",
    "alt-paths": "alt series.csv --paths --use 25C --hours-per-day 8",
    "t80": "t80 series.csv",
    "import": "import series.csv --db imported.db",
}
# These keep their place and their kind of value. The values are words, or estimates whose methods may improve.
MAY_CHANGE = re.compile(r"\.(answer|forecast|forecast_reason|predicted_end_h|notes|text|remedy|slopes|batches)\b")
OF_THE_MOMENT = re.compile(r"\.(id|rules|\w*utc_s)$")


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    for path in INPUTS:
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)


def broken_promises(released, today, place=""):
    if OF_THE_MOMENT.search(place):
        return []
    may_change = bool(MAY_CHANGE.search(place))
    if may_change and None in (released, today):
        return []
    if isinstance(released, dict):
        missing = [f"{place}.{key} is gone" for key in released if key not in today]
        kept = [key for key in released if key in today]
        return missing + [each for key in kept for each in broken_promises(released[key], today[key], f"{place}.{key}")]
    if isinstance(released, list):
        if len(released) != len(today) and not may_change:
            return [f"{place} had {len(released)} entries, and has {len(today)}"]
        return [each for pair in zip(released, today, strict=False) for each in broken_promises(*pair, place)]
    if may_change:
        is_same = isinstance(released, str) == isinstance(today, str)
    elif isinstance(released, float) and released > 1e30:  # a posterior's far tail magnifies the machine's rounding
        is_same = log(today) == pytest.approx(log(released), rel=1e-4)
    else:
        is_same = today == (pytest.approx(released, rel=1e-4) if isinstance(released, float) else released)
    return [] if is_same else [f"{place} was {released!r}, and is {today!r}"]


@pytest.mark.parametrize("name", COMMANDS)
def test_the_released_json_is_still_there(name, inputs):
    released = json.loads((GOLDEN / f"{name}.released.json").read_text(encoding="utf-8"))
    assert broken_promises(released, answer(*COMMANDS[name].split())) == []


@pytest.mark.parametrize("name", COMMANDS)
def test_the_terminal_shows_what_it_did(name, inputs):
    ran = sunsoak(*COMMANDS[name].split(), "--verbose")
    shown = "".join(f"{line.rstrip()}\n" for line in (ran.err + ran.out).splitlines())
    if os.environ.get("SUNSOAK_WRITE_GOLDEN"):
        (GOLDEN / f"{name}.txt").write_text(shown, encoding="utf-8")
    assert shown == (GOLDEN / f"{name}.txt").read_text(encoding="utf-8")
