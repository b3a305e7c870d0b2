"""What the tests of whole campaigns share."""

import shlex
import shutil
from pathlib import Path

from daq import open_campaign
from tests.commands import answer

CASES = Path(__file__).parent / "cases"
MANUAL = {"lamp": {"model": "manual", "resource": None, "current_a": None}}


class Campaign:
    """A campaign file in a folder of its own, driven from the command line."""

    def __init__(self, path):
        self.path = Path(path)
        self.db = self.path.with_suffix(".db") if self.path.stem != "campaign" else self.path.with_name("test.db")

    @classmethod
    def case(cls, name, folder):
        for source in CASES.glob(f"{name}.*"):
            shutil.copyfile(source, folder / source.name)
        return cls(folder / f"{name}.toml")

    def run(self, rounds=None):
        return answer("run", self.path, "--simulate", *(["--rounds", rounds] if rounds else []))

    def status(self):
        return answer("status", self.db)

    def table(self, name):
        return open_campaign(self.db).table(name)

    def edit(self, old, new):
        text = self.path.read_text(encoding="utf-8")
        assert old in text
        self.path.write_text(text.replace(old, new), encoding="utf-8")

    def alerts(self):
        """Every alert that was ever given."""
        return [event for event in self.table("events") if event["level"] == "alert"]

    def follow(self, topic):
        """Give the command that the open alert advises, as it stands."""
        alert = open_alerts(self.status())[topic]
        assert alert["remedy"] in alert["text"]
        words = [word.strip('"') for word in shlex.split(alert["remedy"], posix=False)]
        return answer(*words[1:])

    def agrees(self):
        replayed = answer("replay", self.db)
        assert replayed["differences"] == []
        return replayed["agrees"]


def open_alerts(status):
    return {alert["topic"]: alert for alert in status["alerts"]}


def assert_hold(devices, lives, every_h=12):
    """Each interval has the true lifetime in it, and is two rounds wide at most."""
    for device, life in zip(devices, lives, strict=True):
        assert device["state"] == "failed" and device["doubt"] is None, device
        assert device["lower_h"] < life <= device["upper_h"] < device["lower_h"] + 2 * every_h + 0.1, device
