import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from benchmarks.campaigns import campaign, write_campaign
from daq.live import alerts
from tests.commands import eventually, sunsoak


@pytest.fixture
def inbox(monkeypatch):
    """A loopback server. While `open` is cleared, it keeps its callers waiting."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.pings.append(self.path)
            self.send_response(200)
            self.end_headers()

        def do_POST(self):
            server.messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["message"])
            server.open.wait(30)
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.messages, server.pings, server.open = [], [], threading.Event()
        server.open.set()
        address = f"127.0.0.1:{server.server_port}/s3cret"
        server.settings = {"urls": [f"json://{address}"], "ping_url": f"http://{address}", "daily_summary": True}
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.open.set()
        server.shutdown()


def test_the_operator_hears_of_everything_and_no_secret_is_kept(tmp_path, inbox):
    faults = [{"kind": "lamp_out", "at": "5h", "for": "2h"}]
    path = write_campaign(tmp_path, alerts=inbox.settings, plan={"failures": 3}, simulation={"faults": faults})
    ran = sunsoak("run", path, "--simulate")
    assert sunsoak("report", tmp_path / "test.db", "-o", tmp_path / "report.html").code == ran.code == 0
    for words in ("failed", "Take out", "lamp is dark", "light is back", "has finished", "Daily summary"):
        assert words in "\n".join(inbox.messages)
    assert inbox.pings and "s3cret" not in ran.out + ran.err
    assert not [file for file in tmp_path.iterdir() if file != path and b"s3cret" in file.read_bytes()]


def test_a_hanging_server_holds_up_no_round(tmp_path, inbox, monkeypatch):
    monkeypatch.setattr(alerts.notifier, "FLUSH_S", 0.01)
    inbox.open.clear()
    assert sunsoak("run", write_campaign(tmp_path, alerts=inbox.settings, plan={"failures": 3}), "--simulate").code == 0
    assert len(inbox.messages) <= 1


def test_a_flood_goes_out_in_few_messages_and_whole(tmp_path, inbox):
    notifier = alerts.Notifier(campaign(tmp_path, alerts=inbox.settings))
    for number in range(30):
        notifier.send_now(f"fault {number}")
        eventually(lambda sent=number: len(inbox.messages) > min(sent, alerts.sending.BURST - 1))
    assert len(inbox.messages) == alerts.sending.BURST
    notifier.close()
    assert "\n".join(inbox.messages).splitlines() == [f"fault {number}" for number in range(30)]
