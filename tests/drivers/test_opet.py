"""The OPET driver against the simulated boards, and those boards against the firmware's source, on the wire."""

from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis import iv_metrics
from drivers import InstrumentError, Link, SweepSettings
from drivers.opet import Opet
from sim_instruments.faults import Fault
from sim_instruments.in_process import InProcessVisa, MemoryPort
from sim_instruments.opet import OpetBus
from sim_instruments.realistic_cell import Ions, RealisticCell
from sim_instruments.server import Server
from sim_instruments.world import Physics, World
from tests.instruments import needs_pty, plain_visa, served

VOLTS = np.linspace(0, 1.2, 1201)
SWEEP = SweepSettings(-0.1, 1.25, points=60, nplc=1, compliance_a=0.02)


def bus_of(count=3, ions=Ions(), noise=0.002):  # noqa: B008
    """Each cell has its own area, so that a current tells whose it is."""
    clock = SimpleNamespace(now_s=0.0)
    cells = {str(number): RealisticCell(1e6, 0.1 * 1.3**number, ions=ions) for number in range(count)}
    world = World(lambda: clock.now_s, cells, physics=Physics(noise=noise), lamp_suns=1.0)
    world.restart()
    return OpetBus(world, {int(channel): channel for channel in cells}), clock


@contextmanager
def driven(bus, **options):
    with served(bus, "tracker") as (link, heard):
        (tracker := Opet(link, list(bus.world.cells), **options)).connect()
        yield tracker, heard


def peak_w(world, channel):
    return max(-VOLTS * world.steady_curve(channel)(VOLTS))


def test_the_boards_answer_as_the_firmware_does():
    dialogue = [
        ("A#*IDN?", "*IDN?\tOPET_R1.4B\tV1.16A-D08M03Y24\tsimulated"),
        ("A#*OPC?", "1"),
        ("A#outp?", "?"),
        ("A#" + "X" * 21, "ERR_ADR!"),
        ("A#IV:POINTS\t999", "IV:POINTS\t250"),
        ("A#IV:PHASE\t1", "?"),
        ("A#RANGE:IDCURR\tauto", "?"),
        ("A#RANGE:IDCURR\t6", "RANGE:IDCURR\tauto"),
        ("A#LOAD:SETVOLT\t0.9", "LOAD:SETVOLT\t+9.00000e-01"),
        ("A#IV:MEAS", "IV:MEAS\t0"),
        ("A#OUTP\t1", "OUTP\t1"),
        ("A#OUTP?", "OUTP?\t0"),  # in mode 0 it does not stay on
        ("A#LOAD:MODE\t5", "LOAD:MODE\t5"),
        ("A#LOAD:MODE?", "LOAD:MODE?\t0"),  # the mode in force, and the output is off
        ("A#OUTP\t1", "OUTP\t1"),
        ("A#LOAD:MODE?", "LOAD:MODE?\t5"),
        ("@#*SBR?", "*SBR?\t0"),
        ("A#IV:POINTS\t1", "IV:POINTS\t3"),
        ("A#IV:MEAS", "IV:MEAS\t478"),
        ("A#*SBR?", "*SBR?\t513"),
    ]
    bus, clock = bus_of()
    with plain_visa(bus) as session:
        for request, reply in dialogue:
            clock.now_s += 0.03
            assert session.query(request) == reply
        session.write("Z#*IDN?")  # nobody has that address
        assert session.query("A#IV:DATA?") == session.query("A#IV:DATA?")
        assert session.query("A#*SBR?") == "*SBR?\t1"


def test_each_board_finds_its_cells_peak_and_lets_go():
    bus, clock = bus_of()
    with driven(bus) as (tracker, heard):
        for channel in tracker.channels:
            tracker.hold(channel, None)
        for _ in range(4):
            clock.now_s += 600
            heard.clear()
            found = tracker.read(tracker.channels)
        assert len(heard) == 3 + 1
        for channel, (voltage_v, current_a) in found.items():
            assert -voltage_v * current_a == pytest.approx(peak_w(bus.world, channel), rel=0.01)
        tracker.release_all()
        assert not any(board.is_on for board in bus.boards.values())


def test_a_board_drives_no_current_in_the_dark_and_finds_the_peak_again():
    bus, clock = bus_of(1)
    with driven(bus) as (tracker, _):
        tracker.hold("0", None)
        for suns in (1.0, 0.0, 1.0):
            bus.world.lamp_suns = suns
            clock.now_s += 3600
            voltage_v, current_a = tracker.read(["0"])["0"]
            assert -voltage_v * current_a == pytest.approx(suns * peak_w(bus.world, "0"), rel=0.02, abs=1e-6)
            assert current_a <= 0


