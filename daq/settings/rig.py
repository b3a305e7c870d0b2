"""The sections that describe the rig: instruments, devices, sweep and safety bounds."""

import re
from collections import Counter
from fnmatch import fnmatchcase
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from analysis.errors import unknown
from daq.settings.sections import Channel, Hours, Label, Name, PositiveHours, Section

MOST_CELLS = 1000  # on one rig. The largest switch has 200 channels.
TOO_MANY_CELLS = f"a campaign may have at most {MOST_CELLS:,} cells"
Polarity = Literal["normal", "inverted"]  # an inverted cell has its positive contact on the source meter's LO


class InstrumentEntry(Section):
    """Further keys are options of the driver or of its serial line. Wiring checks them."""

    model_config = ConfigDict(extra="allow")
    model: str
    resource: str = ""
    baud: int | None = Field(default=None, gt=0)
    timeout: PositiveHours = 3 / 3600


class LampEntry(InstrumentEntry):
    warmup: Hours | None = None
    on_stop: Literal["off", "keep"] = "off"


class LoadMeterEntry(InstrumentEntry):
    """A further source meter, wired straight across one cell. `cell` is that cell's name or channel."""

    cell: Channel


class TrackerEntry(InstrumentEntry):
    """It has many channels, each of which may fall silent, so it is waited for less long than other instruments."""

    timeout: PositiveHours = 0.5 / 3600

    def reaches(self, channel: str) -> bool:
        """Every channel, unless it lists its `boards`."""
        boards = (self.model_extra or {}).get("boards")
        return not isinstance(boards, dict) or channel in boards


class Instruments(Section):
    smu: InstrumentEntry | None = None
    load_meters: list[LoadMeterEntry] | None = None
    tracker: TrackerEntry | None = None
    switch: InstrumentEntry | None = None
    lamp: LampEntry = LampEntry(model="manual")
    heater: InstrumentEntry | None = None
    climate: InstrumentEntry | None = None
    visa_library: str = "@py"

    @property
    def by_hand(self) -> bool:
        """Whether a person stands in for the switch."""
        return self.switch is not None and self.switch.model == "manual"

    @property
    def load_jobs(self) -> dict[str, LoadMeterEntry]:
        """The further source meters, as "smu2", "smu3" and so on."""
        return {f"smu{number}": entry for number, entry in enumerate(self.load_meters or [], 2)}

    @property
    def jobs(self) -> dict[str, InstrumentEntry]:
        """Every instrument that is named, by its job. The source meters come first."""
        single = {key: entry for key, entry in self if isinstance(entry, InstrumentEntry)}
        if self.by_hand:
            del single["switch"]
        entries = ({"smu": self.smu} if self.smu else {}) | self.load_jobs | single
        return {job: entry for job, entry in entries.items() if entry.model != "none"}


class Device(Section):
    """One cell. The pixels of a `substrate` age alike, and a `batch` is the substrates that were made together.

    `mounted` is false in the stored settings of a cell that is off the rig. `channel` is then the last that it had.
    """

    channel: Channel
    name: Name | None = None
    area_cm2: float | None = Field(default=None, gt=0)
    group: Name | None = None
    substrate: Label | None = None
    batch: Label | None = None
    # Whatever else tells the cells apart, such as { anneal = "100 C" }.
    attributes: dict[Name, Label] = Field(default_factory=dict)
    polarity: Polarity | None = None
    mounted: Literal[False] | None = None

    @property
    def place(self) -> str | None:
        """Its channel, while it is on the rig."""
        return None if self.mounted is False else self.channel

    @property
    def inverted(self) -> bool:
        return self.polarity == "inverted"

    @property
    def label(self) -> str:
        return self.name or self.channel

    def moved_to(self, channel: str | None) -> "Device":
        """None is off the rig. A cell that is called after its first channel keeps that name."""
        if channel is None:
            return self.model_copy(update={"mounted": False})
        name = self.name if channel == self.channel else self.label
        return self.model_copy(update={"channel": channel, "name": name, "mounted": None})


