"""OPET: open hardware with one board for each cell, and up to 32 boards on one RS-485 bus."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from math import isclose
from typing import TypeVar

import numpy as np

from drivers.errors import InstrumentError
from drivers.link import Framing, Link
from drivers.roles import SweepingTracker, SweepSettings, Trace

BOARDS = 32
FIRST_ADDRESS = ord("@")
BOARDS_GREETED = 4  # at each connection, at most: a silent board costs a timeout
CYCLE_S = 0.025  # a board acts on a command at its next control cycle
CYCLES_WAITED = 10
OPEN_CIRCUIT, FIXED_VOLTAGE, TRACKING = 1, 3, 5  # load modes
AUTOMATIC_RANGE = 255
EXTRA_VOLTAGE_READING, FROM_VOC_DOWN = 2, 4  # bits of IV:MODE. Without the bit 1, points are evenly spaced.
PAST_VOC = 1.01
MOST_POINTS = 250
BYTES_PER_POINT = 2 * 13
OUTPUT_ON, NEW_CURVE = 1 << 0, 1 << 9
# The bits of the status word under which a board does not load its cell, or reads it wrongly.
FAULTS = {
    1 << 1: "it is in calibration mode",
    1 << 2: "the voltage is outside its range: check the cell's polarity",
    1 << 3: "the current is outside its range",
    1 << 4: "too much current has tripped its bypass",
    1 << 5: "its bias supply is at fault",
    3 << 6: "it is too hot or too cold",
}
CURVE_CUT_SHORT, CURVE_BEYOND_RANGE = 0b110, 0b1101_0001  # bits of a curve's status
NUMBER = re.compile(r"[ +-]?\d\.\d{5}[Ee][+-]\d\d")
Result = TypeVar("Result")


class Opet(SweepingTracker):
    """OPET boards. Each tracks and sweeps its own cell, and can only take current from it.

    A reply names no board, so a late one could pass for another board's. Nothing is therefore believed until a
    further question has got its own answer. That question is a number which the board echoes, new each time.

    Parameters
    ----------
    link : Link
    channels : sequence of str
        The channels in use. Without `boards`, they are the boards' addresses.
    boards : mapping of str to int, optional
        The address of each channel's board, from 0 to 31.
    step_s : float
        The time between two steps of a board's tracker, in s. Shorter steps mislead it on cells with slow ions.

    References
    ----------
    NREL, OPET firmware V1.16A and its manual, https://github.com/NREL/opet-firmware.
    """

    identity_pattern = r"^\*IDN\?\tOPET"
    framing = Framing(baud=200_000, reply_end="\n")

    def __init__(
        self, link: Link, channels: Sequence[str], boards: Mapping[str, int] | None = None, step_s: float = 10.0
    ) -> None:
        super().__init__(link, channels if boards is None else list(boards))
        self.boards = {str(address): address for address in range(BOARDS)} if boards is None else dict(boards)
        if wrong := [channel for channel in self.channels if not 0 <= self.boards.get(channel, -1) < BOARDS]:
            example = f'boards = {{ "{wrong[0]}" = 0 }}'
            raise ValueError(f"channel {wrong[0]} needs a board with an address from 0 to 31, as in {example}")
        if not self.channels or len(set(self.boards.values())) < len(self.boards):
            raise ValueError("boards must give each channel a board of its own")
        if not 1 <= round(step_s / CYCLE_S) <= 60_000:
            raise ValueError("step_s must lie between 0.025 and 1500")
        self._cycles_per_step = round(step_s / CYCLE_S)
        self._settling_s = 1.0  # how long a board waits before it reads Voc, which follows from its last sweep
        self._to_greet = list(self.channels)
        self._echoes = 0
        self._is_in_step = False
        self._owing: set[str] = set()  # channels whose boards may still send a reading that has not been confirmed

    def ask_identity(self) -> str:
        """The name of one board that answers. The others need not: a board that is silent costs only its own cell."""
        errors = []
        for channel in self._to_greet[:BOARDS_GREETED]:
            try:
                identity = self.link.query_until(self._request(channel, "*IDN?"), self.recognises)
            except InstrumentError as error:
                errors.append(error)
                self._to_greet.append(self._to_greet.pop(0))
                continue
            if not self.recognises(identity):
                self._require_identity(identity.replace("\t", " "))
            return " ".join(identity.split("\t")[1:3])
        raise errors[0]

    def configure(self) -> None:
        self._is_in_step = False

    def reaches(self, channel: str) -> bool:
        return channel in self.boards

    def sense_v(self, channel: str) -> float:
        return float(self._confirmed(channel, partial(self._reading, channel))[1])

    def describe(self, channel: str) -> str:
        def ask() -> str:
            name = " ".join(self._ask(channel, "*IDN?")[:2])
            top_v, top_a = self._numbers(self._ask(channel, "RANGE:ACTVAL?"), 2)
            return f"board {self.boards[channel]}, {name}, on its ranges of {top_v:g} V and {1e3 * top_a:g} mA"

        return self._confirmed(channel, ask)

    def hold(self, channel: str, voltage_v: float | None) -> None:
        if voltage_v is not None and voltage_v < 0:
            raise ValueError("a board cannot hold a cell below 0 V")
        if channel not in self.channels:  # another campaign's, which `release_all` must not miss
            self.channels.append(channel)

        def switch_on() -> None:
            if voltage_v is None:
                self._set(channel, "LOAD:MPPT:DELAY", self._cycles_per_step)
            else:
                self._set(channel, "LOAD:SETVOLT", voltage_v)
            self._switch_on(channel, TRACKING if voltage_v is None else FIXED_VOLTAGE)

        self._confirmed(channel, switch_on)

    def release(self, channel: str) -> None:
        self._confirmed(channel, partial(self._switch, channel, on=False))

    def read(self, channels: Sequence[str]) -> dict[str, tuple[float, float] | InstrumentError]:
        replies: dict[str, list[str]] = {}
        if channels and self._is_in_step and not self._owing:
            # One echo vouches for the whole poll: a stray reply anywhere in it would still be ahead of that echo.
            with suppress(InstrumentError):
                replies = self._in_step(channels[-1], lambda: {each: self._reading(each) for each in channels})
                self._owing.clear()
        found: dict[str, tuple[float, float] | InstrumentError] = {}
        for channel in channels:
            try:
                fields = replies.get(channel) or self._confirmed(channel, partial(self._reading, channel))
                found[channel] = self._point(channel, fields)
            except InstrumentError as error:
                found[channel] = error
        return found

    def sweep(self, channel: str, settings: SweepSettings, reverse: bool = False) -> Trace:
        points, delay_ms = min(settings.points, MOST_POINTS), _delay_ms(settings)
        self._settling_s = max(self._settling_s, 3e-3 * delay_ms + 0.1)

        def take() -> list[str]:
            self._set(channel, "IV:POINTS", points)
            self._set(channel, "IV:DELAY", delay_ms)
            self._set(channel, "IV:MODE", EXTRA_VOLTAGE_READING | FROM_VOC_DOWN * reverse)
            self._set(channel, "IV:VOC:MULT", PAST_VOC)
            self._switch_on(channel, OPEN_CIRCUIT)
            # Without a new curve a board sends its old one, so the mark of a new one must be seen to come.
            if self._status(channel) & NEW_CURVE:
                self._ask(channel, "IV:DATA?", reply_bytes=MOST_POINTS * BYTES_PER_POINT)
            if self._ask(channel, "IV:MEAS") == ["0"]:
                self._raise_faults(channel, self._status(channel))
                raise self.lost(f"board {self.boards[channel]} refuses to sweep")
            # A board takes no further command until its curve is done.
            if not self._status(channel, busy_s=self.sweep_seconds(settings)) & NEW_CURVE:
                raise self.lost(f"board {self.boards[channel]} has not finished its sweep")
            fields = self._ask(channel, "IV:DATA?", reply_bytes=points * BYTES_PER_POINT)
            self._switch(channel, on=False)
            return fields

        word, *fields = self._confirmed(channel, take)
        voltage_v, delivered_a = np.array(self._numbers(fields, 2 * points)).reshape(points, 2).T
        status = self._word(word)
        if status & CURVE_CUT_SHORT:
            raise InstrumentError("refused", f"{self._name(channel)} broke off its sweep, for heat or its bias supply")
        return Trace(
            voltage_v=voltage_v,
            current_a=-delivered_a,
            time_s=1e-3 * delay_ms * np.arange(1.0, points + 1),  # nominal: a board sends no times
            status=np.full(points, status, np.uint32),
            clipped=np.full(points, bool(status & CURVE_BEYOND_RANGE)),
        )

    def sweep_seconds(self, settings: SweepSettings) -> float:
        # Around the points, a board waits four times for three delays and 50 ms.
        return 1e-3 * (settings.points + 12) * (_delay_ms(settings) + 2) + 0.5

    def _switch_on(self, channel: str, mode: int) -> None:
        for name in ("RANGE:IDVOLT", "RANGE:IDCURR"):
            if (kept := self._ask(channel, name, AUTOMATIC_RANGE)) != ["auto"]:
                raise self.garbled("\t".join(kept))
        self._set(channel, "LOAD:MODE", mode)  # first: in the mode that a board wakes in, its output will not stay on
        self._switch(channel, on=True)

    def _switch(self, channel: str, on: bool) -> None:
        """The echo only says that the board has heard. Its status says that it has acted."""
        self._set(channel, "OUTP", int(on))
        for _ in range(CYCLES_WAITED):
            self.link.pause(CYCLE_S)
            # Before it tracks, a board finds Voc, and waits for that as it would within a sweep.
            if bool(self._status(channel, busy_s=self._settling_s * on) & OUTPUT_ON) == on:
                return
        raise self.lost(f"the output of board {self.boards[channel]} does not switch {'on' if on else 'off'}")

    def _reading(self, channel: str) -> list[str]:
        self._owing.add(channel)
        fields = self._ask(channel, "READ?")
        self._numbers(fields[1:7], 6)
        return fields

    def _point(self, channel: str, fields: list[str]) -> tuple[float, float]:
        status = self._word(fields[0])
        self._raise_faults(channel, status)
        if not status & OUTPUT_ON:
            raise self.lost(f"the output of board {self.boards[channel]} is off, as after a power cut")
        return float(fields[1]), -float(fields[2])

    def _raise_faults(self, channel: str, status: int) -> None:
        if faults := [text for bits, text in FAULTS.items() if status & bits]:
            raise InstrumentError("refused", f"{self._name(channel)}: {faults[0]}")

    def _confirmed(self, channel: str, work: Callable[[], Result]) -> Result:
        """Work with one board, and a second try if that board then answers."""
        with suppress(InstrumentError):
            if self._is_in_step and channel not in self._owing:
                return self._in_step(channel, work)
        self._is_in_step = False
        self._echo(channel, skipping=True)
        return self._in_step(channel, work)

    def _in_step(self, channel: str, work: Callable[[], Result]) -> Result:
        """The work's result, if the very next reply is the echo that this channel's board is then asked for."""
        self._is_in_step = False
        result = work()
        self._echo(channel, skipping=False)
        self._is_in_step = True
        return result

    def _echo(self, channel: str, skipping: bool) -> None:
        """Have a board echo a new number: the set point of a mode that is never used, and less than 10 µA."""
        self._echoes = self._echoes % 9999 + 1
        number = f"{1e-9 * self._echoes:.5E}"
        request = self._request(channel, f"LOAD:SETCURR\t{number}")

        def is_echo(reply: str) -> bool:
            return reply.startswith("LOAD:SETCURR\t") and reply.upper().endswith(number)

        with self._naming(channel):
            reply = self.link.query_until(request, is_echo) if skipping else self.link.query(request)
        if not is_echo(reply):
            raise self.garbled(reply)
        self._owing.discard(channel)  # a board answers in order

    def _status(self, channel: str, busy_s: float = 0.0) -> int:
        return self._word("\t".join(self._ask(channel, "*SBR?", busy_s=busy_s)))

    def _set(self, channel: str, name: str, value: float) -> None:
        kept = "\t".join(self._ask(channel, name, value))
        if not isclose(self.number(kept), value, rel_tol=1e-4):
            raise self.lost(f"board {self.boards[channel]} keeps {kept} for {name}, not {value:g}")

    def _ask(
        self, channel: str, name: str, value: float | None = None, busy_s: float = 0.0, reply_bytes: int = 200
    ) -> list[str]:
        """The reply's values. They follow the command's name, whose question mark the firmware may drop."""
        request = self._request(channel, name if value is None else f"{name}\t{value:g}")
        with self._naming(channel):
            reply = self.link.query(request, busy_s=busy_s, reply_bytes=reply_bytes)
        echoed, *fields = reply.split("\t")
        if echoed not in (name, name.removesuffix("?")) or not fields or not reply.isascii():
            raise self.garbled(reply)
        return fields

    @contextmanager
    def _naming(self, channel: str) -> Iterator[None]:
        try:
            yield
        except InstrumentError as error:
            if error.cause != "timeout":
                raise
            raise InstrumentError("timeout", f"{self._name(channel)} does not answer") from None

    def _request(self, channel: str, command: str) -> str:
        return f"{chr(FIRST_ADDRESS + self.boards[channel])}#{command}"

    def _name(self, channel: str) -> str:
        return f"board {self.boards[channel]} at {self.link.resource}"

    def _word(self, text: str) -> int:
        if not (text.isascii() and text.isdecimal()):
            raise self.garbled(text)
        return int(text)

    def _numbers(self, fields: Sequence[str], count: int) -> list[float]:
        """There is no checksum, so each number must have the firmware's very form."""
        if len(fields) != count or not all(map(NUMBER.fullmatch, fields)):
            raise self.garbled("\t".join(fields))
        return [float(field) for field in fields]


def _delay_ms(settings: SweepSettings) -> int:
    """A board cannot integrate over cycles of the mains, so it waits that long. That keeps the scan rate."""
    return min(max(round(1e3 * settings.delay_s + 20 * settings.nplc), 1), 19_999)
