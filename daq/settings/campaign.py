"""The campaign file as a whole."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from analysis.campaign.evidence import Rules
from analysis.errors import InputError
from analysis.plan import Plan
from daq.settings.load import Load
from daq.settings.plan import Failure, PlanEntry
from daq.settings.rig import MOST_CELLS, TOO_MANY_CELLS, Device, Devices, Instruments, Safety, SweepSection
from daq.settings.schedule import Schedule
from daq.settings.sections import Name, PositiveHours, Section, read_toml, validated
from daq.settings.simulation import Simulation
from daq.settings.stress import Stress
from db.address import Address

MIN_INITIAL = 0.5


class Alerts(Section):
    urls: list[str] = Field(default_factory=list, repr=False)
    ping_url: str | None = Field(default=None, pattern=r"^https?://\S+$", repr=False)
    daily_summary: bool = False


class Backup(Section):
    path: str
    every: PositiveHours = 24.0


class Isos(Section):
    """Facts for the report's checklist that no instrument can tell."""

    protocol: str = ""
    operator: str = ""
    device: str = ""
    encapsulation: str = ""
    light_source: str = ""
    spectrum: str = ""
    calibration: str = ""
    preconditioning: str = ""
    eqe: str = ""
    temperature: str = ""
    temperature_sensor: str = ""
    atmosphere: str = ""
    humidity: str = ""


class Settings(Section):
    """An imported campaign has no instruments."""

    name: Name
    database: str | None = Field(default=None, min_length=1, repr=False)
    instruments: Instruments | None = None
    devices: Devices
    sweep: SweepSection = Field(default_factory=SweepSection)
    safety: Safety = Field(default_factory=Safety)
    schedule: Schedule = Field(default_factory=Schedule)
    plan: PlanEntry = Field(default_factory=PlanEntry)
    failure: Failure = Field(default_factory=Failure)
    stress: Stress = Field(default_factory=Stress)
    load: Load = Field(default_factory=Load)
    alerts: Alerts = Field(default_factory=Alerts)
    backup: Backup | None = None
    isos: Isos = Field(default_factory=Isos)
    simulation: Simulation = Field(default_factory=Simulation)

    @model_validator(mode="before")
    @classmethod
    def _in_a_drawer(cls, given: Any) -> Any:
        """Cells that are measured by hand age by the clock, and in the dark unless the file says otherwise."""
        with suppress(KeyError, TypeError):  # the fields' own checks tell what is wrong
            if given["instruments"]["switch"]["model"] == "manual":
                defaults: dict[str, dict[str, Any]] = {"schedule": {"age": "elapsed"}, "stress": {"suns": 0.0}}
                return given | {section: keys | given.get(section, {}) for section, keys in defaults.items()}
        return given

    def _check_by_hand(self, instruments: Instruments) -> None:
        needs_a_controller = {
            "devices.reference_channel": self.devices.reference_channel,
            "instruments.heater": instruments.heater,
            "instruments.tracker": instruments.tracker,
            "instruments.load_meters": instruments.load_meters,
            "load.mode": self.load.holds,
            "stress.steps": self.stress.steps,
            "stress.cycle": self.stress.cycle,
            "schedule.age": self.schedule.age == "light",
        }
        for key, is_set in needs_a_controller.items():
            if is_set:
                raise ValueError(f"{key} is for a rig that runs by itself. With a manual switch, leave it out")
        if self.stress.temperatures:
            raise ValueError("stress: a test by hand sets no temperature. State it as temperature under [isos]")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.instruments and self.by_hand:
            self._check_by_hand(self.instruments)
        self.safety.check(self.sweep)
        self.load.check(self.instruments, self.devices, self.sweep)
        try:
            last = self.first_plan.failures
        except InputError as error:
            counts = ", since the plan counts substrates" if self.plan.unit == "substrate" else ""
            raise ValueError(f"plan: {error}{counts}") from None
        if self.plan.unit == "substrate" and not any(device.substrate for device in self.devices.channels):
            raise ValueError('plan.unit = "substrate" needs cells with a substrate, such as substrate = "A1"')
        if any((step.after_failures or 0) >= last for step in self.stress.steps):
            raise ValueError(f"stress.steps: after_failures must be below the {last} failures that end the test")
        if self.failure.source == "tracked":
            self.load.check_tracks_all(self.devices, self.sweep)
        if self.schedule.age == "light" and 0 in (self.stress.suns, *(step.suns for step in self.stress.steps)):
            raise ValueError(
                'schedule.age = "light" would stand still while the stress keeps the cells dark. Use "elapsed"'
            )
        return self

    @cached_property
    def cells(self) -> dict[str, Device]:
        return self.devices.cells

    @cached_property
    def first_plan(self) -> Plan:
        by_substrate = self.plan.unit == "substrate"
        return self.plan.plan_for(self.devices.substrates if by_substrate else len(self.devices.channels))

    @cached_property
    def rules(self) -> Rules:
        failure = self.failure.model_dump(exclude={"source", "time_zero"}, exclude_none=True)
        failure.setdefault("min_initial", MIN_INITIAL)
        cycle = self.stress.cycle
        return Rules(
            **failure,
            measure_at_c=self.stress.measuring.celsius,
            cycle_h=cycle.light + cycle.dark if cycle else None,
            imported=self.instruments is None,
        )

    @property
    def by_hand(self) -> bool:
        """Whether a person connects each cell, with `sunsoak measure`. Its stress is then stated, and not recorded."""
        return self.instruments is not None and self.instruments.by_hand

    @property
    def ages_in_dark(self) -> bool:
        return self.schedule.age == "elapsed" or (self.schedule.age is None and 0 in self.stress.lights)

    def with_cells(
        self, devices: Sequence[Device], also_from: "Settings | None" = None, order: Sequence[str] = ()
    ) -> "Settings":
        """With these in place of its cells. Each keeps the lifetime that a simulation lists for it, here or there.

        `order` names the cells as the list here has them, if that is not by channel.
        """
        document = self.model_dump(by_alias=True, exclude_none=True)
        document["devices"]["channels"] = [device.model_dump(exclude_none=True) for device in devices]
        if lives := self._listed_lives(order):
            lives = (also_from._listed_lives() if also_from else {}) | lives
            names = validated(Devices, document["devices"], "devices").cells
            document["simulation"]["t80"] = [f"{lives.get(name, max(lives.values()))!r}h" for name in names]
        return validated(Settings, document, "the settings")

    def _listed_lives(self, order: Sequence[str] = ()) -> dict[str, float]:
        lives = self.simulation.t80 or []
        return dict(zip(order or self.cells, lives, strict=True)) if len(lives) == len(self.cells) else {}

    def document(self) -> dict[str, Any]:
        """What is stored: every default spelt out, so that it keeps its meaning, and nothing that may be secret."""
        return self.model_dump(by_alias=True, exclude_none=True, exclude={"database", "alerts", "backup"})


