"""Finds cells that are in each other's place: steps that vanish when the readings are exchanged.

A cell is known by its efficiency, Voc and FF, and is followed from channel to channel. Tables have a row for each round
and a column for each cell, which is also the number of that cell's own channel.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analysis.arrays import Array, Mask, logarithm
from analysis.campaign.evidence import Indices
from analysis.campaign.steps import BACK, LARGEST_BEND, Timeline, at_rows, previous_rows

STEADIER = 3.0  # Voc and FF change less than the efficiency does, so a difference in them counts so many times
FITS = 0.4  # a reading has taken up another path if it misses that by under this share of what it misses its own by
DEAD = 1e-4  # of the best efficiency. A dead cell's zero has no logarithm, so it is given this.


@dataclass(frozen=True)
class _Move:
    """From this round on, this cell is on that channel."""

    round: int
    channel: int
    cell: int


@dataclass(frozen=True, eq=False)
class _Paths:
    """Each cell's readings, on whichever `channel` they were taken. It had last been read at `since_h`.

    `found` and `expected` are logarithms, with a third axis for the figures. A difference over `limit` is a step.
    A recovery follows a step at once, or brings every figure back to where it was before one.
    """

    channel: Indices
    since_h: Array
    time_h: Array
    is_step: Mask
    is_recovery: Mask
    found: Array
    expected: Array
    limit: Array

    @cached_property
    def is_away(self) -> Mask:
        return (self.channel >= 0) & (self.channel != np.arange(self.channel.shape[1]))

    @cached_property
    def has_news(self) -> Mask:
        """The rounds in which a cell may have moved."""
        return np.asarray((self.is_step | self.is_away).any(axis=1))

    def misfit(self, readings: tuple[Indices, Indices], paths: tuple[Indices, Indices]) -> Array:
        """How far each reading lies from a path, in steps. Both are given by their rounds and cells."""
        return np.sqrt(np.nansum(((self.found[readings] - self.expected[paths]) / self.limit[paths]) ** 2, axis=1))

    def could_be(self, readings: tuple[Indices, Indices], paths: tuple[Indices, Indices]) -> Mask:
        return (np.abs(self.found[readings] - self.expected[paths]) > LARGEST_BEND).sum(axis=1) == 0


def find_swaps(figures: Sequence[Array], time_h: Array, timeline: Timeline, vouched: Sequence[int]) -> Indices:
    """For each reading, the cell that seems to be in this one's place, or −1.

    `figures` are tables of the efficiency, Voc and FF. A swap that stands in a `vouched` round was none.
    """
    logs = _logarithms(figures)
    rounds, home = np.arange(len(time_h))[:, None], np.tile(np.arange(time_h.shape[1]), (len(time_h), 1))
    occupant = home.copy()
    paths = _follow(logs, time_h, timeline, occupant)
    for round_ in range(len(rounds)):
        for find in (_swaps, _returns) if paths.has_news[round_] else ():
            if moves := find(paths, occupant, round_):
                for move in moves:
                    occupant[move.round :, move.channel] = move.cell
                paths = _follow(logs, time_h, timeline, occupant)
        if round_ in vouched and (occupant[round_] != home[round_]).any():
            last_at_home = np.where(occupant == home, rounds, -1)[: round_ + 1].max(axis=0)
            occupant = np.where(rounds > last_at_home, home, occupant)
            paths = _follow(logs, time_h, timeline, occupant)
    return np.where(occupant == home, -1, occupant)


def lookalike(figures: Sequence[Array], age_h: Array, cell: int) -> int | None:
    """The cell whose path the latest reading of `cell` continues, rather than its own. No other has been read since.

    One reading is enough here, since a mistake costs only a warning.
    """
    rounds, home = np.arange(len(age_h)), np.arange(age_h.shape[1])
    paths = _follow(_logarithms(figures), age_h, Timeline(age_h, rounds.astype(float)), np.tile(home, (rounds.size, 1)))
    if not paths.is_step[-1, cell]:
        return None
    others = home[np.isfinite(paths.expected[-1, :, 0])]
    last = np.full(others.size, rounds[-1])
    misfit = paths.misfit((last, np.full(others.size, cell)), (last, others))
    return int(others[misfit.argmin()]) if misfit.min() < 2 * BACK * misfit[others == cell][0] else None


def _logarithms(figures: Sequence[Array]) -> list[Array]:
    efficiency, *others = figures
    efficiency = np.maximum(efficiency, DEAD * np.nanmax(efficiency, initial=0.0))
    return [logarithm(efficiency), *(STEADIER * logarithm(table) for table in others)]


def _follow(logs: list[Array], time_h: Array, timeline: Timeline, occupant: Indices) -> _Paths:
    rounds, channels = np.nonzero(np.isfinite(logs[0]))
    channel = np.full(occupant.shape, -1)
    # A cell that moves during a round can be read twice in it. The reading on its own channel then stands.
    channel[rounds, occupant[rounds, channels]] = channels
    channel = np.where((occupant == np.arange(len(occupant[0]))) & np.isfinite(logs[0]), occupant, channel)

    # This is `at_rows` across the columns. Transposing the tables for that takes over twice as long.
    place = np.where(channel >= 0, channel + len(channel[0]) * np.arange(len(channel))[:, None], -1)

    def by_cell(table: Array) -> Array:
        return np.append(table, np.nan).take(place)

    found = [by_cell(table) for table in logs]
    if (occupant != occupant[0]).any():
        timeline = replace(timeline, age_h=by_cell(timeline.age_h))
    steps = [timeline.steps(values) for values in found]
    previous, read_h = previous_rows(channel >= 0), by_cell(time_h)
    expected = [
        np.where(np.isnan(each.size), at_rows(values, previous), values - each.size)
        for values, each in zip(found, steps, strict=True)
    ]
    limits = [each.limit() for each in steps]
    is_step = np.logical_or.reduce([np.abs(each.surprise) > limit for each, limit in zip(steps, limits, strict=True)])
    # For each reading, the row of the one before the cell's last step.
    before_step = np.nan_to_num(at_rows(previous, previous_rows(is_step)), nan=-1).astype(np.intp)
    differs = [
        np.abs(values - at_rows(values, before_step)) > limit for values, limit in zip(found, limits, strict=True)
    ]
    return _Paths(
        channel=channel,
        since_h=at_rows(read_h, previous),
        time_h=read_h,
        is_step=is_step,
        is_recovery=(at_rows(is_step, previous) == 1) | ((before_step >= 0) & ~np.logical_or.reduce(differs)),
        found=np.dstack(found),
        expected=np.dstack(expected),
        limit=np.dstack(limits),
    )


def _swaps(paths: _Paths, occupant: Indices, round_: int) -> list[_Move]:
    """The moves of the cells that take up each other's paths, of which at least one shows it in this round.

    Cells that change places during a round, or while one is not read, show it in different rounds. So this round's
    steps are set beside all others that can have happened at the same instant.
    """
    if not paths.is_step[round_].any():
        return []
    latest_h = paths.time_h[round_, paths.is_step[round_]].max()
    is_near = paths.is_step[round_:] & (paths.since_h[round_:] <= latest_h)
    # Each cell moves once at a time: by its first step, and not while an earlier move of it is still to show.
    cells = np.flatnonzero(is_near.any(axis=0))
    rounds = round_ + is_near[:, cells].argmax(axis=0)
    is_free = occupant[-1, paths.channel[rounds, cells]] == cells
    rounds, cells = rounds[is_free], cells[is_free]
    rows, columns = np.nonzero(cells[:, None] != cells)
    reading, path = (rounds[rows], cells[rows]), (rounds[columns], cells[columns])
    at_once = (paths.since_h[reading] <= paths.time_h[path]) & (paths.since_h[path] <= paths.time_h[reading])
    # A shadow or a bad contact that ends is a step too, and may come just after another cell's fall.
    is_chance = (reading[0] != path[0]) & (paths.is_recovery[reading] | paths.is_recovery[path])
    misfit = paths.misfit(reading, path)
    fits = at_once & ~is_chance & paths.could_be(reading, path) & (misfit < FITS * paths.misfit(reading, reading))
    # For each step, the paths that it takes up: the best first, and any that are within a step of being as good.
    takes_up: dict[int, list[int]] = {}
    best: dict[int, float] = {}
    for pair in np.flatnonzero(fits)[np.argsort(misfit[fits])].tolist():
        if misfit[pair] <= best.setdefault(int(rows[pair]), misfit[pair]) + 1:
            takes_up.setdefault(int(rows[pair]), []).append(int(columns[pair]))
    moves, taken = [], set()
    for step in [each for each in takes_up if rounds[each] == round_]:
        ring = _shortest_ring(step, {each: own for each, own in takes_up.items() if cells[each] not in taken})
        taken |= {cells[each] for each in ring}
        for each, following in zip(ring, ring[1:] + ring[:1], strict=True):
            moves.append(_Move(rounds[each], paths.channel[rounds[each], cells[each]], cells[following]))
    return moves


def _shortest_ring(first: int, leads_to: dict[int, list[int]]) -> list[int]:
    """The fewest steps that lead from `first` back to it. Empty if none do."""
    ways, seen = [[first]], {first}
    for way in ways:
        for following in leads_to.get(way[-1], ()):
            if following == first:
                return way
            if following not in seen:
                seen.add(following)
                ways.append([*way, following])
    return []


def _returns(paths: _Paths, occupant: Indices, round_: int) -> list[_Move]:
    """The moves by which channels have their own cells again in this round.

    One reading is enough for that, since the other cell may have died or left meanwhile.
    """
    cells = np.flatnonzero(paths.is_away[round_])
    if not cells.size:
        return []
    rounds, channels = np.full(cells.size, round_), paths.channel[round_, cells]
    away, at_home = (rounds, cells), (rounds, channels)
    back = channels[paths.misfit(away, at_home) < 2 * BACK * paths.misfit(away, away)].tolist()
    if not back:
        return []
    # The cell that has made way is on the channel which the returned one has left, by the next round at the latest.
    after = occupant[-1].tolist()
    for channel in back:
        left = after.index(channel)
        after[left], after[channel] = after[channel], channel
    moves = [_Move(round_, channel, channel) for channel in back]
    return moves + [_Move(round_ + 1, channel, cell) for channel, cell in enumerate(after)]
