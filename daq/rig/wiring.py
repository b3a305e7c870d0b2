"""Builds the drivers that a campaign file names, and checks the file against them. Nothing is sent."""

from collections.abc import Callable
from dataclasses import dataclass
from inspect import Parameter, signature
from typing import Any, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from analysis.errors import InputError, unknown
from daq.settings.campaign import CampaignFile
from daq.settings.rig import InstrumentEntry
from daq.settings.sections import explained
from drivers.instrument import Instrument
from drivers.lamps import ManualLamp
from drivers.link import Link
from drivers.registry import driver_for
from drivers.roles import Heater, Lamp, SourceMeter, SweepSettings, Switch

ROLES: dict[str, Any] = {"smu": SourceMeter, "switch": Switch, "lamp": Lamp, "heater": Heater}
Linker = Callable[[str, InstrumentEntry], Link]


@dataclass(frozen=True)
class Wiring:
    smu: SourceMeter
    lamp: Lamp
    switch: Switch | None = None
    heater: Heater | None = None

    @property
    def jobs(self) -> dict[str, Instrument]:
        """The source meter first: nothing else is touched before its output is off."""
        return {job: instrument for job in ROLES if (instrument := getattr(self, job))}


def wire(file: CampaignFile, linker: Linker | None = None) -> Wiring:
    sweep = file.settings.sweep
    built: dict[str, Any] = {"lamp": ManualLamp(Link(""))}
    four_wire = sweep.wires == 4
    staircase = sweep.start_v, sweep.stop_v, sweep.points, sweep.nplc, sweep.compliance_a
    leading: dict[str, list[Any]] = {
        "smu": [SweepSettings(*staircase, 3600 * sweep.delay, four_wire)],
        "switch": [four_wire],
    }
    for job, entry in file.instruments.jobs.items():
        try:
            driver = driver_for(entry.model, ROLES[job])
            if driver is not ManualLamp:
                _check_resource(entry.resource, file.instruments.visa_library)
            link = linker(job, entry) if linker and driver is not ManualLamp else _link(file, entry)
            given: list[Any] = [link, *leading.get(job, [])]
            built[job] = driver(*given, **_options(driver, len(given), entry.model_extra or {}))
        except ValueError as error:
            raise InputError(f"{file.path}: instruments.{job}: {error}") from None
    wiring = Wiring(**built)
    try:
        _check_channels(file, wiring.switch)
        _check_stress(file, wiring)
    except ValueError as error:
        raise InputError(f"{file.path}: {error}") from None
    return wiring


def _link(file: CampaignFile, entry: InstrumentEntry) -> Link:
    library = file.instruments.visa_library
    return Link(entry.resource, library=library, baud=entry.baud, timeout_s=3600 * entry.timeout)


def _check_resource(resource: str, library: str) -> None:
    """A vendor's library also takes aliases, which only it can check."""
    from pyvisa.rname import InvalidResourceName, parse_resource_name

    if not resource:
        raise ValueError("resource is missing")
    if library != "@py":
        return
    try:
        parse_resource_name(resource)
    except InvalidResourceName:
        examples = "GPIB0::24::INSTR, ASRL3::INSTR or TCPIP::HOST::PORT::SOCKET"
        raise ValueError(f"resource {resource!r} is no VISA address, such as {examples}") from None


def _options(driver: type[Instrument], leading: int, given: dict[str, Any]) -> dict[str, Any]:
    """The keys beyond the common ones are the constructor's, and are checked against its annotations."""
    taken = dict(list(signature(driver).parameters.items())[leading:])
    hints, options = get_type_hints(driver.__init__), {}
    for key, value in given.items():
        if key not in taken:
            raise unknown("key", key, [*InstrumentEntry.model_fields, "warmup", "on_stop", *taken])
        try:
            adapter: Any = TypeAdapter(hints.get(key, Any), config=ConfigDict(strict=True, allow_inf_nan=False))
            options[key] = adapter.validate_python(value)
        except ValidationError as error:
            raise ValueError(f"{key}: {explained(error)}") from None
    if missing := [key for key, each in taken.items() if each.default is Parameter.empty and key not in given]:
        raise ValueError(f"{missing[0]} is missing")
    return options


def _check_channels(file: CampaignFile, switch: Switch | None) -> None:
    devices = file.settings.devices
    channels = [device.channel for device in devices.channels] + list(filter(None, [devices.reference_channel]))
    if switch is None:
        if len(channels) > 1:
            raise ValueError(f"devices: {len(channels)} channels need instruments.switch")
        return
    try:
        for channel in channels:
            switch.relays(channel)
    except ValueError as error:
        raise ValueError(f"devices: {error}") from None


def _check_stress(file: CampaignFile, wiring: Wiring) -> None:
    stress, lamp = file.settings.stress, wiring.lamp
    if stress.temperatures and wiring.heater is None:
        raise ValueError("stress.temperature_c needs instruments.heater")
    if isinstance(lamp, ManualLamp) and set(stress.lights) != {1}:
        raise ValueError("stress: a lamp that is switched by hand cannot follow a programme of light")
    for suns in stress.lights:
        if suns and not lamp.lowest_suns <= suns <= lamp.highest_suns + 1e-9:
            reach = f"{lamp.lowest_suns:g} to {lamp.highest_suns:g} suns (a supply goes as far as its max_current_a)"
            raise ValueError(f"stress: suns = {suns:g} is outside this lamp's {reach}")
