"""The simulated instrument that stands in for each of a campaign file's drivers."""

import re

from daq.rig.driver_options import TERMINATORS
from daq.settings.campaign import CampaignFile
from drivers.instrument import Instrument
from drivers.keithley2400 import Keithley2400
from drivers.keithley2450 import Keithley2450
from drivers.keithley2600 import Keithley2600
from drivers.lakeshore import LakeShore
from drivers.lamps import E36xxSupply, Ossila, ScpiSupply
from drivers.modbus import ModbusClimate, ModbusDevice
from drivers.opet import Opet
from drivers.relay_boards import ModbusRelays, Numato
from drivers.supply import BenchSupply, KoradSupply, SiglentSupply, TtiSupply
from drivers.switches import Keithley2700, Keithley7001
from sim_instruments import (
    keithley2410,
    keithley2450,
    keithley2600,
    lakeshore,
    lamps,
    modbus,
    opet,
    other_supplies,
    relay_boards,
    switches,
)
from sim_instruments.server import Device
from sim_instruments.world import World

SUPPLIES: dict[type[BenchSupply], type[lamps.Supply] | type[other_supplies.OwnCommandsSupply]] = {
    ScpiSupply: lamps.Supply,
    E36xxSupply: lamps.E36xxSupply,
    SiglentSupply: other_supplies.SiglentSupply,
    TtiSupply: other_supplies.TtiSupply,
    KoradSupply: other_supplies.KoradSupply,
}


def device_for(file: CampaignFile, world: World, drivers: dict[str, Instrument]) -> Device:
    """`drivers` are those of one link, by job. Its panel is set as the file says. ValueError if there is none."""
    job, driver = next(iter(drivers.items()))
    entry = file.instruments.jobs[job]
    built_in = type(driver).__module__.startswith("drivers.")
    device = _device(file, world, drivers) if built_in else None
    if device is None:
        raise ValueError(f"there is no simulator for {entry.model!r}")
    if not isinstance(driver, Numato | Ossila):  # on USB, a baud rate means nothing
        device.baud = entry.baud or driver.link.framing.baud
    if terminator := (entry.model_extra or {}).get("terminator"):
        device.message_end = re.compile(TERMINATORS[terminator].encode())
    return device


def _device(file: CampaignFile, world: World, drivers: dict[str, Instrument]) -> Device | None:
    job, driver = next(iter(drivers.items()))
    number = file.instruments.jobs[job].model.removeprefix("keithley").removeprefix("lakeshore")
    match driver:
        case Keithley2400():
            return keithley2410.Keithley2410(world, number, _wired_to(file, job))
        case Keithley2450():
            return keithley2450.Keithley2450(world, number, _wired_to(file, job))
        case Keithley2600():
            wiring = {str(each.link_unit): _wired_to(file, name) for name, each in drivers.items()}
            return keithley2600.Keithley2600(world, "2602B" if number == "2600" else f"{number}B", wiring)
        case Keithley2700():
            return switches.Keithley2700(world, driver.cards, driver.four_wire, driver.pole_relay)
        case Keithley7001():
            return switches.Keithley7001(world, driver.cards, driver.four_wire)
        case Numato():
            return relay_boards.Numato(world, driver.size, driver.four_wire)
        case ModbusDevice():
            return modbus.ModbusLine(world, {int(each.link_unit): _unit(world, each) for each in drivers.values()})
        case Opet():
            return opet.OpetBus(world, {address: channel for channel, address in driver.boards.items()})
        case BenchSupply():
            return _supply(world, driver)
        case Ossila():
            return lamps.Ossila(world)
        case LakeShore():
            return lakeshore.LakeShore(world, number)
    return None


def _supply(world: World, driver: BenchSupply) -> Device:
    """A supply and an array that suit the limits in the file, whatever those are."""
    limit_v = driver.voltage_v or lamps.RATED_V
    supply = SUPPLIES[type(driver)](world, driver.current_a, driver.output or 1, min(lamps.LED_V, 0.9 * limit_v))
    supply.leds.rated_v = max(lamps.RATED_V, limit_v)
    supply.leds.rated_a = max(lamps.RATED_A, 1.01 * driver.current_a * driver.highest_suns)
    return supply


def _unit(world: World, driver: Instrument) -> modbus.Unit:
    if isinstance(driver, ModbusRelays):
        return relay_boards.ModbusRelays(world, driver.size, driver.four_wire)
    if isinstance(driver, ModbusClimate):
        return modbus.HumidityProbe(world, driver.probe)
    raise ValueError(f"there is no simulator for a {type(driver).__name__}")


def _wired_to(file: CampaignFile, job: str) -> str | None:
    """The channel of the cell that a further meter lies across. None for the meter behind the switch."""
    entry = file.instruments.load_jobs.get(job)
    device = file.settings.devices.find(entry.cell) if entry else None
    return device.channel if device else None
