"""The ISOS protocol that conditions amount to, against the table of Khenkin et al., Nature Energy 5, 35 (2020)."""

import pytest

from benchmarks.campaigns import HEATER, campaign
from daq.settings.isos import Exposure, Protocol, followed, protocol_warnings
from tests.commands import answer

ONE_TRACKED = {"devices": {"channels": ["101"]}, "load": {"mode": "mppt"}}
ONE_BIASED = {"devices": {"channels": ["101"]}, "load": {"mode": "fixed", "voltage_v": 1.0}}
DAY = {"light": "12h", "dark": "12h"}
TURNS = [{"at": f"{hour}h", "temperature_c": celsius} for hour, celsius in ((1, 85), (2, 25), (3, 85))]


def settings_of(folder, stress, **changes):
    instruments = {"heater": HEATER} if "temperature_c" in stress else {}
    return campaign(folder, stress=stress, instruments=instruments, **changes).settings


@pytest.mark.parametrize(
    ("stress", "changes", "name"),
    [
        ({}, {}, "ISOS-L-1"),
        ({"temperature_c": 25}, {}, "ISOS-L-1"),
        ({"temperature_c": 45}, {}, None),
        ({"temperature_c": 65}, {}, "ISOS-L-2"),
        ({"temperature_c": 85}, {"isos": {"atmosphere": "dry N2"}}, "ISOS-L-2I"),
        ({"temperature_c": 85}, {"isos": {"atmosphere": "warm air"}}, "ISOS-L-2"),
        ({"temperature_c": 65}, {"isos": {"humidity": "50 ± 5 % RH"}}, "ISOS-L-2"),
        ({"temperature_c": 65}, ONE_TRACKED, "ISOS-L-2"),
        ({"temperature_c": 65}, ONE_TRACKED | {"isos": {"humidity": "50 ± 5 % RH"}}, "ISOS-L-3"),
        ({"temperature_c": 65, "steps": [{"at": "9h", "temperature_c": 85}]}, {}, None),
        ({"suns": 0.3}, {}, None),
        ({"cycle": DAY}, {}, "ISOS-LC-1"),
        ({"cycle": {"light": "8h", "dark": "16h"}, "temperature_c": 65}, {}, "ISOS-LC-2"),
        ({"cycle": {"light": "16h", "dark": "8h"}}, {}, None),
        ({"suns": 0}, {}, "ISOS-D-1"),
        ({"suns": 0}, {"isos": {"temperature": "85°C, in an oven"}}, "ISOS-D-2"),
        ({"suns": 0, "temperature_c": 85}, {"isos": {"humidity": "85%"}}, "ISOS-D-3"),
        ({"suns": 0}, ONE_BIASED, "ISOS-V-1"),
        ({"suns": 0, "temperature_c": 25, "steps": TURNS}, {}, "ISOS-T-2"),
        ({"temperature_c": 25, "steps": TURNS}, {}, "ISOS-LT-1"),
    ],
)
def test_the_protocol_follows_from_the_conditions(tmp_path, stress, changes, name):
    settings = settings_of(tmp_path, stress, **changes)
    assert followed(Exposure.planned(settings)) == (name and Protocol.named(name))
    if name:
        stated = settings.model_copy(update={"isos": settings.isos.model_copy(update={"protocol": name})})
        assert protocol_warnings(stated) == []


@pytest.mark.parametrize(
    ("stated", "stress", "need"),
    [
        ("ISOS-L-2", {"temperature_c": 25}, "65 or 85 °C"),
        ("isos-l-1", {"temperature_c": 65}, "room temperature"),
        ("ISOS-L-1I", {}, "inert"),
        ("ISOS-D-1", {}, "darkness"),
        ("ISOS-LC-1", {}, "a light cycle"),
        ("ISOS-L-1", {"cycle": DAY}, "continuous light"),
        ("ISOS-V-1", {"suns": 0}, "a fixed bias"),
        ("ISOS-T-1", {"suns": 0}, "cycles between"),
        ("ISOS-L-4", {}, "is no ISOS protocol"),
    ],
)
def test_a_stated_protocol_is_checked(tmp_path, stated, stress, need):
    (warning,) = protocol_warnings(settings_of(tmp_path, stress, isos={"protocol": stated}))
    assert need in warning


def test_another_standard_is_taken_as_stated(tmp_path):
    assert protocol_warnings(settings_of(tmp_path, {}, isos={"protocol": "IEC 61215"})) == []


def test_check_says_what_level_three_needs(tmp_path):
    file = campaign(tmp_path, devices={"channels": ["101"]}, isos={"protocol": "ISOS-L-3"})
    found = answer("check", file.path, "--simulate")
    (warning,) = [text for text in found["warnings"] if "ISOS-L-3" in text]
    assert found["ok"] and all(need in warning for need in ("65 or 85 °C", "humidity of about 50 %", "tracking"))
