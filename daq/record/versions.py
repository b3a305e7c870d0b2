"""A campaign's settings through its amendments, which cell is which across them, and where each has been."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import cached_property

from analysis.campaign.evidence import Spell
from daq.settings.campaign import Settings
from daq.settings.rig import Device
from db.rows import Action, ActionKind


@dataclass(frozen=True)
class Move:
    """A cell went from one channel to another at `at_h`, when the campaign's age was `age_h`. None is off the rig.

    The rig learnt of it at `told_h`, so the readings in between were stored under the wrong cell. A cell that `joins`
    is new to the campaign.
    """

    key: str
    old_channel: str | None
    new_channel: str | None
    at_h: float
    told_h: float
    age_h: float = 0.0
    joins: bool = False


@dataclass(frozen=True)
class Setup:
    """One version of the settings.

    Stored rows call a cell by its key, the name that it first had, so that renaming it alters no row and no draw.
    `cells` are by key. `moves` has an entry for each statement that moved cells, with those that moved together.
    """

    settings: Settings
    cells: dict[str, Device]
    moves: tuple[tuple[Move, ...], ...] = ()

    @classmethod
    def first(cls, settings: Settings) -> "Setup":
        return cls(settings, settings.cells)

    def amended(self, settings: Settings, actions: Sequence[Action] = ()) -> "Setup":
        """`actions` are the statement that brought these settings."""
        is_a_mount = any(action.kind == ActionKind.MOUNT for action in actions)
        cells = self._by_name(settings) if is_a_mount else self._by_channel(settings)
        has_left_its_channel = is_a_mount or self.spells_off or not all(device.place for device in cells.values())
        if has_left_its_channel or (self.moves and cells.keys() == self.cells.keys()):
            # Cells keep the order in which they came. The first group is the reference, and a plan's sets go by it.
            cells = {key: cells[key] for key in self.cells | cells if key in cells}
        told_h = actions[0].time_h if actions else 0.0
        stated = {action.cell: action for action in actions if action.kind in (ActionKind.MOUNT, ActionKind.UNMOUNT)}
        moves = []
        for key, device in cells.items():
            old = self.cells[key].place if key in self.cells else None
            if old != device.place:
                at_h, age_h = (stated[key].from_h, stated[key].value) if key in stated else (told_h, None)
                moves.append(Move(key, old, device.place, at_h or 0.0, told_h, age_h or 0.0, key not in self.cells))
        return Setup(settings, cells, (*self.moves, tuple(moves)) if moves else self.moves)

    def _by_name(self, settings: Settings) -> dict[str, Device]:
        return {key: settings.cells[device.label] for key, device in self.cells.items()}

    def _by_channel(self, settings: Settings) -> dict[str, Device]:
        """A cell with a new name is known by its channel, and one on a channel that was free by its name."""
        listed = {(device.label, device.channel) for device in settings.cells.values()}
        unchanged = {old.label: key for key, old in self.cells.items() if (old.label, old.channel) in listed}
        changed = {key: old for key, old in self.cells.items() if old.label not in unchanged}
        taken = {device.channel for name, device in settings.cells.items() if name not in unchanged}
        renamed = {old.channel: key for key, old in changed.items()}
        moved = {old.label: key for key, old in changed.items() if old.channel not in taken}
        cells = {}
        for name, device in settings.cells.items():
            new_key = f"{name} on {device.channel}" if name in self.cells else name
            cells[unchanged.get(name) or renamed.pop(device.channel, None) or moved.get(name) or new_key] = device
        return cells

    @cached_property
    def keys(self) -> tuple[str, ...]:
        return tuple(self.cells)

    @cached_property
    def added(self) -> frozenset[str]:
        """The cells that joined a campaign under way."""
        return frozenset(move.key for together in self.moves for move in together if move.joins)

    def moves_of(self, key: str) -> list[Move]:
        return [move for together in self.moves for move in together if move.key == key]

    @cached_property
    def spells_off(self) -> dict[str, tuple[Spell, ...]]:
        """For the cells that have been off the rig."""
        found: dict[str, tuple[Spell, ...]] = {}
        for move in (move for together in self.moves for move in together if not move.joins):
            if move.new_channel is None:
                found[move.key] = (*found.get(move.key, ()), Spell(move.at_h, move.age_h))
            elif move.old_channel is None:
                *earlier, last = found[move.key]
                found[move.key] = (*earlier, Spell(last.from_h, last.from_age_h, move.at_h, move.age_h))
        return found

    def owner(self, key: str, time_h: float) -> str | None:
        """Whose reading it was that the rig stored under this key. None if no cell was on that channel."""
        for together in self.moves:
            left = next((move for move in together if move.key == key and move.old_channel), None)
            if left and left.at_h <= time_h < left.told_h:
                came = next((move for move in together if move.new_channel == left.old_channel), None)
                if came is None:
                    return None
                key = came.key
        return key

    def name(self, key: str) -> str:
        """What the cell is called now."""
        return self.cells[key].label if key in self.cells else key

    def names(self, keys: Sequence[str]) -> list[str]:
        return [self.name(key) for key in keys]

    def key(self, name: str) -> str | None:
        """Of the cell with this name, or else on this channel."""
        device = self.settings.devices.find(name)
        return self._keys_by_name[device.label] if device else None

    def keys_of(self, given: Sequence[str], among: Container[str] = ()) -> list[str]:
        """Of the cells that these names, substrates, channels or patterns stand for.

        A substrate or a pattern stands only for those of its cells that are `among` these, if any is.
        """
        found: list[str] = []
        for each in given:
            keys = [self._keys_by_name[device.label] for device in self.settings.devices.matching(each)]
            found += [key for key in keys if key in among] or keys
        return list(dict.fromkeys(found))

    @cached_property
    def substrates(self) -> dict[str, tuple[str, ...]]:
        """The keys of each substrate's cells."""
        found: dict[str, tuple[str, ...]] = {}
        for key, device in self.cells.items():
            if device.substrate:
                found[device.substrate] = (*found.get(device.substrate, ()), key)
        return found

    @cached_property
    def _keys_by_name(self) -> dict[str, str]:
        return {device.label: key for key, device in self.cells.items()}
