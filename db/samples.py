"""A raw sweep, and the bytes in which it is stored."""

import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.arrays import Array, Mask

LAYOUT = ("<f8", "<f8", "<f4", "<u4", "?")


@dataclass(frozen=True, eq=False)
class Sweep:
    """`kind` is "forward", "reverse" or "hold". A working cell's current is negative.

    `status` is the instrument's own word for each point, and `time_s` counts from the sweep's start.
    """

    kind: str
    voltage_v: Array
    current_a: Array
    time_s: Array
    status: NDArray[np.uint32]
    clipped: Mask


def pack(sweep: Sweep) -> bytes:
    """The columns one after another, compressed. zlib's checksum also shows damage."""
    columns = (sweep.voltage_v, sweep.current_a, sweep.time_s, sweep.status, sweep.clipped)
    return zlib.compress(b"".join(np.asarray(c, kind).tobytes() for c, kind in zip(columns, LAYOUT, strict=True)))


def unpack(kind: str, points: int, samples: bytes) -> Sweep:
    data, columns, offset = zlib.decompress(samples), [], 0
    for layout in LAYOUT:
        columns.append(np.frombuffer(data, layout, points, offset))
        offset += columns[-1].nbytes
    return Sweep(kind, *columns)
