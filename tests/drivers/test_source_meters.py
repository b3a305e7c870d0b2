"""The contract of the role, over every source meter."""

from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest

from analysis import iv_metrics
from daq.rig.polarity import CellMeter
from drivers import InstrumentError, Link, SweepSettings
from drivers.errors import WrongInstrument
from drivers.keithley2400 import Keithley2400, Keithley2410
from drivers.keithley2450 import Keithley2450
from drivers.keithley2600 import Keithley2600
from sim_instruments import keithley2410, keithley2450, keithley2600
from sim_instruments.cell import FRESH_PCE_PERCENT
from sim_instruments.faults import Fault
from tests.instruments import lit_world, needs_pty, served

SETTINGS = SweepSettings(-0.1, 1.25, 40, 1, 0.02)


@dataclass
class Meter:
    """The messages are someone else's, who changes a guard or switches on."""

    driver: object
    device: object
    meddling: tuple[str, ...]
    switch_on: str
    off_state: tuple[str, str]


def family(model, driver=Keithley2400):
    meddling = ":SENS:CURR:PROT 1", ":SOUR:VOLT:RANG 10", ":OUTP:SMOD ZERO", ":SYST:RSEN 1", ":SOUR:FUNC CURR"
    return Meter(driver, partial(keithley2410.Keithley2410, model=model), meddling, ":OUTP ON", (":OUTP:SMOD?", "HIMP"))


def graphical(model):
    meddling = ":SOUR:VOLT:RANG 20", ":OUTP:VOLT:SMOD ZERO", ":SENS:CURR:RSEN 1", ":SOUR:VOLT:READ:BACK 0"
    device = partial(keithley2450.Keithley2450, model=model)
    return Meter(Keithley2450, device, meddling, ":OUTP ON", (":OUTP:VOLT:SMOD?", "HIMP"))


def tsp(model, letter):
    meddling = tuple(f"smu{letter}.source.{each}" for each in ("limiti = 1", "rangev = 40", "offmode = 0", "func = 0"))
    device = partial(keithley2600.Keithley2600, model=model, wiring={letter: None})
    off_state = f"print(smu{letter}.source.offmode)", "2.000000e+00"
    return Meter(partial(Keithley2600, channel=letter), device, meddling, f"smu{letter}.source.output = 1", off_state)


DIALECTS = {"2410": family("2410", Keithley2410), "2450": graphical("2450"), "2602B": tsp("2602B", "a")}
METERS = DIALECTS | {model: family(model) for model in ("2400", "2401", "2420", "2425", "2430", "2440")}
METERS |= {"2460": graphical("2460"), "2611A": tsp("2611A", "a"), "2636B": tsp("2636B", "b")}
every_meter = pytest.mark.parametrize("meter", METERS.values(), ids=METERS)
every_dialect = pytest.mark.parametrize("meter", DIALECTS.values(), ids=DIALECTS)


@contextmanager
def bench(meter, world=None, **changes):
    device = meter.device(world or lit_world())
    with served(device) as (link, heard):
        smu = meter.driver(link, replace(SETTINGS, **changes))
        smu.connect()
        yield smu, device, heard


def before_each_message(device, act):
    handle = device.handle
    device.handle = lambda message: act(message) or handle(message)


@every_meter
def test_it_finds_the_true_efficiency_and_ends_at_high_impedance(meter):
    with bench(meter, four_wire=True) as (smu, device, _):
        forward, reverse, held = smu.sweep(), smu.sweep(reverse=True), smu.hold(0.9, 30)
        assert smu.short_circuit_a() == pytest.approx(0.16 * 0.02, rel=0.01)
    assert iv_metrics(forward.voltage_v, forward.current_a, 0.16).pce_percent == pytest.approx(FRESH_PCE_PERCENT, 2e-3)
    assert forward.voltage_v == pytest.approx(np.linspace(-0.1, 1.25, 40), abs=1e-6)
    assert reverse.current_a == pytest.approx(forward.current_a[::-1])
    assert held.voltage_v == pytest.approx(0.9) and held.time_s[-1] == pytest.approx(30, rel=0.05)
    assert not device.world.powered and not device.world.violations
    assert device.handle(meter.off_state[0]) == meter.off_state[1]


