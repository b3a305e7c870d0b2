"""The traps of pyvisa-py, against a scripted peer."""

import socket
import threading
from contextlib import contextmanager

import pytest

from drivers import Framing, InstrumentError, Link
from drivers.instrument import Instrument
from drivers.lakeshore import LakeShore
from sim_instruments import lakeshore
from tests.instruments import lit_world, needs_pty, served


@contextmanager
def peer(*replies):
    """It answers each message, on whichever connection, with the next of these bytes. None hangs up."""
    script = iter(replies)

    def serve():
        for _ in replies:
            with listener.accept()[0] as connection:
                while connection.recv(999) and (reply := next(script, None)) is not None:
                    connection.sendall(reply)
            if not script.__length_hint__():
                return

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        link = Link(f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET", timeout_s=0.5)
        link.open()
        yield link
        link.close()


@pytest.mark.parametrize("end", [b"\n", b"\r", b"\r\n", b"\n\r"])
def test_any_line_end_that_a_front_panel_offers(end):
    with peer(b"first" + end, b"second" + end) as link:
        assert [link.query("A?"), link.query("B?")] == ["first", "second"]


def test_the_tail_of_a_broken_reply_is_never_taken_for_an_answer():
    with peer(b"1.23", b"45\nACME,X,1,2\n", b"1\n", b"7\n") as link:
        with pytest.raises(InstrumentError, match="did not answer"):
            link.query("READ?")
        instrument = type("Acme", (Instrument,), {"identity_pattern": "^ACME"})(link)
        instrument.connect()
        assert link.query("READ?") == "7"


def test_a_peer_that_has_gone_is_an_error_and_no_hang():
    with peer(None, b"back\n") as link:
        with pytest.raises(InstrumentError):
            link.query("A?")
        link.open()
        assert link.query("A?") == "back"


def test_an_open_socket_proves_nothing_and_a_missing_port_is_named(tmp_path):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        for resource in (f"TCPIP::127.0.0.1::{unheard.getsockname()[1]}::SOCKET", f"ASRL{tmp_path}/none::INSTR"):
            with pytest.raises(InstrumentError, match="cannot be reached"):
                Instrument(Link(resource)).connect()


def test_closing_one_link_leaves_the_others_open():
    with peer(b"still here\n") as kept:
        with peer(b"x\n") as other:
            other.query("A?")
        assert kept.query("A?") == "still here"


@needs_pty
def test_a_seven_bit_instrument_works_on_a_pty(tmp_path):
    with served(lakeshore.LakeShore(lit_world()), resource=f"ASRL{tmp_path}/heater::INSTR") as (link, _):
        (heater := LakeShore(link)).connect()
        assert heater.read() == (pytest.approx(25), False)


@needs_pty
@pytest.mark.parametrize(("handshake", "flag"), [("none", None), ("xon-xoff", "xonxoff"), ("dtr-dsr", "dsrdtr")])
def test_the_settings_for_a_real_port_reach_pyserial(tmp_path, handshake, flag):
    with served(lakeshore.LakeShore(lit_world()), resource=f"ASRL{tmp_path}/port::INSTR") as (link, _):
        link.framing, link._is_pty = Framing(baud=19200, stop_bits=2, handshake=handshake), lambda: False
        link.open()
        assert link.query("*OPC?") == "1"
        port = link._session.visalib.sessions[link._session.session].interface.get_settings()
    assert (port["baudrate"], port["stopbits"], port["bytesize"], port["parity"]) == (19200, 2, 8, "N")
    assert [name for name in ("xonxoff", "rtscts", "dsrdtr") if port[name]] == [flag] * bool(flag)
