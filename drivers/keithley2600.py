"""One channel of a Keithley 2600A or 2600B SourceMeter, in TSP."""

from collections.abc import Sequence
from typing import ClassVar

from drivers.errors import InstrumentError, WrongInstrument
from drivers.link import Link
from drivers.roles import SweepSettings, Trace
from drivers.source_meter import BYTES_PER_POINT, RELAY_SETTLING_S, Guard, KeithleyMeter, MeterModel, VoltageRun

DC_VOLTS = 1
HIGH_Z = 2  # the default off state is 0 V at up to 1 mA, which would load a lit cell
COMPLIANCE = 0x40  # in a reading's status
ONE_CHANNEL = ("2601", "2611", "2635")


class Keithley2600(KeithleyMeter):
    """One channel of a 2601, 2602, 2604, 2611, 2612, 2614, 2634, 2635 or 2636, in its A or B version.

    It touches its own channel only, so two of these may share a link while one of them holds a cell.

    Parameters
    ----------
    link : Link
    settings : SweepSettings
    channel : {"a", "b"}

    References
    ----------
    Keithley, Series 2600B Reference Manual, 2600BS-901-01 Rev. F, and Series 2600A, 2600AS-901-01 Rev. B.
    """

    identity_pattern = r"^KEITHLEY.*,\s*MODEL 26(01|02|04|11|12|14|34|35|36)[AB]"
    link_family = "keithley2600"
    dead_socket_ports: ClassVar = {5025: 5030}
    models: ClassVar = {
        **dict.fromkeys(("2601", "2602", "2604"), MeterModel((1, 6, 40), 3, over_range=1.01)),
        **dict.fromkeys(
            ("2611", "2612", "2614", "2634", "2635", "2636"), MeterModel((2, 20, 200), 1.5, over_range=1.01)
        ),
    }

    def __init__(self, link: Link, settings: SweepSettings, channel: str = "a") -> None:
        super().__init__(link, settings)
        if channel.lower() not in ("a", "b"):
            raise ValueError('channel must be "a" or "b"')
        self.link_unit = channel.lower()
        self._smu = f"smu{self.link_unit}"
        self._off_state = Guard(f"{self._smu}.source.offmode", HIGH_Z)

    def _limits(self) -> list[Guard]:
        """After a reset the current limit is as much as 1 A, so whatever switches on sets these first.

        The off state is not among them: its loss is what shows that the instrument has forgotten the rest.
        """
        return [
            Guard(f"{self._smu}.source.func", DC_VOLTS),
            Guard(f"{self._smu}.source.rangev", self._range_v),
            Guard(f"{self._smu}.source.limiti", self.settings.compliance_a),
        ]

    def _guards(self) -> list[Guard]:
        return [self._off_state, *self._limits(), Guard(f"{self._smu}.sense", int(self.settings.four_wire))]

    def _output(self, on: bool) -> Guard:
        return Guard(f"{self._smu}.source.output", int(on))

    def _reset(self) -> None:
        if self.link_unit == "b" and self._model_name in ONE_CHANNEL:
            raise WrongInstrument(f'the {self._model_name} at {self.link.resource} has only the channel "a"')
        # Not *RST, which would reset the other channel too.
        smu = self._smu
        self._send_and_confirm(
            f"errorqueue.clear() {smu}.abort() {smu}.reset() {self._setting([self._off_state])}", [self._output(False)]
        )

    def _set_up(self) -> None:
        numbers = "format.data = format.ASCII format.asciiprecision = 7"
        self._send_and_confirm(f"{numbers} {self._setting(self._guards())}", self._guards())
        try:
            # A lit cell drives current into the meter, whose limit is less accurate that way unless this is set.
            self._send_and_confirm(f"{self._smu}.source.sink = 1", [])
        except InstrumentError as error:
            if error.cause != "refused":  # early firmware may lack it
                raise

    def _switch_off(self) -> None:
        self._send_and_confirm(self._setting([self._output(False)]), [self._output(False), self._off_state])

    def _run(self, run: VoltageRun, busy_s: float) -> Trace:
        smu, compliance_a = self._smu, self.settings.compliance_a
        currents, voltages, trigger = f"{smu}.nvbuffer1", f"{smu}.nvbuffer2", f"{smu}.trigger"
        self._prepare(
            f"{self._fixed_range()} {currents}.clear() {voltages}.clear() {currents}.collecttimestamps = 1 "
            f"{trigger}.source.linearv({run.first_v}, {run.last_v}, {run.points}) {trigger}.count = {run.points} "
            f"{trigger}.source.limiti = {compliance_a} {trigger}.source.action = {smu}.ENABLE "
            f"{trigger}.measure.iv({currents}, {voltages}) {trigger}.measure.action = {smu}.ENABLE "
            f"{trigger}.endpulse.action = {smu}.SOURCE_HOLD",
            run.delay_s,
        )
        sweep = f"{trigger}.initiate() waitcomplete() {smu}.source.output = 0 print({currents}.n)"
        taken = self.link.query(f"{self._switching_on(run.first_v)} {sweep}", busy_s=busy_s)
        if self.number(taken) != run.points:
            raise self.lost(f"the sweep ended after {self.number(taken):g} of {run.points} points")
        columns = f"{voltages}.readings, {currents}.readings, {currents}.timestamps, {currents}.statuses"
        reply = self.link.query(f"printbuffer(1, {run.points}, {columns})", reply_bytes=run.points * BYTES_PER_POINT)
        voltage_v, current_a, time_s, words = self._columns(reply, run.points, 4)
        status = self._status_words(words)
        return Trace(voltage_v, current_a, time_s, status, status & COMPLIANCE > 0)

    def _current_at_zero(self) -> float:
        smu = self._smu
        self._prepare(f"{smu}.measure.autorangei = 1")
        reading = f"{self._switching_on(0)} print({smu}.measure.i()) {smu}.source.output = 0"
        return self.number(self.link.query(reading, busy_s=self._point_s(RELAY_SETTLING_S)))

    def _switch_on_at(self, voltage_v: float) -> None:
        self._prepare(self._fixed_range())
        self._send_and_confirm(self._switching_on(voltage_v), [self._output(True), *self._guards()])

    def _move_to(self, voltage_v: float) -> None:
        # The limit too, for an instrument that has woken with its output on. The off state gives that away.
        level = Guard(f"{self._smu}.source.levelv", voltage_v)
        self._send_and_confirm(self._setting([self._limits()[-1], level]), [self._output(True), self._off_state])

    def _read_held(self) -> tuple[float, float]:
        guards = [self._output(True), self._off_state, self._limits()[-1]]
        limit = self._setting(guards[-1:])  # as in `_move_to`
        *answers, current_a, voltage_v = self._print(guards, f"{self._smu}.measure.iv()", values=2, first=f"{limit} ")
        self._confirm(guards, answers)
        return self.number(voltage_v), self.number(current_a)

    def _fixed_range(self) -> str:
        return f"{self._smu}.measure.autorangei = 0 {self._smu}.measure.rangei = {self.settings.compliance_a}"

    def _prepare(self, statements: str, delay_s: float = 0) -> None:
        timing = f"{self._smu}.measure.nplc = {self.settings.nplc} {self._smu}.measure.delay = {delay_s}"
        self._send_and_confirm(f"{timing} {statements}", self._guards())

    def _switching_on(self, voltage_v: float) -> str:
        level = Guard(f"{self._smu}.source.levelv", voltage_v)
        return f"{self._setting([*self._limits(), level, self._output(True)])} delay({RELAY_SETTLING_S})"

    def _send_and_confirm(self, statements: str, guards: Sequence[Guard]) -> None:
        """The statements are a message of their own: an error in them would drop the rest of the line."""
        *answers, errors = self._print(guards, "errorqueue.count", values=1, first=f"{statements}\n")
        if self.number(errors):
            error = " ".join(self.link.query("print(errorqueue.next())").split("\t")[:2])
            raise InstrumentError("refused", f"{self.link.resource} reports {error} after {statements[:70]}")
        self._confirm(guards, answers)

    def _print(self, guards: Sequence[Guard], last: str, values: int, first: str) -> list[str]:
        """Send `first`, then print the guards and the so many `values` that the `last` expression gives."""
        expressions = ", ".join([*(guard.name for guard in guards), last])
        messages = f"{first}print({expressions})".split("\n")
        reply = self.link.query(*messages, busy_s=self._point_s(RELAY_SETTLING_S))
        answers = reply.split("\t")
        if len(answers) != len(guards) + values:
            raise self.garbled(reply)
        return answers

    @staticmethod
    def _setting(guards: Sequence[Guard]) -> str:
        return " ".join(f"{guard.name} = {guard.value}" for guard in guards)
