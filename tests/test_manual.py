"""Runs the examples of the README and the manual, each page in a folder of its own.

A block marked `output` must be part of what the command before it printed.
"""

import re
import shlex
import shutil
import tomllib

import pytest
from typer.main import get_command

from daq.cli.options import app
from daq.settings.campaign import Settings
from daq.settings.sections import Section
from sim_instruments.faults import KINDS
from tests.commands import sunsoak
from tests.support import EXAMPLES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_its_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLES, "examples")
    text, names, printed = page.read_text(encoding="utf-8"), {}, ""
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if saved := re.match(r"# (\w+\.\w+)\n", block):
            (tmp_path / saved[1]).write_text(block[saved.end() :], encoding="utf-8")
        if language == "toml":
            assert tomllib.loads(block)
        elif language == "python":
            exec(block, names)
        elif language == "output":
            assert " ".join(block.split()) in " ".join(printed.split())
        for command, *arguments in (shlex.split(line, True) for line in block.splitlines() if language == "sh"):
            ran = sunsoak(*arguments)
            assert (command, ran.code) == ("sunsoak", 0), ran.err
            printed = ran.out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_its_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings], name


def test_every_key_of_the_campaign_file_is_explained():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    sections, keys = [Settings], set(KINDS)
    while sections:
        for name, field in sections.pop().model_fields.items():
            keys.add(field.alias or name)
            inner = [field.annotation, *getattr(field.annotation, "__args__", ())]
            sections += [kind for kind in inner if isinstance(kind, type) and issubclass(kind, Section)]
    assert not [key for key in keys if not re.search(rf"[`.\[{{ ]{key}\b", manual)]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert not [page.name for page in PAGES[1:] if f"](docs/{page.name}) |" not in readme]


def test_the_table_of_commands_agrees_with_their_help():
    text = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    usages = [
        usage.split()
        for cell in re.findall(r"^\| (`[a-z].*?) \|", text, re.MULTILINE)
        for usage in re.findall("`(.*?)`", cell)
    ]
    commands = get_command(app).commands
    assert {usage[0] for usage in usages} == set(commands)
    for name, *words in usages:
        options = {option for parameter in commands[name].params for option in parameter.opts}
        assert {word.strip("[]") for word in words if word.lstrip("[").startswith("-")} <= options, name


def test_the_help_lists_every_command_under_a_purpose():
    listed = re.findall(r"^  ([a-z]\w+) {2,}", sunsoak("--help").out, re.MULTILINE)
    assert sorted(listed) == sorted(get_command(app).commands)


def test_every_option_and_argument_has_a_help_text():
    commands = get_command(app).commands.values()
    assert not [(command.name, each.name) for command in commands for each in command.params if not each.help]
