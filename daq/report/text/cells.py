"""Tables with a row for each curve, channel or cell."""

from collections import defaultdict

from daq.report.blocks import Block, Details, Grid, Heading, Json, Remark, bounds, figure_of
from daq.report.looks import looks_of
from daq.report.text.answer import estimate_in_words
from daq.settings.durations import format_duration

IV_COLUMNS = {"voc_v": "Voc (V)", "jsc_ma_cm2": "Jsc (mA/cm²)", "ff": "FF", "pce_percent": "PCE (%)"}


def life_name(level: float) -> str:
    return f"T{100 * level:g}"


def curve_blocks(curves: list[Json]) -> list[Block]:
    rows = [[curve["name"], *(figure_of(curve[key]) for key in IV_COLUMNS), curve["status"]] for curve in curves]
    return [Grid(["curve", *IV_COLUMNS.values(), "status"], rows)] if rows else []


def check_blocks(found: Json) -> list[Block]:
    blocks: list[Block] = [Grid((), list(found["instruments"].items())), *curve_blocks(found["channels"])]
    if found["round_s"] is not None:
        blocks.append(
            Remark(f"A round takes about {format_duration(found['round_s'] / 3600)}, and the first three times that.")
        )
    blocks += [Remark(f"Warning: {text}.") for text in found["warnings"]]
    blocks += [Remark(f"Problem: {text}.", warning=True) for text in found["problems"]]
    return blocks + ([Remark("The rig is ready.")] if found["ok"] else [])


def decay_blocks(devices: list[Json], level: float) -> list[Block]:
    life, grouped = life_name(level), any(device["group"] for device in devices)
    rows = [
        [device["name"], *[device["group"] or ""] * grouped, *_lifetime_columns(device, device["ts80_h"])]
        for device in devices
    ]
    notes = [Remark(f"{device['name']}: {note}") for device in devices for note in device["notes"]]
    return [
        Heading(f"{life} of each device"),
        Grid(["device", *["group"] * grouped, *_lifetime_header(level)], rows, _colours(devices) if grouped else ()),
        *notes,
        *_forecast_remarks(devices),
        Details(_stretched_blocks(devices, life)),
    ]


def lifetime_blocks(status: Json, ts80_h: dict[str, float | None] | None = None) -> list[Block]:
    """`ts80_h` is by cell. A status does not hold it."""
    devices, life = status["devices"], life_name(status["level"])
    grouped, loaded = any(each["group"] for each in devices), any(each["load"] != "open" for each in devices)
    header = ["cell", *["group"] * grouped, "state", *["load"] * loaded, "initial PCE (%)"]
    header += _lifetime_header(status["level"])
    rows = [
        [
            device["name"],
            *[device["group"] or ""] * grouped,
            device["state"] + (", in doubt" if device["doubt"] else ""),
            *[device["load"]] * loaded,
            figure_of(device["initial_percent"]),
            *_lifetime_columns(device, (ts80_h or {}).get(device["name"])),
        ]
        for device in devices
    ]
    explained = f"Fits use the interval in which a cell failed; {life} is interpolated in it."
    if ts80_h and any(ts80_h.values()):
        explained += f" Ts{life[1:]} counts the loss from the peak of a cell that first improved."
    else:
        header, rows = header[:-1], [row[:-1] for row in rows]
    return [
        Heading(f"{life} of each cell"),
        Remark(f"{explained} A forecast is an extrapolation."),
        Grid(header, rows, _colours(devices)),
        *_forecast_remarks(devices),
    ]


def _lifetime_header(level: float) -> list[str]:
    life = life_name(level)
    return [f"{life} (h)", "between (h)", "forecast (h), 95 %", f"Ts{life[1:]} (h)"]


def _lifetime_columns(device: Json, ts80_h: float | None) -> list[str]:
    failed = device["upper_h"] is not None
    seen = bounds(device, "lower_h", "upper_h") if failed else f"over {figure_of(device['lower_h'])}"
    forecast = "–" if failed else estimate_in_words(device["forecast"])
    return [figure_of(device["t80_h"]), seen, forecast, figure_of(ts80_h)]


def _forecast_remarks(devices: list[Json]) -> list[Block]:
    """A reason may also qualify a forecast that the table shows."""
    by_reason = defaultdict(list)
    for device in devices:
        if device["upper_h"] is None and device["forecast_reason"]:
            lead = "On the forecast for" if device["forecast"] else "No forecast for"
            by_reason[lead, device["forecast_reason"].rstrip(".")].append(device["name"])
    return [Remark(f"{lead} {', '.join(names)}: {reason}.") for (lead, reason), names in by_reason.items()]


def _stretched_blocks(devices: list[Json], life: str) -> list[Block]:
    fitted = [(device["name"], device["stretched"]) for device in devices if device["stretched"]]
    rows = [
        [name, *(figure_of(each[key]) for key in ("a", "b", "beta", "t80_h")), each["note"] or ""]
        for name, each in fitted
    ]
    header = ["device", "A", "B (1/h)", "β", f"its {life} (h)", "note"]
    return [Heading("Stretched exponentials"), Grid(header, rows)] if rows else []


def _colours(devices: list[Json]) -> list[str]:
    looks = looks_of(device["group"] or "" for device in devices)
    return [looks[device["group"] or ""].colour for device in devices]
