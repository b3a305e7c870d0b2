"""Builds the drivers that a campaign file names, and checks the file against them. Nothing is sent."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from analysis.errors import InputError
from daq.rig.driver_options import build_driver
from daq.rig.roles import ROLES, key_of, role_of
from daq.rig.tracker_sweeps import TrackerAsMeter
from daq.settings.campaign import CampaignFile
from daq.settings.load import TRACKER, TRACKING_TO_SETTLE_H, tracking_before_a_reading_h
from daq.settings.rig import InstrumentEntry, SweepSection
from drivers.instrument import Instrument
from drivers.lamps import ManualLamp
from drivers.link import Link
from drivers.registry import driver_for
from drivers.roles import (
    Climate,
    Heater,
    HoldingSourceMeter,
    Lamp,
    SourceMeter,
    SweepingTracker,
    SweepSettings,
    Switch,
    Tracker,
)
from drivers.tracing import TraceWriter

Linker = Callable[[str, InstrumentEntry], Link]


@dataclass(frozen=True)
class Wiring:
    """`load_meters` are the further source meters by job, each of them wired straight across one cell.

    On a rig whose tracker sweeps, `smu` stands in front of that tracker, and has no job.
    """

    smu: SourceMeter
    lamp: Lamp
    switch: Switch | None = None
    heater: Heater | None = None
    climate: Climate | None = None
    tracker: Tracker | None = None
    load_meters: dict[str, HoldingSourceMeter] = field(default_factory=dict)

    @property
    def jobs(self) -> dict[str, Instrument]:
        """Every driver by its job, in the order of `ROLES`."""
        found: dict[str, Instrument] = {}
        for role in ROLES:
            if (wired := getattr(self, role.key)) and not isinstance(wired, TrackerAsMeter):
                found |= wired if role.job_prefix else {role.key: wired}
        return found


def wire(
    file: CampaignFile,
    linker: Linker | None = None,
    trace: TraceWriter | Path | str | None = None,
    sweep: SweepSection | None = None,
) -> Wiring:
    """`linker` replaces the links that the file names. With `trace`, every exchange is recorded there.

    `sweep` is for the main source meter, when it serves another campaign than this file's.
    """
    built: dict[str, Any] = {}
    for job, entry in file.instruments.jobs.items():
        try:
            own_sweep = sweep if sweep and job == "smu" else file.settings.sweep
            built[job] = _build(file, job, entry, own_sweep, linker, built)
        except ValueError as error:
            raise InputError(f"{file.path}: {key_of(job)}: {error}") from None
    load_meters = {job: built.pop(job) for job in file.instruments.load_jobs if job in built}
    if "smu" not in built:
        if not isinstance(built.get("tracker"), SweepingTracker) or "switch" in built:
            raise InputError(
                f"{file.path}: instruments.smu: a campaign needs a source meter, or a tracker that sweeps and no switch"
            )
        built["smu"] = TrackerAsMeter(built["tracker"], sweep_settings(sweep or file.settings.sweep))
    built.setdefault("lamp", ManualLamp(Link("")))
    wiring = Wiring(**built, load_meters=load_meters)
    try:
        _check_tracker(file, wiring)
        _check_channels(file, wiring)
        _check_loads(file, wiring.smu)
        _check_stress(file, wiring)
    except ValueError as error:
        raise InputError(f"{file.path}: {error}") from None
    if trace is not None:
        writer = trace if isinstance(trace, TraceWriter) else open_trace(Path(trace))
        for job, instrument in reversed(wiring.jobs.items()):  # a shared link goes by its first job
            instrument.link.trace_to(writer, job)
    return wiring


def open_trace(path: Path) -> TraceWriter:
    try:
        return TraceWriter(path)
    except OSError as error:
        raise InputError(f"--trace {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"--trace {path}: {error}") from None


def setup_warnings(file: CampaignFile) -> list[str]:
    """What is unsafe in a file that is still allowed to run. Each sentence comes without its full stop."""
    is_idle = {"smu", TRACKER} <= file.instruments.jobs.keys() and not file.settings.load.holds
    warnings = ['instruments.tracker holds no cell: set mode = "mppt" under [load]'] if is_idle else []
    shortest_h = min(stage.every for stage in file.settings.schedule.every)
    if file.settings.failure.source == "tracked" and tracking_before_a_reading_h(shortest_h) < TRACKING_TO_SETTLE_H:
        warnings.append("rounds less than 40 min apart may read a tracked cell before it has found its peak")
    for job, instrument in wire(file).jobs.items():
        warnings += [f"{key_of(job)}: {warning}" for warning in instrument.setup_warnings()]
    return warnings


def _build(
    file: CampaignFile,
    job: str,
    entry: InstrumentEntry,
    sweep: SweepSection,
    linker: Linker | None,
    earlier: dict[str, Instrument],
) -> Instrument:
    driver = driver_for(entry.model, role_of(job).driver)
    library = file.instruments.visa_library
    if driver is ManualLamp:
        return build_driver(driver, Link(""), [], entry)
    _check_resource(entry.resource, library)
    sharing = {
        other: instrument
        for other, instrument in earlier.items()
        if driver.link_family
        and instrument.link_family == driver.link_family
        and file.instruments.jobs[other].resource.upper() == entry.resource.upper()
    }
    leading = _leading_arguments(driver, sweep, file)
    link = Link(entry.resource, library=library, baud=entry.baud, timeout_s=3600 * entry.timeout)
    built = build_driver(driver, linker(job, entry) if linker and not sharing else link, leading, entry)
    for other, instrument in sharing.items():
        if instrument.link_unit == built.link_unit:
            raise ValueError(f"{key_of(other)} is on the same link, so they need different addresses or channels")
        if _line(instrument, file.instruments.jobs[other]) != _line(built, entry):
            raise ValueError(f"{key_of(other)} is on the same link, so they need the same baud, parity and stop_bits")
        built.link = instrument.link
    return built


def _line(instrument: Instrument, entry: InstrumentEntry) -> tuple[int, ...]:
    framing = instrument.link.framing
    return entry.baud or framing.baud, framing.odd_parity, framing.even_parity, framing.stop_bits


def sweep_settings(sweep: SweepSection) -> SweepSettings:
    """A campaign's sweep, as a driver takes it."""
    return SweepSettings(
        start_v=sweep.start_v,
        stop_v=sweep.stop_v,
        points=sweep.points,
        nplc=sweep.nplc,
        compliance_a=sweep.compliance_a,
        delay_s=3600 * sweep.delay,
        four_wire=sweep.wires == 4,
    )


