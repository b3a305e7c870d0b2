"""Simulated OPET boards on one RS-485 bus, after the source of their firmware V1.16A, with its low-current ranges.

A board's tracker takes too many steps for a simulation of months. Between two messages it is therefore followed only
until it has turned round a few times, and is taken to have stayed about there.
"""

import re
from collections.abc import Callable, Mapping
from math import inf
from random import Random

import numpy as np

from sim_instruments.cell import Array
from sim_instruments.faults import Fault
from sim_instruments.output import range_for
from sim_instruments.server import Device
from sim_instruments.world import World

REPLY_S = 0.010
CYCLE_S = 0.025
COMMANDS_IN_A_CYCLE = 4  # of a cycle's five ticks, one is for control
NONE, OPEN_CIRCUIT, SHORT_CIRCUIT, FIXED_VOLTAGE, FIXED_CURRENT, TRACKING = range(6)
OUTPUT_ON, VOLTAGE_BEYOND_RANGE, BIAS_FAULT, NEW_CURVE = 1 << 0, 1 << 2, 1 << 5, 1 << 9
COSINE, FROM_VOC_DOWN = 1, 4
CURVE_UNDER_VOLTAGE = 1 << 5
VOLTAGE_RANGES = (1.0, 4.2, 10.0, 30.0, 100.0)
CURRENT_RANGES = (0.00107, 0.0032, 0.011, 0.032, 0.11, 0.32)
COUNT_V = 6.875e-5  # one count of the converter
COUNTS_IN_RANGE = 61_000
LOWEST_V = -649 * COUNT_V
HIGHEST_V = 4.2
# The tracker's constants, as the EEPROM comes.
LONGEST_STEP_V, SHORTEST_STEP_V, OUT_OF_REACH_V = 200 * COUNT_V, 3 * COUNT_V, 500 * COUNT_V
GROWTH, SHRINKING, TOLERANCE_COUNTS, FIRST_SHARE_OF_VOC = 1.2, 0.6, 300, 0.65
TURNS_FOLLOWED = 6
MOST_STEPS = 300
# Whole numbers: each with its value at power-on, and the bounds to which the firmware clamps it.
COUNTS = {
    "LOAD:MPPT:DELAY": (1, 1, 60_000),
    "IV:POINTS": (100, 3, 250),
    "IV:DELAY": (5, 1, 60_000),
    "IV:MODE": (3, 0, 254),
}
FLOATS = {"LOAD:SETVOLT": 0.0, "LOAD:SETCURR": 0.0, "IV:VOC:MULT": 1.01, "IV:COS:PHASE": 1.57079}
HIGHEST_RANGE = {"RANGE:IDVOLT": 4, "RANGE:IDCURR": 5}


class HillClimber:
    """The firmware's tracker. Its step grows while the power rises, and shrinks when it turns round."""

    def __init__(self, voc_v: float) -> None:
        self.set_v = FIRST_SHARE_OF_VOC * voc_v
        self.direction = 1
        self._step_v = LONGEST_STEP_V
        self._power_w = -inf

    def step(self, volts: float, amps: float, tolerance_w: float) -> None:
        power_w = volts * amps
        if self.set_v > volts + OUT_OF_REACH_V:
            self.set_v, self.direction, self._power_w = 0.9 * volts, -1, power_w
            self._step_v *= GROWTH
        elif power_w > self._power_w + tolerance_w:
            self.set_v += self.direction * self._step_v
            self._step_v, self._power_w = GROWTH * self._step_v, power_w
        else:
            if power_w < self._power_w - tolerance_w:
                self._step_v, self.direction, self._power_w = SHRINKING * self._step_v, -self.direction, power_w
            self.set_v += self.direction * self._step_v
        self._step_v = min(max(self._step_v, SHORTEST_STEP_V), LONGEST_STEP_V)
        if self.set_v < 0:
            self.set_v, self.direction, self._step_v, self._power_w = LONGEST_STEP_V, 1, LONGEST_STEP_V, power_w


