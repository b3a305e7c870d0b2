"""One measurement of one cell, from the relays to the assessed visit."""

from dataclasses import dataclass, replace

from daq.rig.assess import assessed
from daq.rig.clock import Clock
from daq.rig.polarity import CellMeter
from daq.rig.rig import Outage, Rig
from daq.settings.campaign import Settings
from daq.settings.rig import Device
from db.rows import Visit
from db.samples import Sweep
from db.store import Swept
from drivers.errors import InstrumentError


@dataclass(frozen=True)
class TrackedReading:
    """A cell under its load, and the photodiode's current at that time."""

    trace: Sweep
    light_a: float | None


def blank_visit(settings: Settings, clock: Clock, key: tuple[int, str, int, str], age_h: float) -> Visit:
    """`key` is the round, the cell, the repeat and the purpose."""
    utc_s, time_h = clock.stamp()
    return Visit(*key, utc_s, time_h, time_h, age_h, settings.cells[key[1]].area_cm2, settings.sweep.irradiance_mw_cm2)


def measure(rig: Rig, settings: Settings, clock: Clock, visit: Visit, tracked: TrackedReading | None = None) -> Swept:
    """A fault of this channel alone becomes the visit's fault. An `Outage` is raised.

    The sweeps of an inverted cell are returned as an ordinary cell's. With `tracked`, the visit is taken to have
    begun at that reading, so that light which has changed since then shows.
    """
    device = settings.cells[visit.cell]
    smu = CellMeter(rig.wiring.smu, device.inverted)

    def take() -> list[Sweep]:
        sweeps = [Sweep(kind, **vars(smu.sweep(kind == "reverse"))) for kind in settings.sweep.kinds]
        if settings.sweep.hold and (vmp_v := assessed(visit, sweeps, settings).vmp_v):
            volts = min(max(vmp_v, 0.0), settings.sweep.stop_v)
            sweeps.append(Sweep("hold", **vars(smu.hold(volts, 3600 * settings.sweep.hold))))
        return sweeps

    with clock.measuring():
        try:
            before_a = read_photodiode(rig, settings)
            sweeps = rig.on_channel(device.channel, take)
            if tracked:
                sweeps, before_a = [*sweeps, tracked.trace], tracked.light_a or before_a
            visit = replace(visit, light_before_a=before_a, light_after_a=read_photodiode(rig, settings))
        except Outage:
            raise
        except InstrumentError as error:
            visit, sweeps = replace(visit, fault=error.cause), []
    return assessed(replace(visit, end_h=clock.stamp()[1]), sweeps, settings), sweeps


def read_photodiode(rig: Rig, settings: Settings) -> float | None:
    """Its size, however it is wired. None if there is none, or if its channel alone is at fault."""
    channel = settings.devices.reference_channel
    try:
        return abs(rig.on_channel(channel, rig.wiring.smu.short_circuit_a)) if channel else None
    except Outage:
        raise
    except InstrumentError:
        return None


def short_circuit_a(rig: Rig, device: Device) -> float:
    """One reading at 0 V, positive for a lit cell that is wired as its polarity says."""
    return rig.on_channel(device.channel, CellMeter(rig.wiring.smu, device.inverted).short_circuit_a)


def probe_sweep(rig: Rig, device: Device) -> Sweep:
    """One forward sweep, as an ordinary cell's."""
    trace = rig.on_channel(device.channel, CellMeter(rig.wiring.smu, device.inverted).sweep)
    return Sweep("forward", **vars(trace))
