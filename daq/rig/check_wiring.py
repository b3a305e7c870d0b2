"""Tests of what lies between the instruments and the cells. Each returns its problems, without full stops."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import combinations
from math import isclose
from statistics import median

from daq.rig.polarity import CellMeter
from daq.rig.rig import Rig
from daq.rig.roles import key_of
from daq.settings.campaign import CampaignFile, Settings
from db.rows import Visit
from drivers.errors import InstrumentError
from drivers.keithley2600 import Keithley2600
from drivers.registry import BUILT_IN
from drivers.roles import HoldingSourceMeter, Tracker
from drivers.supply import BenchSupply

LEAK_A = 1e-6  # far above a relay's leakage, and far below what a lit cell gives
LEAK_SHARE = 1e-3  # of the compliance, for a reading on the sweep's fixed range, whose offset is larger
LEAK_TEST_V = 0.1  # harmless to a cell either way round
TRACKER_SETTLING_S = 0.3  # for its automatic range
SHORTED_V = 0.3  # far below a lit cell's Voc, and above what the leads drop
BRIDGED_RATIO = 1.6  # two cells in parallel give about twice the usual current
SILICON_VOC_V = 0.7  # no photodiode gives more
ALIKE = 0.25  # cells of one batch differ by less


def isolation_problems(rig: Rig, settings: Settings) -> list[str]:
    """With every relay open no current may flow: neither a lit cell's at 0 V, nor a leak's at a small voltage."""
    smu, switch = rig.wiring.smu, rig.wiring.switch
    if switch is None:
        return []
    with _two_wires(rig):
        rig.confirm_idle()
        stray_a = rig.ask("smu", smu.short_circuit_a)
        volts = min(LEAK_TEST_V, settings.sweep.stop_v)
        if abs(stray_a) > LEAK_A:
            flow, other_cause = f"{1e3 * abs(stray_a):.3g} mA flow", "a cell is wired past the switch"
            other_cause += " or to a normally closed contact"
        else:
            leak_a = abs(float(rig.ask("smu", lambda: smu.hold(volts, 0.1)).current_a[-1]))
            if leak_a <= max(LEAK_A, LEAK_SHARE * settings.sweep.compliance_a):
                return []
            flow, other_cause = f"{1e3 * leak_a:.3g} mA leak at {volts:g} V", "the source meter's leads are shorted"
        # Closing the relay that is stuck adds nothing, and closing any other adds a second cell.
        channels = [cell.channel for cell in settings.devices.mounted] + [settings.devices.reference_channel or ""]
        alike = [
            channel
            for channel in dict.fromkeys(filter(None, channels))
            if isclose(rig.on_channel(channel, smu.short_circuit_a), stray_a, rel_tol=0.02, abs_tol=LEAK_A)
        ]
    suspect = f"the relay of channel {' or '.join(alike)} is stuck" if alike else "a relay is stuck"
    return [f"the channels are not isolated: {flow} with every relay open, so {suspect}, or {other_cause}"]


def bridge_warnings(visits: list[Visit]) -> list[str]:
    """Two channels that are joined behind the switch both show the sum of their cells."""
    currents = {visit.cell: visit.jsc_ma_cm2 for visit in visits if visit.jsc_ma_cm2 and visit.status == "ok"}
    found = []
    for one, other in combinations(currents, 2):
        rest = [jsc for name, jsc in currents.items() if name not in (one, other)]
        twins = isclose(currents[one], currents[other], rel_tol=0.02)
        if rest and twins and currents[one] > BRIDGED_RATIO * median(rest):
            found.append(
                f"cells {one} and {other} give the same current, far above the others': "
                "check that their channels are isolated from each other, and their areas"
            )
    return found


def shared_path_problem(file: CampaignFile) -> str:
    """For a rig on which no channel conducts."""
    if "smu" not in file.instruments.jobs:
        return "no current flows on any channel: see that the lamp shines, and check the cells' leads and polarity"
    smu, has_switch = file.instruments.jobs["smu"], "switch" in file.instruments.jobs
    leads = "the leads from the source meter to the switch's common, and the lead that the cells share"
    driver = BUILT_IN.get(smu.model)
    if driver is Keithley2600:
        channel = (smu.model_extra or {}).get("channel", "a")
        output = f"that they are on its channel {channel}, as instruments.smu.channel says"
    else:
        output = "that they are on the terminals, front or rear, that instruments.smu.terminals names"
    return (
        "no current flows on any channel, so the fault is likely in what they share: "
        f"check {leads if has_switch else 'the leads from the source meter'}, and {output}"
    )


def exchange_problems(
    settings: Settings, visits: list[Visit], currents_a: dict[str, float], photodiode_a: float
) -> list[str]:
    """A channel with a silicon diode's Voc among better cells, while the photodiode's gives what those cells do."""
    voc_v = {visit.cell: visit.voc_v for visit in visits if visit.voc_v and visit.status == "ok"}
    diodes = [name for name, volts in voc_v.items() if volts < SILICON_VOC_V]
    cells = [name for name in voc_v if name not in diodes]
    if len(diodes) != 1 or not cells:
        return []
    diode, usual_a = diodes[0], median(currents_a[name] for name in cells)
    is_odd = voc_v[diode] < 0.75 * median(voc_v[name] for name in cells)
    if not (
        is_odd
        and isclose(photodiode_a, usual_a, rel_tol=ALIKE)
        and not isclose(currents_a[diode], usual_a, rel_tol=ALIKE)
    ):
        return []
    return [
        f"cell {diode} looks like the photodiode, with a Voc of {voc_v[diode]:.2f} V, and channel "
        f"{settings.devices.reference_channel} gives {1e3 * photodiode_a:.3g} mA, as the cells do: exchange their "
        f"leads, or exchange {settings.cells[diode].channel} with devices.reference_channel"
    ]


def lamp_problems(rig: Rig) -> list[str]:
    """For a lamp that has just been set to one sun."""
    lamp = rig.wiring.lamp
    if isinstance(lamp, BenchSupply) and (flowing_a := rig.ask("lamp", lamp.flowing_a)) < 0.95 * lamp.current_a:
        return [
            f"the lamp takes {flowing_a:.3g} A of its {lamp.current_a:g} A: "
            "check its leads, and raise instruments.lamp.voltage_v if the LEDs need more"
        ]
    return ["the lamp reports that it gives no light"] if rig.ask("lamp", lamp.is_on) is False else []


def load_meter_problems(rig: Rig, file: CampaignFile, currents_a: dict[str, float]) -> list[str]:
    """Each further meter must find the short-circuit current that its cell gave through the switch."""
    found = []
    for job, meter in rig.wiring.load_meters.items():
        device = file.settings.devices.find(file.instruments.load_jobs[job].cell)
        if device is None or device.label not in currents_a:
            continue
        own_a = rig.ask(job, CellMeter(meter, device.inverted).short_circuit_a)
        if not isclose(own_a, currents_a[device.label], rel_tol=0.1, abs_tol=LEAK_A):
            found.append(
                f"{key_of(job)} finds {1e3 * own_a:.3g} mA where cell {device.label} gives "
                f"{1e3 * currents_a[device.label]:.3g} mA: wire it across that cell, the same way round as the switch"
            )
    return found


def tracker_findings(rig: Rig, settings: Settings, currents_a: dict[str, float]) -> tuple[dict[str, str], list[str]]:
    """What serves each cell, and the problems. At 0 V each must find the current that its cell gave in its sweep."""
    tracker, described, problems = rig.wiring.tracker, {}, []
    if tracker is None:
        return {}, []

    def at_short_circuit(channel: str) -> tuple[float, str]:
        tracker.hold(channel, 0.0)
        try:
            tracker.link.pause(TRACKER_SETTLING_S)
            point = tracker.read([channel])[channel]
            if isinstance(point, InstrumentError):
                raise point
            return -point[1], tracker.describe(channel)
        finally:
            tracker.release(channel)

    for name, device in settings.cells.items():
        if name not in currents_a or not tracker.reaches(device.channel):
            continue
        try:
            own_a, described[f"tracker {name}"] = rig.ask("tracker", partial(at_short_circuit, device.channel))
            is_elsewhere = _is_on_another_cell(rig, tracker, device.channel)
        except InstrumentError as error:
            problems.append(f"instruments.tracker cannot hold cell {name}: {error}")
            continue
        if not isclose(own_a, currents_a[name], rel_tol=0.1, abs_tol=LEAK_A):
            problems.append(
                f"instruments.tracker finds {1e3 * own_a:.3g} mA where cell {name} gives "
                f"{1e3 * currents_a[name]:.3g} mA: check its leads, and which board is on that cell"
            )
        elif is_elsewhere:
            problems.append(
                f"instruments.tracker is on another cell than {name} with its channel {device.channel}, since it does "
                "not see the source meter short that cell: check which board is on which cell"
            )
    return described, problems


def _is_on_another_cell(rig: Rig, tracker: Tracker, channel: str) -> bool:
    """Alike cells give alike currents. But only the right one loses its voltage when the source meter shorts it."""
    smu = rig.wiring.smu
    if not isinstance(smu, HoldingSourceMeter):
        return False

    def sensed_v() -> float | None:
        smu.apply(0.0)
        tracker.link.pause(TRACKER_SETTLING_S)
        return tracker.sense_v(channel)

    return (rig.on_channel(channel, sensed_v) or 0.0) > SHORTED_V


@contextmanager
def _two_wires(rig: Rig) -> Iterator[None]:
    """A source meter whose sense leads are open raises its output, and with every relay open they are."""
    smu = rig.wiring.smu
    settings = smu.settings
    if not settings.four_wire:
        yield
        return
    smu.settings = replace(settings, four_wire=False)
    try:
        rig.ask("smu", smu.connect)
        yield
    finally:
        smu.settings = settings
    rig.ask("smu", smu.connect)
