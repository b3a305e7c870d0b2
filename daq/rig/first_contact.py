"""Finds out why an instrument cannot be connected, and says what to do. It asks for names, and sets nothing."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from daq.rig.driver_options import TERMINATORS
from daq.rig.roles import key_of
from daq.settings.campaign import CampaignFile
from drivers.errors import InstrumentError, MissingLibrary, WrongInstrument
from drivers.instrument import Instrument
from drivers.keithley2450 import Keithley2450, wrong_language
from drivers.lamps import ScpiSupply
from drivers.link import Link
from drivers.modbus import ModbusDevice
from drivers.opet import Opet
from drivers.registry import BUILT_IN, model_of
from drivers.relay_boards import ModbusRelays, Numato

BAUD_RATES = (9600, 19200, 57600, 38400, 115200, 4800, 2400, 1200)  # the common ones first
PROBE_TIMEOUT_S = 0.4


def explain(file: CampaignFile, job: str, instrument: Instrument, error: InstrumentError) -> str:
    """The cause and its remedy, without a full stop. On a silent serial line this tries settings for half a minute."""
    link = instrument.link
    remedy = ""
    if isinstance(error, MissingLibrary):
        remedy = _library_remedy(link)
    elif isinstance(error, WrongInstrument):
        # At a wrong baud rate, a name may arrive as printable nonsense.
        nonsense = error.identity and "," not in error.identity
        remedy = (_line_remedy(instrument) if nonsense else "") or _model_remedy(file, job, instrument, error.identity)
    elif error.cause == "disconnect":
        remedy = _address_remedy(link)
    elif error.cause in ("timeout", "garbled_reply"):
        remedy = _other_board_remedy(instrument) or _line_remedy(instrument)
        remedy = remedy or _stranger_remedy(file, job, instrument) or _silence_remedy(instrument)
    return f"{key_of(job)}: {error}" + (f". {remedy}" if remedy else "")


def _library_remedy(link: Link) -> str:
    if link.library == "@py":
        return 'Install your adapter\'s VISA library, such as NI-VISA, and set instruments.visa_library = "@ivi"'
    return (
        "Install it, in the same 32 or 64 bits as Python. Serial lines and sockets need none: "
        "for them, leave instruments.visa_library out"
    )


def _address_remedy(link: Link) -> str:
    if link.is_serial:
        return (
            "The address is wrong, or the port is taken: look its number up (COM3 is ASRL3::INSTR), close any other "
            "program that uses it, and on Linux join the dialout group"
        )
    if link.is_socket:
        return (
            "Nothing listens at this address: compare host and port with the instrument's panel, and switch it on. "
            "To try without hardware, add --simulate"
        )
    remedy = "Nothing is at this address: compare it with the instrument's panel, and check its cable and power"
    return f"{remedy}. {_library_remedy(link)}" if link.library == "@py" else remedy


def _model_remedy(file: CampaignFile, job: str, instrument: Instrument, identity: str) -> str:
    if not identity:
        return ""  # it is the right kind of instrument, and the error has the remedy
    link, model = instrument.link, model_of(identity)
    if isinstance(instrument, Keithley2450) and model == "keithley2400":
        with suppress(InstrumentError), _trying(instrument):
            if link.query("*LANG?") == "SCPI2400":
                return f"It only imitates a 2400, as {wrong_language(link.resource, 'SCPI2400')}"
    for other, entry in file.instruments.jobs.items():
        if other != job and model and BUILT_IN.get(entry.model) is BUILT_IN[model]:
            return f"That may be {key_of(other)}: check whether the two addresses are exchanged"
    if model and BUILT_IN[model] is not ScpiSupply:
        return f'Correct the address, or if that is the instrument for this job, set model = "{model}"'
    return "Correct the address. If it is right, this model has no driver yet"


def _line_remedy(instrument: Instrument) -> str:
    """The fewest changes of baud rate and terminator under which it gives its name."""
    link = instrument.link
    if not (link.is_serial or link.is_socket) or isinstance(instrument, Opet):  # boards have no panel to set
        return ""
    end = link.framing.serial_end if link.is_serial else link.framing.other_end
    ends = [None, *(name for name, other in TERMINATORS.items() if end and other != end)]
    own_baud = link.baud or link.framing.baud
    bauds = [baud for baud in BAUD_RATES if link.is_serial and baud != own_baud]
    trials: list[tuple[int | None, str | None]] = [(None, name) for name in ends[1:]]
    trials += [(baud, name) for name in ends[:2] for baud in bauds]
    for baud, name in trials:
        with suppress(InstrumentError), _trying(instrument, baud, name):
            instrument.ask_identity()
            keys = [f"baud = {baud}"] * bool(baud) + [f'terminator = "{name}"'] * bool(name)
            causes = ["baud rate"] * bool(baud) + ["terminator"] * bool(name)
            return f"It answers with another {' and '.join(causes)}: set {' and '.join(keys)}"
    return ""


def _other_board_remedy(instrument: Instrument) -> str:
    """Each kind of relay board ignores the other's protocol, whatever the line's settings."""
    if not isinstance(instrument, Numato | ModbusRelays):
        return ""
    link, framing = instrument.link, instrument.link.framing
    model, driver = ("modbus-relays", ModbusRelays) if isinstance(instrument, Numato) else ("numato", Numato)
    try:
        other = driver(link, relays=min(driver.sizes))
        with suppress(InstrumentError), _trying(other):
            other.ask_identity()
            return f'Another kind of relay board answers there: set model = "{model}"'
    finally:
        link.framing = framing
    return ""


def _stranger_remedy(file: CampaignFile, job: str, instrument: Instrument) -> str:
    """A relay board or a lamp is asked in a protocol of its own, which a SCPI instrument at its address ignores."""
    link = instrument.link
    if instrument.identity_query == "*IDN?" and link.framing.serial_end:
        return ""
    with suppress(InstrumentError), _trying(instrument, terminator="CRLF", any_reply_end=True):
        identity = link.query("*IDN?")
        if identity.count(",") >= 3 and identity.isascii() and identity.isprintable():
            return f"What is there says {identity[:80]!r}. {_model_remedy(file, job, instrument, identity)}"
    return ""


def _silence_remedy(instrument: Instrument) -> str:
    link = instrument.link
    if isinstance(instrument, ModbusDevice):
        return (
            f"Nothing answers as Modbus address {instrument.link_unit}: check resource, address and parity, "
            "the device's power, and whether the wires A and B are exchanged"
        )
    if isinstance(instrument, Opet):
        return (
            "No board answers: check the boards' 24 V, their address jumpers, and whether the wires A and B are "
            "exchanged. Some firmware needs baud = 250000"
        )
    if isinstance(instrument, Numato):
        return (
            "Nothing answers as a Numato board: check the address and the USB cable, and the model. "
            'A board on RS-485 needs model = "modbus-relays", with its address'
        )
    if link.is_serial:
        supply = ' An E363xA or E364xA needs model = "e36xx-supply".' if type(instrument) is ScpiSupply else ""
        return (
            f"No other setting of the line helps, so the address may be wrong.{supply} Check that the instrument is "
            "on and set to RS-232, its parity and handshake, and the cable: a Keithley needs a straight one"
        )
    return (
        "The address opens, but nothing there answers: check that it is this instrument's, that no other program is "
        "connected, and that a 2400 is set to the SCPI protocol and not to 488.1"
    )


@contextmanager
def _trying(
    instrument: Instrument, baud: int | None = None, terminator: str | None = None, any_reply_end: bool = False
) -> Iterator[None]:
    """The link, opened afresh with these settings and little patience."""
    link = instrument.link
    before = link.baud, link.framing, link.timeout_s, instrument.longest_s
    link.baud = baud or link.baud
    link.timeout_s = min(link.timeout_s, PROBE_TIMEOUT_S)
    instrument.longest_s = 0.0
    if terminator:
        link.framing = replace(link.framing, serial_end=TERMINATORS[terminator], other_end=TERMINATORS[terminator])
    if any_reply_end:
        link.framing = replace(link.framing, reply_end=None)
    try:
        link.open()
        if link.framing.serial_end:
            link.write("")  # ends whatever earlier attempts have left in its input
        instrument.interrupt()
        yield
    finally:
        link.close()
        link.baud, link.framing, link.timeout_s, instrument.longest_s = before
