"""Serves a simulated instrument for each one that a campaign file names."""

import time
from typing import Self

from analysis.errors import InputError
from daq.errors import RunError
from daq.rig.roles import key_of
from daq.rig.wiring import wire
from daq.settings.campaign import CampaignFile
from daq.settings.rig import InstrumentEntry
from daq.simulation.clock import VirtualClock
from daq.simulation.devices import device_for
from daq.simulation.world import world_of
from drivers.instrument import Instrument
from drivers.lamps import ManualLamp
from drivers.link import Link
from sim_instruments.in_process import InProcessVisa, MemoryPort
from sim_instruments.lamps import Ossila, Supply
from sim_instruments.other_supplies import OwnCommandsSupply
from sim_instruments.ports import open_port
from sim_instruments.server import Server


class Bench:
    """Under a virtual clock its instruments answer within this process. In real time they listen where the file says.

    `servers` goes by job. Jobs that share a link, such as a 2600's two channels, have the same server.
    """

    def __init__(self, file: CampaignFile, clock: VirtualClock | None = None) -> None:
        drivers = {job: driver for job, driver in wire(file).jobs.items() if not isinstance(driver, ManualLamp)}
        self._file = file
        self._clock = clock
        self.world = world_of(file, clock.seconds if clock else time.monotonic)
        self.servers: dict[str, Server] = {}
        if "lamp" not in drivers:
            self.world.lamp_suns = 1.0
        if "smu" in drivers and "switch" not in drivers:
            self.world.connected = frozenset(list(self.world.cells)[:1] if file.settings.by_hand else self.world.cells)
        try:
            for job, driver in drivers.items():
                if job not in self.servers:
                    on_link = {name: other for name, other in drivers.items() if other.link is driver.link}
                    self.servers |= dict.fromkeys(on_link, self._serve(job, on_link))
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for server in set(self.servers.values()):
            server.stop()

    def link(self, job: str, entry: InstrumentEntry) -> Link:
        """For a controller that shares the virtual clock."""
        resource = self.servers[job].port.resource
        return Link(resource, library=InProcessVisa(), patience=lambda timeout_s: 0.0, pause=lambda seconds: None)

    def shine(self, suns: float) -> None:
        lamp = self.servers["lamp"].device if "lamp" in self.servers else None
        if isinstance(lamp, Supply | OwnCommandsSupply | Ossila):
            lamp.shine(suns)

    def _serve(self, job: str, drivers: dict[str, Instrument]) -> Server:
        resource = self._file.instruments.jobs[job].resource
        try:
            device = device_for(self._file, self.world, drivers)
            port = MemoryPort() if self._clock else open_port(resource)
        except ValueError as error:
            raise InputError(f"{self._file.path}: {key_of(job)}: {error}") from None
        except OSError as error:
            raise RunError(f"the {job} cannot be served at {resource}: {error.strerror}") from None
        return Server(list(drivers), device, port, self._clock.skip if self._clock else None)
