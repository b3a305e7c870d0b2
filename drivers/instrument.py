"""What every driver shares: connecting, getting back in step, and checking replies."""

import re
from math import isfinite
from typing import ClassVar

from drivers.errors import InstrumentError, WrongInstrument
from drivers.link import Framing, Link


class Instrument:
    """A constructor checks its options and raises ValueError, but does not touch the link."""

    identity_pattern: ClassVar[str] = r"."
    framing: ClassVar[Framing] = Framing()
    # Two questions with unlike answers. Asking one and then the other flushes any late reply.
    identity_query: ClassVar[str] = "*IDN?"
    marker: ClassVar[tuple[str, str]] = ("*OPC?", r"^\+?1$")

    # Drivers of one family may be given the same link, if each has a `link_unit` of its own there.
    link_family: ClassVar[str] = ""
    link_unit: str | int = ""

    # For its socket's port, the port that makes it drop a connection whose other end is gone.
    dead_socket_ports: ClassVar[dict[int, int]] = {}

    def __init__(self, link: Link) -> None:
        self.link = link
        self.identity = ""
        self.longest_s = 0.0  # how long work begun by an earlier connection may keep it busy
        link.framing = self.framing

    def connect(self) -> None:
        """Open the link, prove who is there, and configure it. Safe to call again after any fault."""
        try:
            self._greet()
        except InstrumentError as error:
            if error.cause not in ("timeout", "disconnect") or not self.link.knock(self.dead_socket_ports):
                raise
            self._greet()
        self.configure()

    def _greet(self) -> None:
        self.link.open()
        self.interrupt()
        self.identity = self.ask_identity()

    def ask_identity(self) -> str:
        """Its name, with the link back in step. Nothing in the instrument is changed."""
        identity = self.link.query_until(self.identity_query, self.recognises, self.longest_s)
        self._require_identity(identity)
        question, answer = self.marker
        reply = self.link.query_until(question, lambda reply: bool(re.search(answer, reply)))
        if not re.search(answer, reply):
            raise self.garbled(reply)
        return " ".join(identity.split())

    def _require_identity(self, identity: str) -> None:
        """Raise unless this is the name of an instrument that the driver is for."""
        if self.recognises(identity):
            return
        if identity == "DCL":  # how a Keithley acknowledges that its serial line was cleared
            raise InstrumentError("timeout", f"{self.link.resource} did not answer {self.identity_query}")
        if not identity.isprintable() or not identity.isascii():
            raise self.garbled(identity)
        name = type(self).__name__
        raise WrongInstrument(f"expected a {name} at {self.link.resource}, but it says {identity[:80]!r}", identity)

    def recognises(self, identity: str) -> bool:
        return identity.isascii() and bool(re.search(self.identity_pattern, identity, re.IGNORECASE))

    def interrupt(self) -> None:
        """Cancel pending work, where the link allows that."""

    def _clear_serial_line(self) -> None:
        """Keithley's stand-in for a device clear."""
        if self.link.is_serial:
            self.link.write_raw(b"\x03")
            self.link.pause(0.1)

    def configure(self) -> None:
        """Bring a newly connected instrument to a known state."""

    def setup_warnings(self) -> list[str]:
        """What is unsafe about the options that it was given, and what to do about it. Nothing is sent."""
        return []

    def close(self) -> None:
        self.link.close()

    def ask(self, command: str, *queries: str) -> list[str]:
        """Send a SCPI command, which may be empty, then the queries, and raise if an error was queued.

        The command is a message of its own: an error in it would drop the rest of its line.
        """
        chain = ";".join([*queries, ":SYST:ERR?"])
        reply = self.link.query(*filter(None, [command, chain]), reply_bytes=20 * len(queries) + 60)
        *answers, error = reply.split(";", len(queries))
        code = re.match(r'\s*([+-]?\d+)\s*,\s*"', error)
        if len(answers) != len(queries) or not code or not reply.isascii():
            raise self.garbled(reply)
        if int(code[1]):
            raise InstrumentError("refused", f"{self.link.resource} reports {error} after {(command or chain)[:70]}")
        return answers

    def number(self, text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            raise self.garbled(text) from None
        if not isfinite(value):
            raise self.garbled(text)
        return value

    def garbled(self, reply: str) -> InstrumentError:
        return InstrumentError("garbled_reply", f"{self.link.resource} sent an unreadable reply: {reply[:50]!a}")

    def lost(self, what: str) -> InstrumentError:
        return InstrumentError("settings_lost", f"{self.link.resource}: {what}")
