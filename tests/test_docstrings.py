"""`help()` on each public name gives its parameters, its result and an example, which is run here."""

import doctest
import inspect
import re
from importlib import import_module

import pytest

PACKAGES = ("analysis", "daq", "db", "drivers", "sim_instruments")
FRONT = [("sunsoak", name) for name in ("read", "analyse")]
PUBLIC = [(package, name) for package in PACKAGES for name in import_module(package).__all__] + FRONT
each_public_name = pytest.mark.parametrize(("package", "name"), PUBLIC)


def sections_of(thing):
    """By their numpydoc headings."""
    parts = re.split(r"^([A-Z][A-Za-z ]+)\n-{3,}\n", inspect.cleandoc(thing.__doc__ or ""), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def parameters_of(thing):
    """An exception takes a message, and a protocol is never built."""
    if inspect.isclass(thing) and (issubclass(thing, Exception) or getattr(thing, "_is_protocol", False)):
        return []
    return [name for name in inspect.signature(thing).parameters if not name.startswith("_")]


@each_public_name
def test_it_explains_each_parameter_and_its_result(package, name):
    thing = getattr(import_module(package), name)
    sections = sections_of(thing)
    listed = sections.get("Parameters", "") + sections.get("Attributes", "")
    explained = re.findall(r"\w+", " ".join(re.findall(r"^(\S[^:\n]*)", listed, re.MULTILINE)))
    assert [parameter for parameter in parameters_of(thing) if parameter not in explained] == []
    if inspect.isfunction(thing):
        assert "Returns" in sections
        assert "References" in sections or package != "analysis", "a method has a source"


@each_public_name
def test_its_examples_run(package, name, tmp_path, monkeypatch):
    """Those of a class's methods too. An example imports what it needs, as a user must."""
    monkeypatch.chdir(tmp_path)
    thing = getattr(import_module(package), name)
    assert ">>>" in sections_of(thing).get("Examples", "")
    runner, report = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), []
    for test in doctest.DocTestFinder().find(thing, name, globs={name: thing}):
        runner.run(test, out=report.append)
    assert runner.tries and not runner.failures, "".join(report)
