"""The cells of a result, by group."""

from dataclasses import dataclass

from daq.report.blocks import Json
from daq.report.looks import Look, looks_of

UNGROUPED = "ungrouped"  # as in the lifetime sample, for cells without a group beside others that have one
EVERY_CELL = "all cells"


@dataclass(frozen=True)
class Group:
    """`devices` and `answer` are this group's parts of a status. It has no answer before a cell of it was read."""

    name: str
    look: Look
    devices: list[Json]
    answer: Json | None


def groups_of(devices: list[Json], answer: Json) -> list[Group]:
    """Looks follow the channel order, so that a group keeps its own whatever happens to the others."""
    unnamed = UNGROUPED if any(device["group"] for device in devices) else EVERY_CELL
    members: dict[str, list[Json]] = {}
    for device in devices:
        members.setdefault(device["group"] or unnamed, []).append(device)
    only = next(iter(members)) if len(members) == 1 else unnamed
    answers = {each["name"] or only: each for each in answer["groups"]}
    return [Group(name, look, members[name], answers.get(name)) for name, look in looks_of(members).items()]