class Devices(Section):
    channels: list[Device] = Field(default=[Device(channel="1")], min_length=1)
    area_cm2: float | None = Field(default=None, gt=0)
    reference_channel: Channel | None = None
    polarity: Polarity | None = None

    @field_validator("channels", mode="before")
    @classmethod
    def _one_entry_each(cls, given: Any) -> Any:
        entries: list[dict[str, Any]] = []
        for item in given if isinstance(given, list) else [given]:
            entry = dict(item) if isinstance(item, dict) else {"channel": item}
            listed = entry.pop("channels", entry.get("channel"))
            for part in listed if isinstance(listed, list) else [listed]:
                channels = channel_range(part)
                # A few characters of ranges can stand for millions of cells. Imported campaigns have no ranges.
                if len(channels) > 1 and len(entries) + len(channels) > MOST_CELLS:
                    raise ValueError(TOO_MANY_CELLS)
                entries += [entry | {"channel": channel} for channel in channels]
        _name_pixels(entries)
        return sorted(entries, key=lambda entry: (len(entry["channel"]), entry["channel"]))

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        """Cells may follow each other on a channel. Only the record can say whether they do."""
        channels = [*{device.channel for device in self.channels}, self.reference_channel]
        for what, values in (("channel", channels), ("name", [device.label for device in self.channels])):
            value, count = Counter(values).most_common(1)[0]
            if count > 1:
                raise ValueError(f"the {what} {value!r} is used twice")
        return self

    @model_validator(mode="after")
    def _substrates_are_whole(self) -> Self:
        first_of: dict[str, Device] = {}
        for device in self.channels:
            first = first_of.setdefault(device.substrate, device) if device.substrate else device
            for key in ("group", "batch"):
                if getattr(first, key) != getattr(device, key):
                    raise ValueError(
                        f"cells {first.label} and {device.label} are on the substrate {device.substrate!r}, but differ "
                        f"in their {key}. Give each substrate a name of its own"
                    )
        return self

    @property
    def cells(self) -> dict[str, Device]:
        """By name, in channel order, each with its area and polarity."""
        return {device.label: self._completed(device) for device in self.channels}

    @property
    def mounted(self) -> list[Device]:
        return [device for device in self.cells.values() if device.place]

    @property
    def substrates(self) -> int:
        """How many there are. A cell without one counts as its own."""
        named = [device.substrate for device in self.channels if device.substrate]
        return len(set(named)) + len(self.channels) - len(named)

    def find(self, cell: str) -> Device | None:
        """The cell with this name or, failing that, on this channel."""
        found = next((device for device in self.channels if device.label == cell), None)
        found = found or next((device for device in self.channels if device.place == cell), None)
        found = found or next((device for device in reversed(self.channels) if device.channel == cell), None)
        return self._completed(found) if found else None

    def _completed(self, device: Device) -> Device:
        return device.model_copy(
            update={"area_cm2": device.area_cm2 or self.area_cm2, "polarity": device.polarity or self.polarity}
        )

    def matching(self, given: str) -> list[Device]:
        """The cells that a person means by a name, a substrate, a channel or a pattern such as B1-*, in that order."""
        cells = list(self.cells.values())
        found = (
            [device for device in cells if device.label == given]
            or [device for device in cells if device.substrate == given]
            or [device for device in [self.find(given)] if device]
            or [device for device in cells if fnmatchcase(device.label, given)]
            or [device for device in cells if device.substrate and fnmatchcase(device.substrate, given)]
        )
        if not found:
            raise unknown(
                "cell", given, dict.fromkeys([*self.cells, *filter(None, (each.substrate for each in cells))])
            )
        return found


class SweepSection(Section):
    start_v: float = -0.1
    stop_v: float = 1.25
    points: int = Field(default=60, ge=8)
    nplc: float = 1.0
    compliance_a: float = Field(default=0.02, gt=0)
    delay: Hours = 0.0
    wires: Literal[2, 4] = 2
    directions: Literal["both", "forward", "reverse"] = "both"
    efficiency: Literal["mean", "forward", "reverse", "hold"] = "mean"
    hold: Hours = Field(default=0.0, le=1)
    irradiance_mw_cm2: float = Field(default=100.0, gt=0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.start_v <= 0 < self.stop_v:
            raise ValueError("start_v must be at or below 0 V, and stop_v above it")
        if self.efficiency in ("forward", "reverse") and self.directions not in ("both", self.efficiency):
            raise ValueError(f'efficiency = "{self.efficiency}" needs that direction to be swept')
        if self.efficiency == "hold" and not self.hold:
            raise ValueError('efficiency = "hold" needs its length, such as hold = "30s"')
        return self

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("forward", "reverse") if self.directions == "both" else (self.directions,)


class Safety(Section):
    min_v: float = Field(default=-1.0, le=0)
    max_v: float = Field(default=2.0, gt=0)
    max_current_a: float = Field(default=0.1, gt=0)

    def check(self, sweep: SweepSection) -> None:
        for key, value, bound, limit in (
            ("start_v", sweep.start_v, "min_v", self.min_v),
            ("stop_v", sweep.stop_v, "max_v", self.max_v),
            ("compliance_a", sweep.compliance_a, "max_current_a", self.max_current_a),
        ):
            if abs(value) > abs(limit):
                raise ValueError(f"sweep.{key} = {value:g} is past the safety bound safety.{bound} = {limit:g}")


def _name_pixels(entries: list[dict[str, Any]]) -> None:
    """The cells of substrate A1 are A1-1, A1-2 and so on, in the order of the file, unless they have names."""
    pixels: Counter[str] = Counter()
    for entry in entries:
        if entry.get("substrate") is not None:
            substrate = str(entry["substrate"])
            pixels[substrate] += 1
            entry.setdefault("name", f"{substrate}-{pixels[substrate]}")


def channel_range(given: object) -> list[str]:
    """The channels of "101" or "101:120". Raises ValueError."""
    if type(given) not in (str, int) or not str(given).strip():
        raise ValueError('write a channel as "101", a range as "101:120", or { channel = "101", name = "A1" }')
    if ":" not in str(given):
        return [str(given).strip()]
    ends = re.fullmatch(r"\s*([0-9]{1,4})\s*:\s*([0-9]{1,4})\s*", str(given))
    if not ends or int(ends[1]) > int(ends[2]):
        raise ValueError(f'{given!r} is no rising range of channels, such as "101:120"')
    return [str(channel) for channel in range(int(ends[1]), int(ends[2]) + 1)]
