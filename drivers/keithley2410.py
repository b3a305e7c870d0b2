"""The Keithley 2410 SourceMeter."""

from typing import ClassVar

from drivers.keithley2400 import Keithley2400


class Keithley2410(Keithley2400):
    """A Keithley 2410, on its 2 V and 20 V ranges only. Any other model at its address is refused.

    Parameters
    ----------
    link : Link
    settings : SweepSettings
    terminals : {"front", "rear"}

    References
    ----------
    Keithley, Series 2400 SourceMeter User's Manual, 2400S-900-01 Rev. K.

    Examples
    --------
    >>> from drivers import Link, SweepSettings
    >>> smu = Keithley2410(Link("GPIB0::24::INSTR"), SweepSettings(-0.1, 1.25, 101, 1, 0.02))
    >>> round(smu.sweep_seconds(), 1)
    8.4
    """

    identity_pattern = r"^KEITHLEY.*,\s*MODEL 2410"
    models: ClassVar = {"2410": Keithley2400.models["2410"]}