@dataclass(frozen=True)
class CampaignFile:
    """`vacated` are the cells that its record has withdrawn, whose channels another campaign may use."""

    path: Path
    settings: Settings
    instruments: Instruments
    address: Address
    vacated: frozenset[str] = frozenset()

    @classmethod
    def read(cls, path: Path) -> "CampaignFile":
        settings = validated(Settings, {"name": path.stem} | read_toml(path), path)
        if settings.instruments is None:
            raise InputError(f"{path}: instruments: is missing")
        if len(settings.devices.channels) > MOST_CELLS:
            raise InputError(f"{path}: devices.channels: {TOO_MANY_CELLS}")
        if not (settings.instruments.smu or settings.instruments.tracker):
            raise InputError(f"{path}: instruments.smu: is missing")
        if bare := [name for name, cell in settings.cells.items() if cell.area_cm2 is None]:
            raise InputError(f"{path}: devices.area_cm2: is missing, and {bare[0]} has no area of its own")
        if len(settings.devices.mounted) < len(settings.cells):
            raise InputError(f"{path}: devices: mounted is not for the file. Use sunsoak unmount")
        if settings.failure.time_zero:
            raise InputError(
                f"{path}: failure.time_zero: is for replay --with; a live campaign starts at its first round"
            )
        try:
            address = Address.parse(settings.database or path.with_suffix(".db").name, path.parent)
        except InputError as error:
            raise InputError(f"{path}: database: {error}") from None
        if settings.backup and not address.path:
            raise InputError(f"{path}: backup: copies an SQLite file; back a server up with its own tools")
        found = cls(path, settings, settings.instruments, address)
        if settings.backup and address.path and found.beside(settings.backup.path).resolve() == address.path.resolve():
            raise InputError(f"{path}: backup.path: is the database itself")
        return found

    def with_stored(self, stored: Settings) -> "CampaignFile":
        """The file as amended. What is never stored stays as it was read."""
        own = {"database": self.settings.database, "alerts": self.settings.alerts, "backup": self.settings.backup}
        return CampaignFile(
            self.path, stored.model_copy(update=own), stored.instruments or self.instruments, self.address
        )

    def beside(self, name: str) -> Path:
        return self.path.parent / Path(name).expanduser()