def _leading_arguments(driver: type[Instrument], sweep: SweepSection, file: CampaignFile) -> list[Any]:
    """What a role's constructor takes after the link."""
    if issubclass(driver, SourceMeter):
        return [sweep_settings(sweep)]
    if issubclass(driver, Tracker):
        cells = [device.channel for device in file.settings.devices.channels]
        return [cells if "smu" in file.instruments.jobs else _channels(file)]
    return [sweep.wires == 4] if issubclass(driver, Switch) else []


def _channels(file: CampaignFile) -> list[str]:
    devices = file.settings.devices
    return [*dict.fromkeys(each.channel for each in devices.channels), *filter(None, [devices.reference_channel])]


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


def _check_loads(file: CampaignFile, smu: SourceMeter) -> None:
    holders = file.settings.load.meters(file.instruments, file.settings.devices)
    if "smu" in holders.values() and not isinstance(smu, HoldingSourceMeter):
        raise ValueError(
            "load: the driver of instruments.smu cannot hold a cell between rounds. "
            'Use mode = "open", or derive it from drivers.HoldingSourceMeter'
        )
    held: set[str] = set()
    for job, entry in file.instruments.load_jobs.items():
        device = file.settings.devices.find(entry.cell)
        if device is None:
            raise ValueError(f"{key_of(job)}: cell = {entry.cell!r} is no cell's name or channel")
        if device.channel in held:
            raise ValueError(f"{key_of(job)}: cell {device.label} already has a source meter of its own")
        held.add(device.channel)


def _check_tracker(file: CampaignFile, wiring: Wiring) -> None:
    settings, tracker = file.settings, wiring.tracker
    if tracker is None:
        return
    jobs = settings.load.meters(file.instruments, settings.devices)
    held = [settings.cells[name].channel for name, job in jobs.items() if job == TRACKER]
    is_alone = isinstance(wiring.smu, TrackerAsMeter)
    if lacking := [channel for channel in (_channels(file) if is_alone else held) if not tracker.reaches(channel)]:
        raise ValueError(f"instruments.tracker: does not reach channel {lacking[0]}")
    if held and (settings.load.voltage_v or 0.0) < 0:
        raise ValueError("load.voltage_v: a tracker is a load, and cannot hold a cell below 0 V")
    if is_alone and settings.sweep.hold:
        raise ValueError(
            'sweep.hold: needs a source meter. To use the tracker\'s power, set failure.source = "tracked"'
        )
    if is_alone and any(cell.inverted for cell in settings.cells.values()):
        raise ValueError("devices: a tracker cannot sweep an inverted cell. Exchange its leads, and drop polarity")


def _check_channels(file: CampaignFile, wiring: Wiring) -> None:
    channels, switch = _channels(file), wiring.switch
    if switch is None:
        if len(channels) > 1 and not (isinstance(wiring.smu, TrackerAsMeter) or file.settings.by_hand):
            raise ValueError(
                f"devices: {len(channels)} channels need instruments.switch. If you connect each cell "
                'yourself, give it the model "manual"'
            )
        return
    try:
        for channel in channels:
            switch.relays(channel)
    except ValueError as error:
        raise ValueError(f"devices: {error}") from None


def _check_stress(file: CampaignFile, wiring: Wiring) -> None:
    stress, lamp = file.settings.stress, wiring.lamp
    if file.settings.by_hand:  # its lamp is only for the sweeps
        return
    if stress.temperatures and wiring.heater is None:
        raise ValueError("stress.temperature_c needs instruments.heater")
    if isinstance(lamp, ManualLamp) and set(stress.lights) != {1}:
        raise ValueError("stress: a lamp that is switched by hand cannot follow a programme of light")
    for suns in stress.lights:
        if suns and not lamp.lowest_suns <= suns <= lamp.highest_suns + 1e-9:
            reach = f"{lamp.lowest_suns:g} to {lamp.highest_suns:g} suns (a supply goes as far as its max_current_a)"
            raise ValueError(f"stress: suns = {suns:g} is outside this lamp's {reach}")
