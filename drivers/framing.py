"""How an instrument wants its line set and its messages ended."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Framing:
    """An instrument's defaults for its line and its messages.

    Parameters
    ----------
    baud, data_bits, stop_bits : int
    odd_parity, even_parity : bool
    handshake : {"none", "xon-xoff", "rts-cts", "dtr-dsr"}
        These apply to a serial line only.
    serial_end, other_end : str
        What ends a command on a serial line, and on any other link.
    reply_end : str or None
        What ends a reply. With None it is learnt from the first one.
    quiet_s : float
        The silence that the instrument needs before each message, in s.

    Examples
    --------
    >>> Framing(baud=57600, data_bits=7, odd_parity=True).stop_bits
    1
    """

    baud: int = 9600
    data_bits: int = 8
    odd_parity: bool = False
    serial_end: str = "\n"
    other_end: str = "\n"
    reply_end: str | None = None
    even_parity: bool = False
    stop_bits: int = 1
    handshake: str = "none"
    quiet_s: float = 0.0
