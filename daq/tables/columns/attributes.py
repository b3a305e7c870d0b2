"""What a table and its names say of each device: its group, substrate and batch, and whatever else is constant."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from analysis.arrays import Indices
from daq.tables.columns.devices import NUMBER_WORDS, filled_down, shares_names
from daq.tables.hints import Hints
from daq.tables.layout.table import Table
from daq.tables.text import headers
from daq.tables.text.quantities import GROUP_WORDS, names_quantity

ROLES = "group", "batch", "substrate"
SUBSTRATE_WORDS = {"substrate", "sub", "substrat", "wafer", "slide", "chip", "coupon"}
PIXEL_WORDS = "pixel px pix"
# "S1_px2" and "24-1" are pixels of S1 and 24. In "control-1", the number may as well count separate cells.
PIXEL_IN_NAME = re.compile(
    r"(?i)(?<=[^\W_])[-_ ]*(?<![a-z])(?:pixel|pix|px)[-_ ]?\w\d?(?![^\W_])|(?<=\d)-\d\d?(?![^_ ])"
)


class Attributes:
    """The columns of a table that describe its devices. Those that are `taken` hold times or readings."""

    def __init__(self, table: Table, taken: Sequence[int | None]) -> None:
        self.table = table
        self.free = [c for c, name in enumerate(table.header) if name and c not in taken and table.first(c)]
        labels = [c for c in self.free if not names_quantity(table.header[c])]
        groups = [c for c in labels if headers.has(table.header[c], GROUP_WORDS)]
        batches = [c for c in groups if headers.has(table.header[c], "batch")]
        # A batch stands for the group only where nothing else does.
        groups.sort(key=lambda c: (not headers.has(table.header[c], "group"), c in batches))
        self.group = table.chosen("group", [c for c in groups if c not in batches or not table.hints.batch])
        batch = table.chosen("batch", [c for c in batches if c != self.group])
        substrate = table.chosen("substrate", _substrate_columns(table, labels))
        found = zip(ROLES, (self.group, batch, substrate), strict=True)
        self.columns = {role: column for role, column in found if column is not None}
        self._cells = {table.header[c]: table.texts(c) for c in self.free if table.header[c] not in ROLES}
        for role, column in self.columns.items():
            self._cells.pop(table.header[column], None)
            # Merged cells name each substrate once. What a blank group means, each reader must say.
            self._cells[role] = filled_down(table.texts(column)) if role == "substrate" else table.texts(column)

    def telling_apart(self, labels: list[int]) -> list[int]:
        """The columns that name a device: the `labels`, and those within which the names start again."""
        for column in reversed(self.columns.values()):
            if shares_names(self.table, column, labels):
                labels = [column, *labels]
                self.table.notes.append(
                    f"{self.table.header[column]!r} tells devices apart, and is part of their names."
                )
        return labels

    def of_each_row(self) -> list[dict[str, str]]:
        """For a table with a device in each row."""
        if not self._cells:
            return [{} for _ in self.table.rows]
        rows = zip(*self._cells.values(), strict=True)
        return [{key: cell for key, cell in zip(self._cells, cells, strict=True) if cell} for cells in rows]

    def of(self, rows: Indices | Sequence[int]) -> dict[str, str]:
        """Those of the device with these rows. Of several groups, batches or substrates, the commonest is taken."""
        found = {}
        for key, cells in self._cells.items():
            if key not in ROLES and cells[rows[-1]] not in ("", cells[rows[0]]):
                continue  # a reading, which is quickly seen
            counts = Counter(filter(None, map(cells.__getitem__, rows)))
            if len(counts) == 1 or (counts and key in ROLES):
                found[key] = counts.most_common(1)[0][0]
            if len(counts) > 1 and key in ROLES:
                self.table.notes.append(f"A device has several names for its {key}, and {found[key]!r} is taken.")
        return found


def _substrate_columns(table: Table, labels: list[int]) -> list[int]:
    """One that is called so, or else what names a device beside its pixel. "FTO" and "ITO" are no substrates' names."""
    has_pixels = bool(table.where(lambda name: headers.names_device(name) and headers.has(name, PIXEL_WORDS)))
    allowed = SUBSTRATE_WORDS | NUMBER_WORDS | {"id", "name"}
    named = [c for c in labels if headers.has(table.header[c], SUBSTRATE_WORDS)]
    named = [c for c in named if set(headers.words(table.header[c])) <= allowed]
    named = [c for c in named if _are_serial(set(table.texts(c)), has_pixels)]
    beside = [c for c in labels if headers.names_device(table.header[c])] if has_pixels else []
    beside = [c for c in beside if not headers.has(table.header[c], f"{PIXEL_WORDS} channel")]
    return named or beside[:1]


def _are_serial(names: set[str], has_pixels: bool) -> bool:
    return (has_pixels and len(names) > 1) or all(len(name) < 3 or re.search(r"\d", name) for name in names)


def one_spelling(names: Iterable[str], notes: list[str]) -> dict[str, str]:
    """For each name, the first of those that differ from it only in case or in spaces."""
    firsts: dict[str, str] = {}
    spelt = {name: firsts.setdefault(re.sub(r"(?<=\D) +", "", name.casefold()), name) for name in dict.fromkeys(names)}
    notes += [f"{name!r} is taken to be {first!r}." for name, first in spelt.items() if name != first]
    return spelt


def completed(names: Sequence[str], each: Sequence[dict[str, str]], hints: Hints, notes: list[str]) -> None:
    """Settles the attributes of all the devices together. Substrates that no column gives may be in the names."""
    if not hints.substrate and not any("substrate" in own for own in each):
        for own, substrate in zip(each, substrates_in(names), strict=False):
            own["substrate"] = substrate
    for role in ROLES:
        known = [own for own in each if role in own]
        spelt = one_spelling((own[role] for own in known), notes)
        for own in known:
            own[role] = spelt[own[role]]
    placed = [own for own in each if "substrate" in own]
    for role in ("batch", "group"):  # each may number its substrates from 1
        places = defaultdict(set)
        for own in placed:
            places[own["substrate"]].add(own.get(role))
        if any(len(own) > 1 for own in places.values()):
            for own in placed:
                own["substrate"] = f"{own.get(role, '')} {own['substrate']}".strip()
    if placed and len(each) > 1:
        count, example = len({own["substrate"] for own in placed}), placed[0]["substrate"]
        notes.append(f"Substrates: {count:,}, such as {example!r}. If the cells share none, give --substrate none.")


def substrates_in(names: Sequence[str]) -> list[str]:
    """Each name without its pixel, and without a header's quantity. None at all, unless every name has a pixel."""
    if not all(map(PIXEL_IN_NAME.search, names)):
        return []
    bare = [PIXEL_IN_NAME.subn("", name.rpartition("] ")[2].rpartition(") ")[2], count=1) for name in names]
    substrates = [name for name, has_pixel in bare if has_pixel]
    if len(substrates) < len(names) or len(set(substrates)) == len(set(names)):
        return []
    # In "2024-1", "2024-2" and so on, nothing says that the cells share a substrate.
    return substrates if len(set(substrates)) > 1 or headers.has(names[0], PIXEL_WORDS) else []
