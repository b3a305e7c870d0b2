"""The Keithley 2450 and 2460 SourceMeters, in their own SCPI."""

from typing import ClassVar

import numpy as np

from drivers.errors import InstrumentError, WrongInstrument
from drivers.roles import Trace
from drivers.source_meter import BYTES_PER_POINT, RELAY_SETTLING_S, Guard, MeterModel, ScpiMeter, VoltageRun

BUFFER = '"defbuffer1"'  # always the same one: buffers that a driver makes fill the instrument's memory
LIMITED = 32  # in the source status
CURRENT_RANGES_A = (1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1, 4, 5, 7)
PROTECTION_STEPS_V = (2, 5, 10, 20, 40)
SHORTEST_DELAY_S = 50e-6  # other than none


class Keithley2450(ScpiMeter):
    """A Keithley 2450 or 2460 whose command set is SCPI.

    Parameters
    ----------
    link : Link
    settings : SweepSettings
    terminals : {"front", "rear"}

    References
    ----------
    Keithley, Model 2450 Reference Manual, 2450-901-01 Rev. B, and Model 2461 Reference Manual, 2461-901-01 Rev. A.
    """

    identity_pattern = r"^KEITHLEY.*,\s*MODEL 24[56]0"
    models: ClassVar = {"2450": MeterModel((2, 20), 1.05), "2460": MeterModel((2, 7, 10, 20), 7)}
    dead_socket_ports: ClassVar = {5025: 5030}
    _off_state = Guard(":OUTP:VOLT:SMOD", "HIMP")  # each source function has its own
    _read_query = f":READ? {BUFFER},SOUR,READ"
    _read_columns = 2

    def _reset(self) -> None:
        language = self.link.query("*LANG?")
        if language in ("TSP", "SCPI2400"):
            raise WrongInstrument(wrong_language(self.link.resource, language))
        if language != "SCPI":
            raise self.garbled(language)
        super()._reset()

    @property
    def _range_a(self) -> float:
        # A fixed range takes no limit under 10.6 % of it, so the range below serves up to there.
        return next(top for top in CURRENT_RANGES_A if self.settings.compliance_a <= 1.06 * top)

    @property
    def _limit_a(self) -> float:
        return min(self.settings.compliance_a, round(1.05 * self._range_a, 12))

    def _limits(self) -> list[Guard]:
        return [
            Guard(":SOUR:FUNC", "VOLT"),
            Guard(":SOUR:VOLT:RANG", self._range_v, tolerance=0.06),
            Guard(":SOUR:VOLT:ILIM", self._limit_a),
        ]

    def _guards(self) -> list[Guard]:
        return [
            self._off_state,
            *self._limits(),
            Guard(":SENS:CURR:RSEN", int(self.settings.four_wire)),
            Guard(":SOUR:VOLT:READ:BACK", 1),  # else the voltage is the one that was set, which is wrong at the limit
        ]

    def _set_up(self) -> None:
        self.ask(f':ROUT:TERM {self._terminals};:SENS:FUNC "CURR";{self._setting(self._guards())}')
        try:
            self.ask(f":SOUR:VOLT:PROT PROT{next(step for step in PROTECTION_STEPS_V if step > self._peak_v)}")
        except InstrumentError as error:
            if error.cause != "refused":  # the fixed range is the guard, and this is one more where it is taken
                raise

    def _run(self, run: VoltageRun, busy_s: float) -> Trace:
        delay_s = run.delay_s if run.delay_s >= SHORTEST_DELAY_S else 0
        # Once, on the fixed range, going on at the current limit (by default that ends a sweep), and one way only.
        self._prepare(
            self._fixed_range(),
            f":SOUR:SWE:VOLT:LIN {run.first_v},{run.last_v},{run.points},{delay_s},1,FIX,OFF,OFF,{BUFFER}",
        )
        sweep = f":TRAC:CLE {BUFFER};:INIT;*WAI;:OUTP OFF;:TRAC:ACT? {BUFFER}"
        taken = self._after_settling(run.first_v, sweep, busy_s)
        if self.number(taken) != run.points:
            raise self.lost(f"the sweep ended after {taken} of {run.points} points")
        reply = self.link.query(
            f":TRAC:DATA? 1,{run.points},{BUFFER},SOUR,READ,REL,SOURSTAT", reply_bytes=run.points * BYTES_PER_POINT
        )
        voltage_v, current_a, time_s, words = self._columns(reply, run.points, 4)
        status = self._status_words(words)
        # The manual gives that bit for TSP only, so the current itself is a second witness.
        clipped = (status & LIMITED > 0) | (np.abs(current_a) >= 0.999 * self._limit_a)
        return Trace(voltage_v, current_a, time_s, status, clipped)

    def _current_at_zero(self) -> float:
        self._prepare(":SENS:CURR:RANG:AUTO ON")
        return self.number(self._after_settling(0, f":READ? {BUFFER},READ;:OUTP OFF", 2 * self._point_s(0)))

    def _switch_on_at(self, voltage_v: float) -> None:
        self._prepare(self._fixed_range())
        self._send_and_confirm(self._switching_on(voltage_v), [Guard(":OUTP", 1), self._off_state])
        self.link.pause(RELAY_SETTLING_S)

    def _fixed_range(self) -> str:
        return f":SENS:CURR:RANG {self._range_a}"

    def _prepare(self, current_range: str, *further: str) -> None:
        """A change of range can move the limit with only a warning, so the limit is set after it."""
        limit = self._setting(self._limits()[-1:])
        commands = [current_range, limit, f":SENS:CURR:NPLC {self.settings.nplc}", *further]
        self._send_and_confirm(";".join(commands), self._guards())

    def _switching_on(self, voltage_v: float) -> str:
        # Not the off state: its loss is what shows that the instrument has forgotten the rest.
        return f"{self._setting(self._limits())};:SOUR:VOLT {voltage_v};:OUTP ON"

    def _after_settling(self, voltage_v: float, commands: str, busy_s: float) -> str:
        """The answer to the commands' one query. A reading is thrown away first, while the output relay settles."""
        reply = self.link.query(f"{self._switching_on(voltage_v)};:READ? {BUFFER},READ;{commands}", busy_s=busy_s)
        if reply.count(";") != 1:
            raise self.garbled(reply)
        return reply.partition(";")[2]


def wrong_language(resource: str, language: str) -> str:
    return (
        f"the source meter at {resource} is set to the command language {language}: choose SCPI on its panel under "
        "Menu, System, Settings, Command Set, or send *LANG SCPI, and restart it"
    )
