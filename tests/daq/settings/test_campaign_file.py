import pytest

from benchmarks.campaigns import HEATER, campaign, write_campaign
from daq.settings.campaign import CampaignFile, Settings
from daq.settings.schedule import Schedule
from daq.settings.stress import Stress
from tests.commands import refusal


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sweep": {"stop_volt": 1}}, "sweep: unknown key 'stop_volt'; did you mean 'stop_v'"),
        ({"sweep": {"stop_v": 125}}, "past the safety bound safety.max_v"),
        ({"sweep": {"compliance_a": 0.5}}, "safety.max_current_a"),
        ({"sweep": {"points": "many"}}, "sweep.points"),
        ({"sweep": {"nplc": 50}}, "instruments.smu: nplc"),
        ({"sweep": {"wires": 4}}, "channel 140 is no input"),
        ({"schedule": {"every": 12}}, "no duration"),
        ({"schedule": {"every": "0h"}}, "greater than 0"),
        ({"schedule": {"every": [{"every": "1h"}, {"every": "2h"}]}}, "needs an until"),
        ({"plan": {"failures": 7}}, "plan: failures = 7 is impossible"),
        ({"plan": {"failures": 2, "removals": [1, 1]}}, "removals sum to 2"),
        ({"plan": {"scheme": "adaptive", "failures": 2}}, "needs ideal_time"),
        ({"devices": {"channels": ["101", "101"]}}, "used twice"),
        ({"devices": {"channels": ["139:140"]}}, "'140' is used twice"),
        ({"devices": {"channels": ["101);OUTP ON"]}}, "not a slot digit"),
        (
            {
                "devices": {
                    "channels": [{"channel": 101, "substrate": "A"}, {"channel": 102, "substrate": "A", "batch": 2}]
                }
            },
            "differ in their batch",
        ),
        ({"devices": {"area_cm2": None}}, "area_cm2"),
        ({"instruments": {"switch": None}}, "need instruments.switch"),
        ({"instruments": {"smu": {"model": "ossila"}}}, "unknown model"),
        ({"instruments": {"smu": {"resource": "COM3"}}}, "no VISA address"),
        ({"instruments": {"lamp": {"curent_a": 1}}}, "did you mean 'current_a'"),
        ({"instruments": {"lamp": {"voltage_v": "30;:OUTP ON"}}}, "voltage_v"),
        ({"instruments": {"lamp": {"current_a": None}}}, "current_a is missing"),
        ({"stress": {"temperature_c": 65}}, "needs instruments.heater"),
        ({"stress": {"suns": 2}}, "max_current_a"),
        ({"stress": {"temperature_c": 65, "cutout_c": 60}, "instruments": {"heater": HEATER}}, "cutout_c"),
        ({"simulation": {"t80": ["1h"]}}, "1 lifetimes for 6 cells"),
        ({"simulation": {"faults": [{"kind": "lamp_off", "at": "1h"}]}}, "did you mean 'lamp_out'"),
        ({"alerts": {"urls": ["nonsense://s3cret"]}}, "alerts.urls[1]"),
        ({"alerts": {"ping_url": "file:///s3cret"}}, "alerts.ping_url"),
        ({"database": "missing/test.db"}, "does not exist"),
    ],
)
def test_a_bad_file_is_refused_by_place_and_leaves_nothing(tmp_path, changes, words):
    path = write_campaign(tmp_path, **changes)
    message = refusal("run", path, "--simulate")
    assert words in message and path.name in message and "s3cret" not in message
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("devices.channels = [" + '"1:9999",' * 200_000 + "]", "under 500,000 bytes"),
        ("devices.channels = [" + '"1:999",' * 50_000 + "]", "at most 1,000 cells"),
        ("devices.channels = [{channels = [" + '"1:999",' * 50_000 + "]}]", "at most 1,000 cells"),
        (f"devices.channels = {list(range(1001))}", "at most 1,000 cells"),
        ("a." * 200_000 + "a = 1", "line 2: a key has more than 30 parts"),
        ("[" + '"a\\"" . ' * 50_000 + "a]", "line 2: a key has more than 30 parts"),
        ("name = " + "9" * 400_000, "not valid TOML"),
        ("name = " + "[" * 400_000, "not valid TOML"),
    ],
    ids=range(8),
)
def test_a_file_beyond_the_limits_is_refused_before_it_is_expanded(tmp_path, text, words):
    (path := tmp_path / "large.toml").write_text('instruments.smu = { model = "keithley2410" }\n' + text)
    assert words in refusal("check", path, "--simulate")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_it_opens_as_windows_saves_it(tmp_path, encoding):
    path = write_campaign(tmp_path, name="Zelle-ä")
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    assert CampaignFile.read(path).settings.name == "Zelle-ä"


def test_the_stored_settings_mean_the_same_and_hold_no_secret(tmp_path):
    settings = campaign(tmp_path, schedule={"every": "7min"}, alerts={"urls": ["json://s3cret"]}).settings
    document = settings.document()
    assert Settings.model_validate(document).document() == document and "s3cret" not in str(document)


def test_one_line_declares_a_substrate_and_its_name_stands_for_its_cells(tmp_path):
    lines = [{"channels": "103:104", "substrate": "A1", "batch": 1}, {"channels": ["102", "101"], "substrate": "A2"}]
    settings = campaign(tmp_path, devices={"channels": [*lines, "105"]}).settings
    found = [(name, cell.channel, cell.batch) for name, cell in settings.cells.items()]
    assert found[:3] == [("A2-2", "101", None), ("A2-1", "102", None), ("A1-1", "103", "1")]
    meant = {given: [cell.channel for cell in settings.devices.matching(given)] for given in ("A1", "A?-1", "105")}
    assert meant == {"A1": ["103", "104"], "A?-1": ["102", "103"], "105": ["105"]}
    assert Settings.model_validate(settings.document()).cells == settings.cells


def test_stages_make_one_grid():
    schedule = Schedule.model_validate({"every": [{"every": "1h", "until": "3h"}, {"every": "12h"}]})
    assert [schedule.time_of(slot) for slot in range(6)] == [0, 1, 2, 3, 15, 27]
    assert [schedule.due_after(started) for started in (0, 3.001, 20, 26.5)] == [1, 15, 27, 39]


def test_a_programme_steps_ramps_and_cycles():
    steps = [{"at": "10h", "temperature_c": 65, "over": "20h"}, {"after_failures": 2, "suns": 0.5}]
    stress = Stress.model_validate({"temperature_c": 45, "steps": steps, "cycle": {"light": "8h", "dark": "16h"}})
    found = [stress.setting(age, age, [12.0, 48.0]) for age in (0, 8, 20, 24, 48)]
    assert [(each.suns, each.celsius) for each in found] == [(1, 45), (0, 45), (0, 55), (1, 59), (0.5, 65)]
