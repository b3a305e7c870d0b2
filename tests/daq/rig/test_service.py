"""The recipes in examples/service. Their settings are read here, and their commands run; no service manager is."""

import shlex
from configparser import ConfigParser
from xml.etree import ElementTree

from benchmarks.campaigns import write_campaign
from tests.commands import sunsoak
from tests.support import EXAMPLES


def task_setting(path):
    task = ElementTree.parse(EXAMPLES / "service" / "sunsoak-task.xml")
    return task.findtext(path, namespaces={"": "http://schemas.microsoft.com/windows/2004/02/mit/task"})


def test_windows_never_ends_the_task_for_a_battery_or_its_length():
    for setting in ("DisallowStartIfOnBatteries", "StopIfGoingOnBatteries", "AllowHardTerminate", "RunOnlyIfIdle"):
        assert task_setting(f"Settings/{setting}") == "false"
    assert task_setting("Settings/ExecutionTimeLimit") == "PT0S"


def test_windows_starts_it_again_for_ever_but_never_twice():
    assert task_setting("Triggers/BootTrigger/Enabled") == "true"
    assert task_setting("Triggers/TimeTrigger/Repetition/Interval") == "PT5M"
    assert task_setting("Triggers/TimeTrigger/Repetition/Duration") is None
    assert task_setting("Settings/MultipleInstancesPolicy") == "IgnoreNew"


def test_the_command_of_both_recipes_exits_as_they_expect(tmp_path):
    unit = ConfigParser()
    unit.read(EXAMPLES / "service" / "sunsoak.service")
    *command, _ = shlex.split(task_setting("Actions/Exec/Arguments"), posix=False)
    assert command == shlex.split(unit["Service"]["ExecStart"])[1:-1]
    path = write_campaign(tmp_path, devices={"channels": ["101:102"]}, simulation={"t80": ["20h", "30h"]})
    assert [sunsoak(*command, path, "--simulate").code for _ in range(2)] == [0, 0]  # also once it is over
    path.write_text("nonsense")
    assert sunsoak(*command, path).code == int(unit["Service"]["RestartPreventExitStatus"])
