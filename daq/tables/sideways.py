"""A series that is written sideways: a row for each device, and the times along the top."""

from daq.tables import headers, values
from daq.tables.grid import Grid
from daq.tables.quantities import names_time
from daq.tables.sections import Sheet

LEAST_TIMES = 3


def turned_upright(sheet: Sheet) -> Sheet | None:
    """The sheet's longest table with its rows as columns, if its first row holds the times."""
    section = max(sheet.sections, key=lambda each: each.size * len(each.run.value_columns), default=None)
    if section is None or len(section.run.value_columns) < LEAST_TIMES or not section.run.value_columns[0]:
        return None
    run = section.run
    name_at, columns = run.value_columns[0] - 1, run.value_columns
    rows = [sheet.grid.rows[row] + [""] * len(run.pattern) for row in sheet.filled(run.start, run.stop)]
    if run.start and not _are_times(rows[0], name_at, columns):
        rows.insert(0, sheet.grid.rows[run.start - 1] + [""] * len(run.pattern))  # dates are a row of their own kind
    if len(rows) < 2 or not _are_times(rows[0], name_at, columns):
        return None
    header = [rows[0][name_at] if names_time(rows[0][name_at]) else "time"]
    header += [" ".join(filter(None, cells[: name_at + 1])) for cells in rows[1:]]
    last = max(column for column, cell in enumerate(rows[0]) if values.is_value(cell))
    return Sheet(Grid([header, *([cells[c] for cells in rows] for c in range(columns[0], last + 1))]))


def _are_times(cells: list[str], name_at: int, columns: tuple[int, ...]) -> bool:
    own = [cells[column] for column in columns]
    if not all(map(values.is_value, own)):
        return False
    with_units = all(not cell[-1].isdigit() and headers.time_unit(cell) for cell in own)
    return names_time(cells[name_at]) or with_units or all(map(values.is_date, own))
