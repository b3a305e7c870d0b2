"""Tables with a row for each curve, channel or cell."""

from daq.settings.durations import spoken
from daq.views.blocks import Block, Grid, Heading, Json, Remark, bounds, figure_of

IV_COLUMNS = {"voc_v": "Voc (V)", "jsc_ma_cm2": "Jsc (mA/cm²)", "ff": "FF", "pce_percent": "PCE (%)"}


def life_name(level: float) -> str:
    return f"T{100 * level:g}"


def curve_blocks(curves: list[Json]) -> list[Block]:
    rows = [[curve["name"], *(figure_of(curve[key]) for key in IV_COLUMNS), curve["status"]] for curve in curves]
    return [Grid(["curve", *IV_COLUMNS.values(), "status"], rows)] if rows else []


def check_blocks(found: Json) -> list[Block]:
    blocks: list[Block] = [Grid((), list(found["instruments"].items())), *curve_blocks(found["channels"])]
    if found["round_s"] is not None:
        blocks.append(Remark(f"A round takes about {spoken(found['round_s'] / 3600)}, and the first three times that."))
    blocks += [Remark(f"Warning: {text}.") for text in found["warnings"]]
    blocks += [Remark(f"Problem: {text}.", warning=True) for text in found["problems"]]
    return blocks + ([Remark("The rig is ready.")] if found["ok"] else [])


def decay_blocks(devices: list[Json], level: float) -> list[Block]:
    life = life_name(level)
    rows, notes = [], []
    for device in devices:
        fitted = device["stretched"] or {}
        seen = (
            bounds(device, "lower_h", "upper_h")
            if device["upper_h"] is not None
            else f"over {figure_of(device['lower_h'])}"
        )
        curve = (
            f"{figure_of(fitted['t80_h'])} ({bounds(fitted, 't80_lower_h', 't80_upper_h')})"
            if fitted.get("t80_h")
            else "–"
        )
        rows.append(
            [
                device["name"],
                figure_of(device["t80_h"]),
                seen,
                figure_of(device["ts80_h"]),
                curve,
                figure_of(fitted.get("beta"), 3),
            ]
        )
        notes += [Remark(f"{device['name']}: {fitted['note']}")] if fitted.get("note") else []
    header = ["device", f"{life} (h)", "between (h)", f"Ts{life[1:]} (h)", f"fitted {life} (h)", "β"]
    return [Heading(f"{life} of each device"), Grid(header, rows), *notes]


def lifetime_blocks(status: Json, decays: dict[str, Json]) -> list[Block]:
    """`decays` holds, by cell, what its whole series gives."""
    life, grouped = life_name(status["level"]), any(device["group"] for device in status["devices"])
    rows = []
    for device in status["devices"]:
        decay = decays.get(device["name"], {})
        forecast = (decay.get("stretched") or {}).get("t80_h") if device["state"] != "failed" else None
        figures = (
            device["initial_percent"],
            device["lower_h"],
            device["upper_h"],
            device["t80_h"],
            decay.get("ts80_h"),
            forecast,
        )
        rows.append([device["name"], *[device["group"] or ""] * grouped, device["state"], *map(figure_of, figures)])
    header = "initial PCE (%)", "last good (h)", "first bad (h)", f"{life} (h)", f"Ts{life[1:]} (h)", "forecast (h)"
    return [
        Heading(f"{life} of each cell"),
        Remark(
            f"Fits use the interval from the last good to the first bad reading; {life} is interpolated in it. "
            f"Ts{life[1:]} counts the loss from the peak of a cell that first improved. A forecast is an extrapolation."
        ),
        Grid(["cell", *["group"] * grouped, "state", *header], rows),
    ]
