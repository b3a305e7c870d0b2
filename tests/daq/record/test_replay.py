import pytest

from benchmarks.campaigns import write_campaign
from daq import open_campaign
from tests.commands import answer, refusal, sunsoak

LIVES = {"noise": 0, "t80": [f"{life}h" for life in (30, 55, 70, 100, 125, 140)]}


def what_if(database, folder, text):
    (folder / "changes.toml").write_text(text)
    return answer("replay", database, "--with", folder / "changes.toml")


@pytest.fixture(scope="module")
def complete(tmp_path_factory):
    folder = tmp_path_factory.mktemp("complete")
    answer("run", write_campaign(folder, simulation=LIVES), "--simulate")
    return folder / "test.db"


@pytest.mark.parametrize(
    ("text", "changes"),
    [
        ("[failure]\nlevel = 0.9", {"failure": {"level": 0.9}}),
        (
            '[plan]\nscheme = "adaptive"\nfailures = 3\nideal_time = "50h"\nseed = 4',
            {"plan": {"failures": 3, "ideal_time": "50h", "seed": 4}},
        ),
        ('[plan]\nscheme = "type1"\nideal_time = "60h"', {"plan": {"ideal_time": "60h"}}),
    ],
)
def test_a_what_if_is_what_a_real_run_would_have_done(complete, tmp_path, text, changes):
    real = answer("run", write_campaign(tmp_path, simulation=LIVES, **changes), "--simulate")
    replayed = what_if(complete, tmp_path, text)
    assert replayed["decisions"] == real["decisions"] and replayed["complete"]
    assert replayed["cell_hours"] == pytest.approx(real["cell_hours"], rel=1e-3)
    assert replayed["cell_hours"] < replayed["original"]["cell_hours"]


def test_a_later_time_zero_moves_the_reference(complete, tmp_path):
    replayed = what_if(complete, tmp_path, '[failure]\ntime_zero = "1d"\nlevel = 0.9')
    at_24 = [row["pce_percent"] for row in open_campaign(complete).table("readings") if row["round"] == 2]
    assert [device["initial_percent"] for device in replayed["devices"]] == pytest.approx(at_24)


def test_it_says_when_readings_were_never_taken(finished, tmp_path):
    replayed = what_if(finished, tmp_path, '[plan]\nscheme = "none"')
    assert replayed["missing"] and not replayed["complete"]
    removed = {name for decision in replayed["decisions"] for name in decision["removed"]}
    assert removed == {cell["name"] for cell in replayed["missing"]}
    assert "never taken" in sunsoak("replay", finished, "--with", tmp_path / "changes.toml").out


def test_what_cannot_be_replayed_is_refused(complete, tmp_path):
    (tmp_path / "changes.toml").write_text("[sweep]\npoints = 99")
    assert "sweep.points: cannot be replayed" in refusal("replay", complete, "--with", tmp_path / "changes.toml")


def test_the_past_is_as_it_was_known(finished):
    stored = open_campaign(finished)
    decision = next(each for each in stored.status()["decisions"] if each["failed"])
    before, after = stored.status(decision["round"] - 1), stored.status(decision["round"])
    assert (before["failures"], before["fit"]) == (0, None) and after["failures"] == len(decision["failed"])
    assert before["sweeps"] < after["sweeps"] and after["state"] == "running"
