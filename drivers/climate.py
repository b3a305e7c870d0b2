"""Humidity probes on Modbus RTU."""

import struct
from dataclasses import replace

from drivers.errors import InstrumentError
from drivers.link import Link
from drivers.modbus import READ_HOLDING, READ_INPUT, ModbusDevice
from drivers.roles import Climate

FACTORY_ADDRESSES = {"xy-md02": 1, "vaisala": 240}
WETTEST_PERCENT = 110  # a probe that has dew on it reads a little over 100


class ModbusClimate(ModbusDevice, Climate):
    """An XY-MD02, or a probe of Vaisala's HMP series.

    Parameters
    ----------
    link : Link
    probe : {"xy-md02", "vaisala"}
    address : int, optional
        Its Modbus address, by default the factory's.

    References
    ----------
    Vaisala user guides M211982EN-D, M211060EN-H and M212287EN-N. For the XY-MD02, its users' published programs.
    """

    def __init__(self, link: Link, probe: str = "xy-md02", address: int | None = None) -> None:
        super().__init__(link)
        if probe not in FACTORY_ADDRESSES:
            raise ValueError('probe must be "xy-md02" or "vaisala"')
        self.probe = probe
        self.kind = f"a humidity probe ({probe})"
        self._set_address(FACTORY_ADDRESSES[probe] if address is None else address)
        if probe == "vaisala":
            link.framing = replace(self.framing, baud=19200, stop_bits=2)

    def read(self) -> tuple[float, float]:
        data = self._read_state()
        if self.probe == "vaisala":  # two floats, each with its low word first
            humidity_percent, air_c = struct.unpack(">ff", data[2:4] + data[0:2] + data[6:8] + data[4:6])
        else:
            air_c, humidity_percent = (tenths / 10 for tenths in struct.unpack(">hh", data))
        if not (0 <= humidity_percent <= WETTEST_PERCENT and -80 <= air_c <= 200):  # NaN fails this too
            reading = f"{humidity_percent:g} % at {air_c:g} °C"
            raise InstrumentError("sensor", f"{self.link.resource}: the humidity probe has no reading ({reading})")
        return min(humidity_percent, 100.0), air_c

    def _reading_request(self) -> tuple[int, int, int]:
        return (READ_HOLDING, 0, 4) if self.probe == "vaisala" else (READ_INPUT, 1, 2)