@every_meter
@pytest.mark.parametrize(("stop_v", "compliance_a"), [(0.7, 1e-3), (2.08, 0.01055), (12, 0.1)])
def test_it_finds_ranges_for_any_cell(meter, stop_v, compliance_a):
    world = lit_world()
    world.connected = frozenset()
    with bench(meter, world, stop_v=stop_v, compliance_a=compliance_a) as (smu, _, _):
        assert smu.sweep().voltage_v[-1] == pytest.approx(stop_v)


@every_dialect
def test_a_kill_between_any_two_messages_leaves_the_output_off(meter):
    with bench(meter) as (smu, device, _):
        powered = []
        before_each_message(device, lambda _: powered.append(device.world.powered))
        smu.sweep(), smu.hold(0.9, 0.1), smu.hold(0.9, 30), smu.short_circuit_a(), smu.output_off()
    assert len(powered) > 8 and not any(powered)


@every_dialect
def test_the_current_limit_marks_points_and_does_not_end_the_sweep(meter):
    with bench(meter, lit_world([Fault("short", 0, target="101")])) as (smu, _, _):
        trace = smu.sweep()
    assert trace.clipped.size == 40 and trace.clipped.sum() > 30
    assert abs(trace.current_a).max() <= 0.02 and trace.voltage_v.max() == pytest.approx(0.02, abs=0.005)


@every_dialect
def test_a_changed_guard_is_found_before_the_output_goes_on(meter):
    with bench(meter) as (smu, device, _):
        device.world.measure = None  # any reading would raise
        for meddling in meter.meddling:
            for work in (smu.sweep, smu.short_circuit_a, lambda: smu.apply(0.5)):
                smu.connect()
                device.handle(meddling)
                with pytest.raises(InstrumentError, match="reads"):
                    work()
                assert not device.world.powered


@every_dialect
def test_it_may_forget_everything_before_any_message_and_wake_with_its_output_on(meter):
    def work():
        current_a = smu.sweep().current_a
        smu.apply(0.8)
        smu.apply(0.9)
        return [*current_a, *smu.read()]

    with bench(meter) as (smu, device, heard):
        heard.clear()
        expected, messages, handle = work(), len(heard), device.handle
        smu.link._patience = lambda seconds: 0.4

        def forget(place, _):
            if len(heard) == place:
                device.power_on()
                type(device).handle(device, meter.switch_on)
                device.world.violations.clear()  # that much is the instrument's own doing

        for place in range(messages):
            device.handle = handle
            smu.connect()
            heard.clear()
            before_each_message(device, partial(forget, place))
            with pytest.raises(InstrumentError):
                work()
            assert not device.world.violations
        device.handle = handle
        smu.connect()
        assert not device.world.powered and work() == pytest.approx(expected)


@every_dialect
@pytest.mark.parametrize("kind", ["timeout", "late_reply", "garbled_reply", "disconnect", "power_cycle"])
def test_a_fault_is_an_error_and_reconnecting_mends_it(meter, kind):
    fault = Fault(kind, 1, target="smu")
    with bench(meter, lit_world([fault])) as (smu, _, _):
        expected = smu.sweep(reverse=True)
        fault.at_s = 0
        with pytest.raises(InstrumentError):
            smu.sweep()
        smu.connect()
        assert smu.sweep(reverse=True).current_a == pytest.approx(expected.current_a)


@every_meter
def test_it_holds_a_cell_until_it_is_told_otherwise(meter):
    with bench(meter, four_wire=True) as (smu, device, heard):
        world, unloaded = device.world, smu.sweep()
        for volts in (0.5, 0.95):
            smu.apply(volts)
            heard.clear()
            assert smu.read() == pytest.approx((volts, world.steady_curve("101")(np.array([volts]))[0]), rel=1e-5)
            assert world.powered and len(heard) == 1
        with pytest.raises(ValueError, match="outside the sweep"):
            smu.apply(1.3)
        assert smu.sweep().current_a == pytest.approx(unloaded.current_a) and not world.powered
        smu.apply(0.9)
        smu.output_off()
        with pytest.raises(InstrumentError, match="no voltage"):
            smu.read()
    assert not world.powered and not world.violations


