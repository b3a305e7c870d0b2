"""The cells that a source meter held between rounds."""

from analysis.cell.t80 import find_t80
from analysis.errors import InputError
from daq.report.blocks import Block, Grid, figure_of
from daq.report.text.cells import life_name
from daq.report.text.prepared import Prepared


def load_blocks(campaign: Prepared) -> list[Block]:
    rows, life = [], life_name(campaign.status["level"])
    for device in campaign.status["devices"]:
        load = campaign.loads[device["name"]]
        if load.share_held is not None:
            swept = _life(device["t80_h"], device["lower_h"])
            rows.append(
                [device["name"], load.text, f"{100 * load.share_held:.1f}", swept, _held_life(campaign, device["name"])]
            )
    header = ["cell", "load", "held (% of the time)", f"{life} from sweeps (h)", f"{life} from held power (h)"]
    return [Grid(header, rows)] if rows else []


def _held_life(campaign: Prepared, name: str) -> str:
    if name not in campaign.tracked:
        return "–"
    try:
        found = find_t80(*campaign.tracked[name], campaign.status["level"]).t80
    except InputError:  # it gave no power from the start
        return "–"
    return _life(found.time_h, found.lower_h)


def _life(t80_h: float | None, lower_h: float) -> str:
    return f"over {figure_of(lower_h)}" if t80_h is None else figure_of(t80_h)
