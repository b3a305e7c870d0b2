"""Serves a simulated instrument for each one that a campaign file names."""

import time
from typing import Self

from analysis.errors import InputError
from daq.errors import RunError
from daq.rig.wiring import wire
from daq.settings.campaign import CampaignFile
from daq.settings.rig import InstrumentEntry
from daq.simulation.clock import VirtualClock
from daq.simulation.world import world_of
from drivers.link import Link
from sim_instruments.device import Device
from sim_instruments.keithley2410 import Keithley2410
from sim_instruments.lakeshore import LakeShore
from sim_instruments.lamps import Ossila, Supply
from sim_instruments.ports import FREE_PORT, Port, open_port
from sim_instruments.server import Server
from sim_instruments.switches import Keithley2700, Keithley7001


class Bench:
    """Under a virtual clock it listens on free ports. In real time it listens where the file says."""

    def __init__(self, file: CampaignFile, clock: VirtualClock | None = None) -> None:
        self._file, self._clock, self._wiring = file, clock, wire(file)
        self.world = world_of(file, clock.seconds if clock else time.monotonic)
        self.servers: dict[str, Server] = {}
        jobs = {job: entry for job, entry in file.instruments.jobs.items() if entry.model != "manual"}
        if "lamp" not in jobs:
            self.world.lamp_suns = 1.0
        if "switch" not in jobs:
            self.world.connected = frozenset(self.world.cells)
        try:
            for job, entry in jobs.items():
                self.servers[job] = Server(
                    job, self._device(job, entry), self._port(job, entry), clock.skip if clock else None
                )
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for server in self.servers.values():
            server.stop()

    def link(self, job: str, entry: InstrumentEntry) -> Link:
        """For a controller that shares the virtual clock."""
        server = self.servers[job]
        return Link(server.port.resource, patience=server.patience, pause=lambda seconds: None)

    def shine(self, suns: float) -> None:
        lamp = self.servers["lamp"].device if "lamp" in self.servers else None
        if isinstance(lamp, Supply | Ossila):
            lamp.shine(suns)

    def _port(self, job: str, entry: InstrumentEntry) -> Port:
        try:
            return open_port(FREE_PORT if self._clock else entry.resource)
        except ValueError as error:
            raise InputError(f"{self._file.path}: instruments.{job}: {error}") from None
        except OSError as error:
            raise RunError(f"the {job} cannot be served at {entry.resource}: {error.strerror}") from None

    def _device(self, job: str, entry: InstrumentEntry) -> Device:
        world, model, driver = self.world, entry.model, self._wiring.jobs[job]
        if model == "keithley2410":
            return Keithley2410(world)
        if model.startswith(("keithley27", "keithley7001")):
            kind = Keithley7001 if model == "keithley7001" else Keithley2700
            return kind(world, vars(driver)["cards"], self._file.settings.sweep.wires == 4)
        if model == "scpi-supply":
            return Supply(world, vars(driver)["current_a"])
        if model == "ossila":
            return Ossila(world)
        if model.startswith("lakeshore33"):
            return LakeShore(world, model[-3:])
        raise InputError(f"{self._file.path}: instruments.{job}: there is no simulator for {model!r}")
