"""Data files, and what to do when something that a test needs is absent."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest

from analysis import json_form
from analysis.model_fitting import fit_models
from analysis.options import Options

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
PUBLISHED = EXAMPLES / "data"
MEASURED = Path(os.environ.get("SUNSOAK_MEASURED", ROOT.parent / "shared" / "data" / "measured"))


def absent(what):
    """Skip, except in CI, where everything must be there."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not available")


def measured(name):
    if not (MEASURED / name).exists():
        absent(f"the measured file {name}")
    return MEASURED / name


def columns(path):
    """A clean CSV file, read without the product's reader."""
    with path.open(encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    found = {}
    for name, values in zip(header, zip(*rows, strict=True), strict=True):
        try:
            found[name] = np.array(values, dtype=float)
        except ValueError:
            found[name] = np.array(values)
    return found


def summarise(data, models=(), law=None, **options):
    """The lifetime models of a sample, as JSON."""
    return json_form.of_fits(fit_models(data, Options(models=models, law=law, **options)))
