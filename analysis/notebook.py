"""Numbers as text, and the small tables by which results show in a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from html import escape
from typing import Any


def format_number(value: float | None, digits: int = 4) -> str:
    """Rounded to significant digits, with thousands separated. A dash stands for no value."""
    if value is None:
        return "–"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 10 ** (digits - 1) <= abs(rounded) < 1e9 else f"{rounded:.{digits}g}"


def html_table(columns: Sequence[str], rows: Iterable[Sequence[str]], caption: str = "") -> str:
    """Every text is escaped, since names come from users' files."""
    head = "".join(f"<th>{_as_text(column)}</th>" for column in columns)
    body = "".join("<tr>" + "".join(f"<td>{_as_text(cell)}</td>" for cell in row) + "</tr>" for row in rows)
    above = f"<p>{_as_text(caption)}</p>" if caption else ""
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>" if body else ""
    # These classes keep Jupyter from typesetting a name such as $x^2$.
    return f'<div class="tex2jax_ignore mathjax_ignore">{above}{table}</div>'


def _as_text(text: str) -> str:
    return escape(str(text))


def records_table(first_column: str, records: Mapping[str, Any], caption: str = "") -> str:
    """A row for each dataclass, and a column for each of its fields."""
    columns = [field.name for field in fields(next(iter(records.values())))] if records else []
    rows = [[name, *(_shown(getattr(record, column)) for column in columns)] for name, record in records.items()]
    return html_table([first_column, *columns], rows, caption)


class NamedResults(dict):
    """A plain dictionary of dataclasses, which a notebook shows as a table."""

    def _repr_html_(self) -> str:
        return records_table("", self)


def _shown(value: float | str | None) -> str:
    return value if isinstance(value, str) else format_number(value)
