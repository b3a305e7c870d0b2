"""A campaign's settings through its amendments, and which cell is which across them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from daq.settings.campaign import Settings
from daq.settings.rig import Device


@dataclass(frozen=True)
class Setup:
    """One version of the settings.

    Stored rows call a cell by its key, the name that it first had, so that renaming it alters no row and no draw.
    `cells` are by key, and `added` are the keys of those that joined a campaign under way.
    """

    settings: Settings
    cells: dict[str, Device]
    added: frozenset[str] = frozenset()

    @classmethod
    def first(cls, settings: Settings) -> "Setup":
        return cls(settings, settings.cells)

    def amended(self, settings: Settings) -> "Setup":
        """A cell is known by its channel, or by its name if it has moved to a free channel."""
        by_channel = {device.channel: key for key, device in self.cells.items()}
        kept_channels = {device.channel for device in settings.cells.values()}
        moved = {device.label: key for key, device in self.cells.items() if device.channel not in kept_channels}
        cells = {}
        for name, device in settings.cells.items():
            new_key = f"{name} on {device.channel}" if name in self.cells else name
            cells[by_channel.get(device.channel) or moved.get(name) or new_key] = device
        return Setup(settings, cells, self.added | (cells.keys() - self.cells.keys()))

    @cached_property
    def keys(self) -> tuple[str, ...]:
        return tuple(self.cells)

    def name(self, key: str) -> str:
        """What the cell is called now."""
        return self.cells[key].label if key in self.cells else key

    def names(self, keys: Sequence[str]) -> list[str]:
        return [self.name(key) for key in keys]

    def key(self, name: str) -> str | None:
        """Of the cell with this name, or else on this channel."""
        by_name = {device.label: key for key, device in self.cells.items()}
        by_channel = {device.channel: key for key, device in self.cells.items()}
        return by_name.get(name) or by_channel.get(name)

    def keys_of(self, given: Sequence[str]) -> list[str]:
        """Of the cells that these names, substrates, channels or patterns stand for."""
        by_name = {device.label: key for key, device in self.cells.items()}
        devices = [device for each in given for device in self.settings.devices.matching(each)]
        return list(dict.fromkeys(by_name[device.label] for device in devices))
