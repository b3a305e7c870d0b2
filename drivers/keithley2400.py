"""The Keithley 2400 family of SourceMeters, on their low voltage ranges only."""

from math import ceil
from typing import ClassVar

from drivers.link import Framing
from drivers.roles import Trace
from drivers.source_meter import BYTES_PER_POINT, RELAY_SETTLING_S, Guard, MeterModel, ScpiMeter, VoltageRun

CLIPPED = 1 << 3 | 1 << 16  # compliance, and range compliance
SOURCING_V = 1 << 14
RANGE_TOLERANCE = 0.06  # a range reads back as its nominal value or as 105 % of it
LOWEST_PROTECTION_V = {"2420": 6, "2425": 10, "2430": 10, "2440": 4}  # 20 V on the others


class Keithley2400(ScpiMeter):
    """A Keithley 2400, 2401, 2410, 2420, 2425, 2430 or 2440.

    It reads with :READ? alone: :MEAS? and :CONF would switch the output on and reset the compliance.

    Parameters
    ----------
    link : Link
    settings : SweepSettings
    terminals : {"front", "rear"}

    References
    ----------
    Keithley, Series 2400 SourceMeter User's Manual, 2400S-900-01 Rev. K.
    """

    identity_pattern = r"^KEITHLEY.*,\s*MODEL 24(00|01|10|20|25|30|40)"
    framing = Framing(serial_end="\r")
    models: ClassVar = {
        **dict.fromkeys(("2400", "2401", "2410"), MeterModel((2, 20), 1.05)),
        **dict.fromkeys(("2420", "2425", "2430"), MeterModel((2, 20), 3.15)),
        "2440": MeterModel((2, 10, 40), 5.25),
    }
    _off_state = Guard(":OUTP:SMOD", "HIMP")
    _read_query = ":READ?"
    _read_columns = 4

    def interrupt(self) -> None:
        self._clear_serial_line()

    def _limits(self) -> list[Guard]:
        # The over-voltage limit is far above what a cell bears, so the fixed range is what guards it.
        return [
            Guard(":SOUR:FUNC", "VOLT"),
            Guard(":SOUR:VOLT:RANG", self._range_v, RANGE_TOLERANCE),
            Guard(":SOUR:SWE:RANG", "FIX"),
            Guard(":SENS:CURR:PROT", self.settings.compliance_a),
        ]

    def _guards(self) -> list[Guard]:
        step_v = LOWEST_PROTECTION_V.get(self._model_name, 20)
        protection_v = step_v * max(ceil(min(self._peak_v, 20) / step_v), 1)
        return [
            self._off_state,
            *self._limits(),
            Guard(":SOUR:VOLT:PROT", protection_v, RANGE_TOLERANCE),
            Guard(":SYST:RSEN", int(self.settings.four_wire)),
            Guard(":SOUR:CLE:AUTO", 1),
        ]

    def _set_up(self) -> None:
        self.ask(self._setting(self._guards()))
        self.ask(
            f':ROUT:TERM {self._terminals};:SENS:FUNC:CONC ON;:SENS:FUNC "VOLT","CURR";'
            ":SOUR:CLE:AUTO:MODE TCO;:FORM:ELEM VOLT,CURR,TIME,STAT"
        )

    def _run(self, run: VoltageRun, busy_s: float) -> Trace:
        setup = f":SENS:CURR:RANG {self.settings.compliance_a}"
        if run.first_v != run.last_v:
            low_v, high_v = sorted((run.first_v, run.last_v))
            setup += (
                f";:SOUR:VOLT:STAR {low_v};:SOUR:VOLT:STOP {high_v};:SOUR:SWE:POIN {run.points};"
                f":SOUR:SWE:DIR {'UP' if run.first_v < run.last_v else 'DOWN'}"
            )
        self._prepare(run, setup)
        return self._trigger(run, busy_s)

    def _current_at_zero(self) -> float:
        run = VoltageRun(0, 0, 1, RELAY_SETTLING_S)
        self._prepare(run, ":SENS:CURR:RANG:AUTO ON")
        return float(self._trigger(run, self._point_s(run.delay_s)).current_a[0])

    def _switch_on_at(self, voltage_v: float) -> None:
        self._prepare(VoltageRun(voltage_v, voltage_v, 1, 0), f":SENS:CURR:RANG {self.settings.compliance_a}")
        switch_on = f"{self._setting(self._limits())};:SOUR:VOLT {voltage_v};:SOUR:CLE:AUTO OFF;:OUTP ON"
        self._send_and_confirm(switch_on, [Guard(":OUTP", 1), self._off_state])
        self.link.pause(RELAY_SETTLING_S)

    def _prepare(self, run: VoltageRun, setup: str) -> None:
        self._send_and_confirm(
            f"{setup};:SOUR:VOLT {run.first_v};:SENS:CURR:NPLC {self.settings.nplc};{self._steps(run)}", self._guards()
        )

    def _trigger(self, run: VoltageRun, busy_s: float) -> Trace:
        commands = [self._setting(self._limits())]
        if run.delay_s < RELAY_SETTLING_S:
            # The source delay is the same at every point, and a longer one would change the scan rate. So one
            # reading at the first voltage is thrown away while the output relay settles.
            settle = f":SOUR:CLE:AUTO OFF;:SOUR:VOLT:MODE FIX;:TRIG:COUN 1;:SOUR:DEL {RELAY_SETTLING_S}"
            commands += [settle, f":SOUR:VOLT {run.first_v};:OUTP ON;:INIT;*WAI", self._steps(run)]
        commands.append(":SYST:TIME:RES;:READ?")
        reply = self.link.query(";".join(commands), busy_s=busy_s, reply_bytes=run.points * BYTES_PER_POINT)
        voltage_v, current_a, time_s, words = self._columns(reply, run.points, 4)
        status = self._status_words(words)
        if not (status & SOURCING_V).all():
            raise self.garbled(reply)
        return Trace(voltage_v, current_a, time_s, status, status & CLIPPED > 0)

    @staticmethod
    def _steps(run: VoltageRun) -> str:
        """With :SOUR:CLE:AUTO the instrument itself switches off after the last point."""
        mode = "FIX" if run.first_v == run.last_v else "SWE"
        return f":SOUR:VOLT:MODE {mode};:TRIG:COUN {run.points};:SOUR:DEL {run.delay_s};:SOUR:CLE:AUTO ON"


class Keithley2410(Keithley2400):
    """A Keithley 2410, on its 2 V and 20 V ranges only. Any other model at its address is refused.

    Parameters
    ----------
    link, settings, terminals
        As for `Keithley2400`.

    Examples
    --------
    >>> from drivers import Link, SweepSettings
    >>> smu = Keithley2410(Link("GPIB0::24::INSTR"), SweepSettings(-0.1, 1.25, 101, 1, 0.02))
    >>> round(smu.sweep_seconds(), 1)
    8.4
    """

    identity_pattern = r"^KEITHLEY.*,\s*MODEL 2410"
    models: ClassVar = {"2410": Keithley2400.models["2410"]}
