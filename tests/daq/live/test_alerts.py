import json
import threading
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from benchmarks.campaigns import campaign, write_campaign
from daq.live.alerts import Notifier, alert_failed_start, failed_start, notifier, outbox, send_test_alert
from daq.live.alerts.recipients import recipients_of
from daq.simulation.campaign import simulate_campaign
from db.database import Database
from db.rows import Delivery, Event
from db.store import Store
from tests.commands import eventually, sunsoak


@pytest.fixture
def inbox(monkeypatch):
    """A loopback server. While `open` is cleared it keeps its callers waiting, and it fails the paths in `down`."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(notifier, "LOOK_S", 0.02)
    monkeypatch.setattr(outbox, "FIRST_RETRY_S", 0.02)
    monkeypatch.setattr(outbox, "LONGEST_RETRY_S", 0.02)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.pings.append(self.path)
            self.send_response(200)
            self.end_headers()

        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            message, is_down = body["message"], body.get("topic", self.path) in server.down
            (server.refused if is_down else server.messages).append(message)
            server.open.wait(30)
            self.send_response(503 if is_down else 200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.messages, server.pings, server.open = [], [], threading.Event()
        server.down, server.refused = set(), []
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
    monkeypatch.setattr(notifier, "FLUSH_S", 0.01)
    inbox.open.clear()
    assert sunsoak("run", write_campaign(tmp_path, alerts=inbox.settings, plan={"failures": 3}), "--simulate").code == 0
    assert len(inbox.messages) <= 1


@pytest.fixture
def file(tmp_path, inbox):
    return campaign(tmp_path, alerts=inbox.settings)


@pytest.fixture
def store(file):
    with Database(file.address, "create") as database:
        yield Store.create(database, "test", "live")


def alert(text, time_h=0.0, topic="lamp", level="alert", ago_s=0):
    return Event(time.time() - ago_s, time_h, level, topic, text, notify=True)


def run_briefly(file):
    with closing(Notifier(file)) as running:
        running.deliver()


def test_a_flood_goes_out_in_few_messages_and_whole(file, inbox):
    with closing(Notifier(file)) as running:
        for number in range(30):
            running.send_now(f"fault {number}")
            eventually(lambda sent=number: len(inbox.messages) > min(sent, outbox.BURST - 1))
        assert len(inbox.messages) == outbox.BURST
    assert "\n".join(inbox.messages).splitlines() == [f"fault {number}" for number in range(30)]


def test_an_alert_outlasts_an_outage_and_a_restart_and_comes_once(file, store, inbox):
    store.add(alert("The lamp is dark.", ago_s=3600), Event(time.time(), 0.0, "info", "quiet", "Not for sending."))
    inbox.down.add("/s3cret")
    run_briefly(file)
    assert inbox.refused and not inbox.messages
    inbox.down.clear()
    run_briefly(file)
    run_briefly(file)
    (message,) = inbox.messages
    assert message.startswith("The lamp is dark. (Delayed; written ") and len(store.all(Delivery)) == 1


def test_the_ping_stops_while_alerts_are_stuck_or_nothing_is_measured(file, inbox):
    inbox.down.add("/s3cret")
    with closing(Notifier(file)) as running:
        running.ping(measuring=False)
        running.send_now("The disk is full.")
        eventually(lambda: len(inbox.refused) > 1)
        running.ping(measuring=True)
        eventually(lambda: len(inbox.refused) > 4)
        assert not inbox.pings
        inbox.down.clear()
        eventually(lambda: running.ping(measuring=True) or inbox.pings)
    assert inbox.messages == ["The disk is full."]


def test_one_dead_address_neither_holds_up_nor_floods_the_other(tmp_path, store, inbox):
    (url,) = inbox.settings["urls"]
    file = campaign(tmp_path, alerts={"urls": [f"{url}-dead", url]})
    inbox.down.add("/s3cret-dead")
    store.add(alert("The lamp is dark."))
    run_briefly(file)
    run_briefly(file)
    assert len(inbox.messages) == 1
    (problem,) = send_test_alert(file)
    assert "alerts.urls[1]" in problem and "s3cret" not in problem and "test" in inbox.messages.pop()
    inbox.down.clear()
    run_briefly(file)
    assert inbox.messages == ["The lamp is dark."] * 2


def test_a_locked_database_neither_delays_nor_doubles_an_alert(file, store, inbox, monkeypatch):
    monkeypatch.setattr("daq.live.alerts.outbox.LOCK_WAIT_S", 0.01)
    store.add(alert("The lamp is dark."))
    with closing(Notifier(file)) as running, store.database.transaction(write=True):
        running.deliver()
        eventually(lambda: inbox.messages)
        running.send_now("The database is locked.")
        eventually(lambda: len(inbox.messages) > 1)
    run_briefly(file)
    assert inbox.messages == ["The lamp is dark.", "The database is locked."]


def test_an_open_alert_is_repeated_ever_less_often_and_a_worse_one_comes_at_once(file, store, inbox):
    def heard_at(hour, *events):
        store.add(Event(time.time(), hour, "info", "clock", ""), *events)
        run_briefly(file)
        heard, inbox.messages[:] = list(inbox.messages), []
        return heard

    assert heard_at(0, alert("The lamp is dim.")) == ["The lamp is dim."]
    assert [hour for hour in range(1, 17) if heard_at(hour)] == [1, 3, 7, 15]
    assert heard_at(17, alert("The lamp is dark.", 17)) == ["The lamp is dark."]
    assert heard_at(40) == ["Still open after 23 h: The lamp is dark."]
    assert heard_at(50, alert("The light is back.", 50, level="clear")) == ["The light is back."]
    assert heard_at(5000) == []


@pytest.mark.parametrize(
    "text",
    [
        "[alerts]\nurls = ['{url}']\n[devices]\narea_cm2 = -1",
        "name = 'unclosed\n[alerts]\nurls = [\n  '{url}',\n]\n[devices]\narea_cm2 = 0,16",
        "[alerts]\nurls = ['{url}']\ndaily_summary = yes",
        "alerts = {{ urls = ['{url}'] }}\nname = ",
    ],
)
def test_a_refused_start_alerts_from_a_file_that_is_no_longer_valid(tmp_path, inbox, text):
    path, (url,) = tmp_path / "campaign.toml", inbox.settings["urls"]
    path.write_text(text.format(url=url))
    alert_failed_start(path, f"A slip beside {url}.")
    (message,) = inbox.messages
    assert "not running" in message and "A slip" in message and "s3cret" not in message


def test_a_service_that_restarts_every_minute_causes_no_flood(file, inbox, monkeypatch):
    def is_heard_at(minute, message):
        monkeypatch.setattr(failed_start, "time", SimpleNamespace(time=lambda: 60.0 * minute))
        before = len(inbox.messages)
        alert_failed_start(file.path, message)
        return len(inbox.messages) > before

    inbox.down.add("/s3cret")
    assert not is_heard_at(0, "Process 0 was refused.")
    inbox.down.clear()
    heard = [minute for minute in range(1, 480) if is_heard_at(minute, f"Process {minute} was refused.")]
    assert heard == [1, 61, 181, 421]
    assert is_heard_at(480, "Something else.") and is_heard_at(600, "Process 600 was refused.")
    assert b"s3cret" not in file.path.with_suffix(".toml.alerted").read_bytes()


def test_a_run_whose_file_was_edited_says_that_it_has_not_started(tmp_path, inbox):
    assert sunsoak("run", write_campaign(tmp_path), "--simulate", "--rounds", 1).code == 0
    for edit, words in (({"failure": {"level": 0.9}}, "failure.level"), ({"sweep": {"pionts": 9}}, "pionts")):
        assert sunsoak("run", write_campaign(tmp_path, alerts=inbox.settings, **edit), "--simulate").code == 2
        assert words in inbox.messages[-1] and "not running" in inbox.messages[-1]


def test_a_run_repeats_a_lasting_fault_and_sends_what_an_earlier_run_could_not(tmp_path, inbox):
    simulation = {"t80": ["1000h"] * 6, "faults": [{"kind": "lamp_out", "at": "5h"}]}
    file = campaign(tmp_path, alerts={"urls": inbox.settings["urls"]}, simulation=simulation)
    inbox.down.add("/s3cret")
    simulate_campaign(file, rounds=2)
    assert "lamp is dark" in inbox.refused[-1] and not inbox.messages
    inbox.down.clear()
    simulate_campaign(file, 2, lambda *_: eventually(lambda: inbox.messages))
    first, *_, last = (line for message in inbox.messages for line in message.splitlines() if "lamp is dark" in line)
    assert not first.startswith("Still open") and last.startswith("Still open")


def test_a_lamp_that_dims_and_then_dies_alerts_twice(tmp_path, inbox):
    faults = [{"kind": "lamp_dim", "at": "5h", "level": 0.6}, {"kind": "lamp_out", "at": "17h"}]
    simulation = {"t80": ["1000h"] * 6, "faults": faults}
    simulate_campaign(campaign(tmp_path, alerts={"urls": inbox.settings["urls"]}, simulation=simulation), rounds=3)
    heard = [line for message in inbox.messages for line in message.splitlines() if not line.startswith("Still open")]
    dim, dark = (next(n for n, line in enumerate(heard) if words in line) for words in ("reads 60%", "lamp is dark"))
    assert dim < dark


def test_one_bad_target_of_an_address_neither_floods_nor_starves_the_others(tmp_path, inbox):
    file = campaign(tmp_path, alerts={"urls": [f"ntfy://127.0.0.1:{inbox.server_port}/good/bad?mode=private"]})
    texts = [f"fault {number} {'x' * 900}" for number in range(6)]
    with Database(file.address, "create") as database:
        Store.create(database, "test", "live").add(*(alert(text) for text in texts))
    inbox.down.add("bad")
    run_briefly(file)
    run_briefly(file)
    assert "\n".join(inbox.messages).splitlines() == texts and inbox.refused
    inbox.down.clear()
    run_briefly(file)
    assert "\n".join(inbox.messages).splitlines() == 2 * texts


@pytest.mark.parametrize(
    ("url", "targets"),
    [
        ("mailto://user:word@example.org?to=a@example.org,b@example.org&cc=c@example.org", 2),
        ("tgram://123456789:abcdefg_hijklmnop/11/22/33", 3),
        ("slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ/#one/#two", 2),
        ("json://127.0.0.1/one/two", 1),
    ],
)
def test_each_target_is_a_recipient_of_its_own(tmp_path, url, targets):
    found = recipients_of(campaign(tmp_path, alerts={"urls": [url]}))
    assert len({each.number for each in found}) == targets and {each.place for each in found} == {1}
