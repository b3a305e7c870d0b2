"""Every source meter and switch, as changes to the campaign that `benchmarks.campaigns` writes."""

from dataclasses import dataclass

METERS = {
    "2410": {"model": "keithley2410"},
    "2400": {"model": "keithley2400"},
    "2440": {"model": "keithley2440"},
    "2450": {"model": "keithley2450"},
    "2460": {"model": "keithley2460"},
    "2602": {"model": "keithley2600"},
    "2636b": {"model": "keithley2636", "channel": "b"},
}


@dataclass(frozen=True)
class SwitchModel:
    entry: dict
    first_channel: int
    photodiode: str

    def channels(self, count):
        return [str(self.first_channel + number) for number in range(count)]


SWITCHES = {
    "2700": SwitchModel({"model": "keithley2700"}, 101, "140"),
    "7001": SwitchModel({"model": "keithley7001"}, 101, "140"),
    "modbus16": SwitchModel({"model": "modbus-relays", "relays": 16}, 1, "16"),
    "modbus32": SwitchModel({"model": "modbus-relays", "relays": 32}, 7, "32"),
    "numato": SwitchModel({"model": "numato", "relays": 16}, 1, "16"),
}
# Each meter once, and each switch at least once.
RIGS = [(meter, list(SWITCHES)[place % len(SWITCHES)]) for place, meter in enumerate(METERS)]


def rig_changes(meter, switch, cells=6):
    """For `campaign(folder, **changes)`. The cells are named "c1" and up on every switch, and a fault may name them."""
    model = SWITCHES[switch]
    named = [{"channel": channel, "name": f"c{number}"} for number, channel in enumerate(model.channels(cells), 1)]
    return {
        "instruments": {"smu": METERS[meter], "switch": model.entry},
        "devices": {"channels": named, "reference_channel": model.photodiode},
    }
