import pytest
from fastapi.testclient import TestClient

from daq.report.pages.monitor import monitor_app
from db.address import Address
from tests.commands import answer, refusal


def client_of(*paths, token=None):
    return TestClient(monitor_app([Address(path) for path in paths], token), "http://127.0.0.1:8050")


def test_the_api_gives_what_the_commands_give(finished):
    client, status = client_of(finished), answer("status", finished)
    base = f"/api/campaigns/{status['id']}"
    assert client.get("/api/campaigns").json() == [client.get(base).json()] == [status]
    assert client.get("/api/health").json()["ok"] and client.get(base, params={"round": 1}).json()["rounds"] == 2
    cell = client.get(f"{base}/cell", params={"name": "=1+1"}).json()
    assert cell["curves"] and cell["state"] == status["devices"][1]["state"]
    assert len(client.get(f"{base}/efficiency").json()) == 20
    assert all(client.get(f"{base}/{table}").json() for table in ("events", "fits", "conditions"))


@pytest.mark.parametrize("path", ["/api/campaigns/none", "/campaigns/none", "/static/..%2Fmonitor.py", "/docs"])
def test_what_does_not_exist_is_not_found(finished, path):
    assert client_of(finished).get(path).status_code == 404


def test_a_database_that_goes_missing_is_shown_as_such(copy_of_finished):
    client = client_of(copy_of_finished)
    copy_of_finished.unlink()
    assert not client.get("/api/health").json()["ok"] and "no such database" in client.get("/").text


def test_only_this_machines_names_are_served_without_a_token(finished):
    client = client_of(finished)
    assert client.get("/api/health", headers={"host": "elsewhere.example"}).status_code == 400
    assert client.post("/api/health").status_code == 405
    assert "--token" in refusal("monitor", finished, "--host", "0.0.0.0")


def test_a_token_is_asked_once(finished):
    client = client_of(finished, token="open sesame")
    assert client.get("/api/health").status_code == client.get("/", params={"token": "wröng"}).status_code == 401
    assert client.get("/api/health", params={"token": "open sesame"}).status_code == 200
    assert client.get("/api/campaigns").status_code == 200
