"""The figures of single I–V curves, as `iv` and `check` print them."""

from typing import Any

from daq.report.blocks import Block, Grid, Remark, figure_of
from daq.settings.durations import format_duration

Json = dict[str, Any]
IV_COLUMNS = {"voc_v": "Voc (V)", "jsc_ma_cm2": "Jsc (mA/cm²)", "ff": "FF", "pce_percent": "PCE (%)"}


def curve_blocks(curves: list[Json]) -> list[Block]:
    """Without an area, the current and the power stand in for Jsc and the efficiency."""
    lacks_area = any(curve.get("pmp_w") and curve["pce_percent"] is None for curve in curves)
    columns = IV_COLUMNS | ({"isc_a": "Isc (A)", "pmp_w": "Pmax (W)"} if lacks_area else {})
    rows = [[curve["name"], *(figure_of(curve.get(key)) for key in columns), curve["status"]] for curve in curves]
    return [Grid(["curve", *columns.values(), "status"], rows)] if rows else []


def check_blocks(found: Json) -> list[Block]:
    blocks: list[Block] = [Grid((), list(found["instruments"].items())), *curve_blocks(found["channels"])]
    if found["round_s"] is not None:
        blocks.append(
            Remark(f"A round takes about {format_duration(found['round_s'] / 3600)}, and the first three times that.")
        )
    blocks += [Remark(f"Warning: {text}.") for text in found["warnings"]]
    blocks += [Remark(f"Problem: {text}.", warning=True) for text in found["problems"]]
    return blocks + ([Remark("The rig is ready.")] if found["ok"] else [])
