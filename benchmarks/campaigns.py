"""Writes small campaign files, for benchmarks and tests."""

import json
import socket
import sys

from daq.settings.campaign import CampaignFile

SUNSOAK = [sys.executable, "-P", "-m", "daq"]
HEATER = {"model": "lakeshore336", "resource": "TCPIP::127.0.0.1::5028::SOCKET"}


def socket_at(port):
    return f"TCPIP::127.0.0.1::{port}::SOCKET"


def free_sockets(*jobs):
    """The [instruments] changes that move these jobs to free loopback ports."""
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in jobs]
    found = {job: {"resource": socket_at(each.getsockname()[1])} for job, each in zip(jobs, listeners, strict=True)}
    for listener in listeners:
        listener.close()
    return found


def write_campaign(folder, **changes):
    """Six cells and a photodiode, unless `changes` say otherwise. None removes a key."""
    document = {
        "name": "test",
        "database": "test.db",
        "instruments": {
            "smu": {"model": "keithley2410", "resource": socket_at(5025)},
            "switch": {"model": "keithley2700", "resource": socket_at(5026)},
            "lamp": {"model": "scpi-supply", "resource": socket_at(5027), "current_a": 0.7, "warmup": "0s"},
        },
        "devices": {"channels": ["101:106"], "area_cm2": 0.16, "reference_channel": "140"},
        "sweep": {"points": 30},
        "simulation": {"seed": 1, "noise": 0.002},
    }
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "campaign.toml"
    lines = [f"{key} = {_toml(value)}" for key, value in _merged(document, changes).items()]
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def campaign(folder, **changes):
    return CampaignFile.read(write_campaign(folder, **changes))


def real_time(every="1s", **changes):
    """The changes for a campaign of a few seconds, on free ports."""
    quick = {
        "instruments": free_sockets("smu", "switch", "lamp"),
        "sweep": {"points": 16, "nplc": 0.01},
        "schedule": {"every": every},
    }
    return _merged(quick, changes, keep_none=True)


def _merged(base, changes, keep_none=False):
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value, keep_none) if nested else value
    return {key: value for key, value in merged.items() if keep_none or value is not None}


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value, ensure_ascii=False)