@pytest.mark.parametrize("reverse", [False, True])
def test_a_sweep_gives_the_cells_figures(reverse):
    bus, _ = bus_of(ions=None)
    with driven(bus) as (tracker, _):
        trace = tracker.sweep("1", SWEEP, reverse)
    found = iv_metrics(trace.voltage_v, trace.current_a, 0.13, sign="load", clipped=trace.clipped)
    assert found.status == "ok" and found.pmp_w == pytest.approx(peak_w(bus.world, "1"), rel=0.01)
    assert found.voc_v == pytest.approx(np.interp(0, bus.world.steady_curve("1")(VOLTS), VOLTS), abs=0.003)
    assert (trace.voltage_v[0] > trace.voltage_v[-1]) == reverse and not bus.boards[1].is_on


def test_an_old_curve_never_passes_for_a_new_one():
    bus, _ = bus_of(1)
    board = bus.boards[0]
    with driven(bus) as (tracker, _):
        tracker.sweep("0", SWEEP)
        board.has_new_curve = True  # as after a kill between a sweep and its transfer
        board._take_curve = lambda: None  # as when a fault cancels a sweep that was accepted
        with pytest.raises(InstrumentError, match="not finished"):
            tracker.sweep("0", SWEEP)


def test_a_board_that_has_lost_power_or_its_bias_or_is_silent_costs_only_its_own_cell():
    bus, _ = bus_of(4)
    with in_process(bus) as tracker:
        for channel in tracker.channels:
            tracker.hold(channel, 0.5)
        bus.boards[1].power_on()
        bus.boards[2].has_bias_fault = True
        del bus.boards[0]
        tracker.connect()
        found = tracker.read(tracker.channels)
    assert [found[channel].cause for channel in "012"] == ["timeout", "settings_lost", "refused"]
    assert "board 0" in str(found["0"]) and "bias" in str(found["2"]) and found["3"][0] == pytest.approx(0.5)


@contextmanager
def in_process(bus):
    """Timeouts take no time here."""
    server = Server("tracker", bus, MemoryPort(), skip=lambda seconds: None)
    link = Link(server.port.resource, library=InProcessVisa(), pause=lambda seconds: None)
    (tracker := Opet(link, list(bus.world.cells))).connect()
    yield tracker
    link.close()


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    late=st.dictionaries(st.integers(0, 30), st.integers(1, 12), max_size=3),
    silent=st.sets(st.integers(0, 4), max_size=2),
)
def test_no_reading_is_filed_under_another_cell_however_late_a_reply_comes(late, silent):
    """`late` holds a message's reply back for so many further messages. Some boards fall silent meanwhile."""
    bus, _ = bus_of(5, ions=None, noise=0.0)
    true_a = {channel: float(bus.world.steady_curve(channel)(np.array([0.5]))[0]) for channel in bus.world.cells}
    with in_process(bus) as tracker:
        for channel in tracker.channels:
            tracker.hold(channel, 0.5)
        handle, held_back, count = bus.handle, {}, iter(range(10_000))

        def unruly(message):
            number, address = next(count), ord(message[0]) - 64
            # A board that owes a reply takes no further message.
            is_mute = (address in silent and number > 3) or address in held_back
            reply = None if is_mute else handle(message)
            if reply and number in late:
                held_back[address], reply = (number + late[number], reply), None
            due = [held_back.pop(each)[1] for each, (at, _) in list(held_back.items()) if at <= number]
            return "\n".join(filter(None, [*due, reply])) or None

        bus.handle = unruly
        for _ in range(12):
            found = tracker.read(tracker.channels)
            read_a = {channel: point[1] for channel, point in found.items() if isinstance(point, tuple)}
            assert read_a == pytest.approx({channel: true_a[channel] for channel in read_a}, rel=1e-4)
    assert set(read_a) == {channel for channel in true_a if int(channel) not in silent}


@pytest.mark.parametrize("kind", ["timeout", "late_reply", "garbled_reply"])
def test_one_spoilt_reply_costs_nothing(kind):
    bus, _ = bus_of()
    with in_process(bus) as tracker:
        tracker.hold("1", 0.5)
        bus.world.faults += [Fault(kind, 0, target="tracker")]
        assert tracker.read(["1"])["1"][0] == pytest.approx(0.5) and bus.world.faults[0].spent
        bus.world.faults += [Fault(kind, 0, target="tracker")]
        assert tracker.sweep("2", SWEEP).voltage_v.size == 60 and bus.world.faults[1].spent


@needs_pty
def test_it_works_on_a_serial_port_and_names_each_board(tmp_path):
    bus, _ = bus_of()
    with served(bus, "tracker", f"ASRL{tmp_path}/bus::INSTR") as (link, _):
        (tracker := Opet(link, [], boards={"A": 2})).connect()
        tracker.hold("A", 0.5)
        assert tracker.describe("A") == "board 2, OPET_R1.4B V1.16A-D08M03Y24, on its ranges of 1 V and 11 mA"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "channel 101 needs a board"),
        ({"boards": {"101": 32}}, "from 0 to 31"),
        ({"boards": {"101": 1, "102": 1}}, "a board of its own"),
        ({"boards": {"101": 1}, "step_s": 0}, "step_s"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        Opet(Link(""), ["101"], **options)
