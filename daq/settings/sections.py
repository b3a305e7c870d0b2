"""Reads a TOML file into checked sections, with errors that name the file, the key and the cause."""

import re
import tomllib
from datetime import date
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, ValidationError, model_validator

from analysis.errors import InputError, unknown
from daq.decoding import decoded
from daq.settings.durations import hours

MAX_BYTES = 500_000
# The TOML reader's time grows with the square of the parts in a dotted key. No key of ours has more than four.
OVERLONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){30}""")
Hours = Annotated[float, BeforeValidator(hours), PlainSerializer(lambda value: f"{value!r}h"), Field(le=1e7)]
PositiveHours = Annotated[Hours, Field(gt=0)]
Channel = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
LONGEST_NAME = 200
Name = Annotated[str, Field(min_length=1, max_length=LONGEST_NAME)]
# People number their substrates and date their batches, and TOML takes both without quotes.
Label = Annotated[Name, BeforeValidator(lambda value: str(value) if type(value) in (int, date) else value)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Celsius = Annotated[float, Field(gt=-273.15, le=400)]
Model = TypeVar("Model", bound=BaseModel)


class Section(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        if isinstance(given, dict) and cls.model_config.get("extra") != "allow":
            for key in given:
                if key not in keys:
                    raise unknown("key", key, keys)
        return given


def read_toml(path: Path) -> dict[str, Any]:
    """In any encoding that Windows editors save."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(raw) > MAX_BYTES or raw.startswith(b"SQLite format"):
        raise InputError(f"{path} is not a settings file. Give the .toml file, of under {MAX_BYTES:,} bytes")
    try:
        text = decoded(raw, None, [])
        if key := OVERLONG_KEY.search(text):
            line = text.count("\n", 0, key.start()) + 1
            raise InputError(f"line {line}: a key has more than 30 parts")
        return tomllib.loads(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        hint = "; put a Windows path in single quotes" if "\\" in text else ""
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None


def validated(kind: type[Model], document: dict[str, Any], source: object) -> Model:
    try:
        return kind.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{source}: {explained(error)}") from None


def explained(error: ValidationError) -> str:
    """Pydantic's own text quotes the input, which may be a secret."""
    problems = []
    for each in error.errors()[:4]:
        place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in each["loc"]).lstrip(".")
        cause = each["msg"].removeprefix("Value error, ").replace("Input should", "must")
        cause = {"missing": "is missing", "model_type": "must be a table"}.get(each["type"], cause)
        problems.append(f"{place}: {cause}" if place else cause)
    return "; ".join(problems)