@every_dialect
@pytest.mark.parametrize("next_step", ["read", "apply"])
def test_a_power_cycle_under_load_is_noticed_and_the_output_stays_off(meter, next_step):
    with bench(meter) as (smu, device, _):
        smu.apply(0.9)
        device.power_on()
        with pytest.raises(InstrumentError) as error:
            smu.read() if next_step == "read" else smu.apply(0.8)
    assert error.value.cause == "settings_lost" and not device.world.powered


@every_dialect
def test_an_inverted_cell_reads_like_any_other(meter):
    def readings(inverted):
        world = lit_world(hysteresis=0.05)
        world.physics = replace(world.physics, min_v=-0.1)
        world.inverted = frozenset({"101"} if inverted else ())
        with bench(meter, world) as (smu, _, _):
            cell = CellMeter(smu, inverted)
            traces = [cell.sweep(), cell.sweep(reverse=True), cell.hold(0.9, 5)]
            found = [cell.short_circuit_a()]
            cell.apply(0.9)
            found += cell.read()
        assert not world.violations and smu.settings == SETTINGS
        return np.concatenate([found, *(np.append(trace.voltage_v, trace.current_a) for trace in traces)])

    assert readings(True) == pytest.approx(readings(False), abs=1e-6)


@needs_pty
@every_dialect
def test_it_works_over_a_serial_line(meter, tmp_path):
    with served(meter.device(lit_world()), resource=f"ASRL{tmp_path}/smu::INSTR") as (link, _):
        (smu := meter.driver(link, SETTINGS)).connect()
        assert smu.sweep().voltage_v.size == 40


@every_dialect
@pytest.mark.parametrize("change", [{"stop_v": 100}, {"points": 3000}, {"nplc": 20}, {"compliance_a": 8}])
def test_impossible_settings_are_refused(meter, change):
    with pytest.raises(ValueError, match="must lie between"):
        meter.driver(Link(""), replace(SETTINGS, **change))


@pytest.mark.parametrize(
    ("driver", "device", "words"),
    [
        (Keithley2410, METERS["2400"].device, "MODEL 2400"),
        (Keithley2400, METERS["2450"].device, "MODEL 2450"),
        (Keithley2450, METERS["2602B"].device, "Model 2602B"),
        (Keithley2450, partial(keithley2450.Keithley2450, language="TSP"), "language TSP"),
        (Keithley2600, partial(keithley2600.Keithley2600, model="2602"), "Model 2602,"),
        (partial(Keithley2600, channel="b"), METERS["2611A"].device, "only the channel"),
    ],
)
def test_the_wrong_meter_is_refused_by_name_and_only_asked_questions(driver, device, words):
    with served(device(lit_world())) as (link, heard):
        link._patience = lambda seconds: 0.3
        with pytest.raises(WrongInstrument, match=words):
            driver(link, SETTINGS).connect()
    assert all(message.endswith("?") for message in heard)


def test_a_current_that_only_a_larger_model_gives_is_refused():
    with pytest.raises(WrongInstrument, match=r"at most 1\.05 A"), bench(METERS["2400"], compliance_a=2):
        pass


def test_one_channel_of_a_2600_holds_a_cell_while_the_other_sweeps_and_reconnects():
    world = lit_world()
    world.add_cells({"102": world.cells["101"]})
    with served(keithley2600.Keithley2600(world, wiring={"a": None, "b": "102"})) as (link, _):
        a, b = Keithley2600(link, SETTINGS, "a"), Keithley2600(link, SETTINGS, "b")
        b.connect()
        b.apply(0.9)
        before = b.read()
        a.connect()
        trace = a.sweep()
        assert b.read() == before and not world.powered
    assert before[1] == pytest.approx(np.interp(0.9, trace.voltage_v, trace.current_a), rel=0.01)
    assert not world.violations