class Board:
    """`wants_on` and `wanted_mode` are what it was told. `is_on` and `mode` follow at the next control cycle."""

    def __init__(self, world: World, channel: str, work: Callable[[float], bool]) -> None:
        self.world = world
        self.channel = channel
        self.has_bias_fault = False
        self._work = work
        self.power_on()

    def power_on(self) -> None:
        self.settings: dict[str, float] = {name: default for name, (default, _, _) in COUNTS.items()} | FLOATS
        self.ranges = dict.fromkeys(HIGHEST_RANGE, "auto")
        self.wants_on = self.is_on = self.has_new_curve = self._wants_curve = False
        self.wanted_mode = self.mode = NONE
        self._curve, self._curve_status = np.zeros((250, 2)), 0
        self._climber = HillClimber(0.0)
        self.volts = self.amps = 0.0
        self._cycle_s = self._stepped_s = self.world.now_s()
        self._commands = 0
        self.world.hold(None, channel=self.channel)

    def answer(self, name: str, value: str) -> str:
        """A board's time passes with the clock, and also with the commands, since each takes one of its ticks."""
        self._commands += 1
        is_due = self.world.now_s() >= self._cycle_s + CYCLE_S or self._commands > COMMANDS_IN_A_CYCLE
        if is_due or self._wants_curve:  # no command is taken while a curve is wanted
            self._control()
        fields = self._execute(name, value)
        return "?" if fields is None else "\t".join(fields)

    def _execute(self, name: str, value: str) -> list[str] | None:
        setting, is_query = name.removesuffix("?"), name.endswith("?")
        match name:
            case "READ?":
                self._read()
                analog = self.volts, self.amps, 649.0, 0.0 if self.has_bias_fault else 5.0, 27.0, 28.0
                return [name, str(self._status), *map(_float, analog)]
            case "*SBR?":
                return [name, str(self._status)]
            case "*OPC?":
                return ["1"]
            case "*IDN?":
                return [name, "OPET_R1.4B", "V1.16A-D08M03Y24", "simulated"]
            case "*RST":
                self.power_on()
                return [name, "1"]
            case "OUTP" | "OUTP?" if is_query or value[:1] in ("0", "1"):
                self.wants_on = self.wants_on if is_query else value[0] == "1"
                return [name, str(int(self.wants_on))]
            case "LOAD:MODE" | "LOAD:MODE?":
                self.wanted_mode = self.wanted_mode if is_query else _whole(value) % 256
                return [name, str(self.mode if is_query else self.wanted_mode)]
            case "IV:MEAS":
                self._wants_curve = self.is_on and not self.has_bias_fault
                return [name, str(int(1e3 * self._curve_s) if self._wants_curve else 0)]
            case "IV:DATA?":
                self.has_new_curve = False
                points = self._curve[: int(self.settings["IV:POINTS"])]
                return [name, str(self._curve_status), *map(_float, points.ravel().tolist())]
            case "RANGE:ACTVAL?":
                self._read()
                return [setting, _float(range_for(self.volts, VOLTAGE_RANGES, 1.0)), _float(self._range_a)]
        if setting in HIGHEST_RANGE and (is_query or value[:1].isdigit()):
            if not is_query:
                self.ranges[setting] = "auto" if _whole(value) > HIGHEST_RANGE[setting] else str(_whole(value))
            return [name, self.ranges[setting]]
        if setting in COUNTS:
            if not is_query:
                self.settings[setting] = min(max(_whole(value), COUNTS[setting][1]), COUNTS[setting][2])
            return [name, str(self.settings[setting])]
        if setting in FLOATS:
            if not is_query:
                number = re.match(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", value)
                self.settings[setting] = float(np.float32(number[0])) if number else 0.0
            return [name, _float(self.settings[setting])]
        return None

    @property
    def _status(self) -> int:
        bits = OUTPUT_ON * self.is_on | NEW_CURVE * self.has_new_curve | BIAS_FAULT * self.has_bias_fault
        return bits | VOLTAGE_BEYOND_RANGE * (self.volts <= LOWEST_V)

    @property
    def _range_a(self) -> float:
        return range_for(self.amps, CURRENT_RANGES, 1.0)

    @property
    def _curve_s(self) -> float:
        delay_ms = self.settings["IV:DELAY"]
        return 1e-3 * (self.settings["IV:POINTS"] * (delay_ms + 1.32) + 200 + 4 * (3 * delay_ms + 50))

    @property
    def _set_v(self) -> float | None:
        """None is open circuit. A fixed current is simulated only as none."""
        if not self.is_on or self.has_bias_fault:
            return None
        voltages = {SHORT_CIRCUIT: 0.0, FIXED_VOLTAGE: self.settings["LOAD:SETVOLT"], TRACKING: self._climber.set_v}
        return voltages.get(self.mode)

    def _control(self) -> None:
        self._commands, self._cycle_s = 0, self.world.now_s()
        if self.wants_on and self._wants_curve:
            self._take_curve()
        elif self.wants_on and not NONE < self.wanted_mode <= TRACKING:
            self.wants_on, self.wanted_mode = False, NONE
        self._wants_curve = False
        mode = self.wanted_mode if self.wants_on else NONE
        if mode == TRACKING and self.mode != TRACKING:
            self._climber = HillClimber(_open_circuit_v(self.world.stepper(self.channel)))
            self._stepped_s = self.world.now_s()
        has_changed, self.is_on, self.mode = mode != self.mode, self.wants_on, mode
        if mode == TRACKING and not self.has_bias_fault:
            has_changed |= self._track()
        if has_changed or mode == FIXED_VOLTAGE or self.has_bias_fault:
            self.world.hold(self._set_v, channel=self.channel, by_load=True)

    def _track(self) -> bool:
        """Catch up with the clock. Returns whether any step was due."""
        step_s, now_s = CYCLE_S * self.settings["LOAD:MPPT:DELAY"], self.world.now_s()
        steps = int((now_s - self._stepped_s) / step_s)
        if not steps:
            return False
        self._stepped_s += steps * step_s
        stepper, climber, turns = self.world.stepper(self.channel), self._climber, 0
        noise = Random(f"{self.world.physics.seed} {self.channel} {self.world.elapsed_s():.3f}")
        tolerance_w = TOLERANCE_COUNTS * COUNT_V * self._range_a / COUNTS_IN_RANGE
        for _ in range(min(steps, MOST_STEPS)):
            volts, amps, direction = climber.set_v, -stepper(climber.set_v, step_s), climber.direction
            if amps <= 0:
                volts, amps = _open_circuit_v(stepper), 0.0
            climber.step(volts, amps * noise.gauss(1.0, 0.05 * self.world.physics.noise), tolerance_w)
            turns += climber.direction != direction
            if turns >= TURNS_FOLLOWED:
                break
        return True

    def _read(self) -> None:
        set_v = self._set_v
        if set_v is None and (forced_v := self.world.main_meter_v(self.channel)) is not None:
            self.volts, self.amps = max(forced_v, LOWEST_V), 0.0
            return
        volts, amps = self._loaded(np.array([HIGHEST_V if set_v is None else max(set_v, 0.0)]), 0.0)
        self.volts, self.amps = float(volts[0]), float(amps[0])

    def _take_curve(self) -> None:
        """From 0 V to just past the Voc that it has first measured, or the other way."""
        points, mode = int(self.settings["IV:POINTS"]), int(self.settings["IV:MODE"])
        shares = np.linspace(0, 1, points)
        shares = np.sin(shares * np.pi / 2) if mode & COSINE else shares
        stepper, settling_s = self.world.stepper(self.channel), 1e-3 * (3 * self.settings["IV:DELAY"] + 50)
        voc_v = _open_circuit_v(stepper)
        stepper(0.0, settling_s)  # it chooses its current range at short circuit
        set_v = self.settings["IV:VOC:MULT"] * max(voc_v, 0.0) * (shares[::-1] if mode & FROM_VOC_DOWN else shares)
        stepper(float(set_v[0]), settling_s)
        self._curve[:points] = np.column_stack(self._loaded(set_v, 1e-3 * (self.settings["IV:DELAY"] + 1.32)))
        self._curve_status = CURVE_UNDER_VOLTAGE * (voc_v <= LOWEST_V)
        self.has_new_curve = True
        self._work(self._curve_s)

    def _loaded(self, set_v: Array, point_s: float) -> tuple[Array, Array]:
        """Voltages and delivered currents. A board drives no current, so the cell never goes past Voc."""
        world = self.world
        sign = -1 if self.channel in world.inverted else 1  # a board has leads of its own, the right way round
        within_reach = np.minimum(set_v, HIGHEST_V / 3)
        direction = int(np.sign(set_v[-1] - set_v[0]))
        curve, noise = world.measure(sign * within_reach, sign * direction, 0.0, point_s, self.channel)
        amps = -sign * (curve(sign * within_reach) + noise)
        is_open = amps <= 0
        if not is_open.any():
            return set_v, amps
        rising = np.argsort(set_v)
        if is_open[rising[0]]:
            voc_v = _open_circuit_v(world.stepper(self.channel))
        else:
            first = int(is_open[rising].argmax())
            around = rising[[first, first - 1]]
            voc_v = float(np.interp(0.0, amps[around], set_v[around]))
        return np.where(is_open, voc_v, set_v), np.where(is_open, 0.0, amps)


class OpetBus(Device):
    """`channels` has the channel of each board's cell, by address. A board ignores what is not addressed to it.

    A link fault whose target is "tracker" and a channel, as in "tracker 101", strikes that channel's board alone.
    """

    message_end = re.compile(rb"\n")

    def __init__(self, world: World, channels: Mapping[int, str]) -> None:
        super().__init__(world)
        self.boards = {address: Board(world, channel, self._take) for address, channel in channels.items()}
        self._cycled: list[Fault] = []

    def power_on(self) -> None:
        for board in self.boards.values():
            board.power_on()

    def worth_spoiling(self, reply: str) -> bool:
        return reply.startswith(("READ?", "IV:DATA?"))

    def handle(self, message: str) -> str | None:
        board = self.boards.get(ord(message[0]) - 64) if message[1:2] == "#" else None
        if board is None or (self.world.faults and self._is_cut_off(board)):
            return None
        name, _, value = message[2:].partition("\t")
        self._take(REPLY_S)
        if len(name) > 20 or len(value) > 100:
            return "ERR_ADR!" if len(name) > 20 else "ERR_VAL!"
        with self.world.lock:
            return board.answer(name, value)

    def _take(self, seconds: float) -> bool:
        return self.work(seconds)

    def _is_cut_off(self, board: Board) -> bool:
        now_s = self.world.elapsed_s()
        own = [fault for fault in self.world.faults if fault.target == f"tracker {board.channel}"]
        for fault in own:
            if fault.kind == "power_cycle" and fault.at_s <= now_s and not fault.spent and fault not in self._cycled:
                self._cycled.append(fault)
                board.power_on()
        active = [fault for fault in own if fault.is_active(now_s)]
        for fault in active:
            fault.spent = fault.once
        return bool(active)


def _open_circuit_v(stepper: Callable[[float, float], float]) -> float:
    """By halving, to one count. A cell that is dark, or off its contacts, reads about 0 V."""
    if abs(stepper(0.0, 0.0)) < 1e-9:
        return 0.0
    low_v, high_v = LOWEST_V, HIGHEST_V / 2
    while high_v - low_v > COUNT_V:
        middle_v = (low_v + high_v) / 2
        low_v, high_v = (middle_v, high_v) if stepper(middle_v, 0.0) < 0 else (low_v, middle_v)
    return low_v


def _whole(text: str) -> int:
    """As C reads it: the digits that it begins with, or 0."""
    digits = re.match(r"[+-]?\d+", text)
    return int(digits[0]) if digits else 0


def _float(value: float) -> str:
    """The firmware asks avr-libc for five decimals, and for a sign even if that is a plus."""
    return f"{value:+.5e}"
