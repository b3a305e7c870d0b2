"""A source meter as one cell sees it, whichever way round the cell is wired."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from drivers.roles import HoldingSourceMeter, SourceMeter, Trace


@dataclass(frozen=True)
class CellMeter:
    """Voltages and currents here are the cell's own: a working one gives negative current at positive voltage."""

    smu: SourceMeter
    inverted: bool

    def sweep(self, reverse: bool = False) -> Trace:
        # The cell's voltage rises while the meter's falls.
        with self._mirrored_bounds():
            return self._as_the_cell_sees(self.smu.sweep(reverse != self.inverted))

    def hold(self, voltage_v: float, seconds: float) -> Trace:
        with self._mirrored_bounds():
            return self._as_the_cell_sees(self.smu.hold(self._sign * voltage_v, seconds))

    def short_circuit_a(self) -> float:
        return self._sign * self.smu.short_circuit_a()

    def apply(self, voltage_v: float) -> None:
        """Leaves the output on, until the meter's `output_off`."""
        with self._mirrored_bounds():
            self._holder.apply(self._sign * voltage_v)

    def read(self) -> tuple[float, float]:
        voltage_v, current_a = self._holder.read()
        return self._sign * voltage_v, self._sign * current_a

    @property
    def _sign(self) -> int:
        return -1 if self.inverted else 1

    @property
    def _holder(self) -> HoldingSourceMeter:
        if not isinstance(self.smu, HoldingSourceMeter):
            raise TypeError(f"a {type(self.smu).__name__} cannot hold a cell between rounds")
        return self.smu

    def _as_the_cell_sees(self, trace: Trace) -> Trace:
        return replace(trace, voltage_v=-trace.voltage_v, current_a=-trace.current_a) if self.inverted else trace

    @contextmanager
    def _mirrored_bounds(self) -> Iterator[None]:
        settings = self.smu.settings
        if self.inverted:
            self.smu.settings = settings.mirrored()
        try:
            yield
        finally:
            self.smu.settings = settings
