"""Each cell's efficiency at its time zero."""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import Array, Mask
from analysis.campaign.evidence import Evidence, Indices
from analysis.campaign.readings import Table
from analysis.campaign.steps import row_medians

BASELINE_REPEATS = 3
READINGS_TAKEN_BACK = 4
UNAGED = 0.05  # a first reading at less than this share of the second one's age stands for time zero
LEAST_SCATTER = 0.003
# Of the way that an estimate was taken back: with peers to go by, and without.
ERROR_WITH_PEERS, ERROR_ALONE = 0.15, 0.5


@dataclass(frozen=True, eq=False)
class References:
    """For each cell. `round` is its first with a reading, or −1, and `zero_h` the campaign's age at its time zero.

    An efficiency is `estimated` if the cell had aged before it could first be read. `error` then bounds its
    logarithm's error.
    """

    efficiency: Array
    round: Indices
    zero_h: Array
    estimated: Mask
    error: Array
    repeat_noise: float


def find_references(evidence: Evidence, table: Table) -> References:
    visits, cells = evidence.visits, np.arange(len(evidence.names))
    first_round = np.where(table.working.any(axis=0), table.working.argmax(axis=0), -1)
    is_added = np.array([name in evidence.added for name in evidence.names])
    due_round = np.where(is_added, (table.visit >= 0).argmax(axis=0), 0)
    zero_h = np.where(is_added, np.nan_to_num(table.age_h[due_round, cells]), 0.0)

    repeats = np.flatnonzero((visits.round == first_round[visits.cell]) & np.isfinite(table.corrected))
    efficiency, variances = np.full(cells.size, np.nan), []
    for cell in np.flatnonzero(first_round >= 0):
        own = table.corrected[repeats[visits.cell[repeats] == cell]]
        efficiency[cell] = np.median(own)
        variances += [own.var(ddof=1) / own.mean() ** 2] if own.size > 1 else []
    repeat_noise = float(np.sqrt(np.mean(variances))) if variances else 0.0

    on_time = first_round == due_round
    estimated = np.zeros(cells.size, dtype=bool)
    error = np.zeros(cells.size)
    for cell in np.flatnonzero(~on_time & (first_round >= 0)):
        rounds = np.flatnonzero(table.working[:, cell])[:READINGS_TAKEN_BACK]
        age_h = table.age_h[rounds, cell] - zero_h[cell]
        if age_h[0] > UNAGED * age_h[min(1, age_h.size - 1)] and age_h[0] > 0:
            peers = on_time & (due_round == due_round[cell])
            peer_paths = np.where(table.working[rounds], table.efficiency[rounds] / efficiency, np.nan)[:, peers]
            efficiency[cell] = _taken_back(age_h, table.efficiency[rounds, cell], peer_paths, repeat_noise)
            estimated[cell] = True
            taken_back = abs(np.log(efficiency[cell] / table.efficiency[rounds[0], cell]))
            error[cell] = taken_back * (ERROR_WITH_PEERS if peers.any() else ERROR_ALONE)
    return References(efficiency, first_round, zero_h, estimated, error, repeat_noise)


def _taken_back(age_h: Array, efficiency: Array, peer_paths: Array, noise: float) -> float:
    """The cell is taken to follow its peers' path at a pace of its own; without peers, a steady decay."""
    own = np.log(efficiency)
    common = np.log(row_medians(peer_paths)) if peer_paths.size else np.full(age_h.size, np.nan)
    if np.isfinite(common).all():
        moved = common - common.mean()
        # Until its readings show otherwise, its pace is that of its peers.
        doubt = (3 * max(noise, LEAST_SCATTER)) ** 2 / 10
        pace = (moved @ (own - own.mean()) + doubt) / (moved @ moved + doubt)
        return float(np.exp(own.mean() - pace * common.mean()))
    if age_h[-1] == age_h[0]:
        return float(efficiency[0])
    return float(np.exp(np.polyfit(age_h, own, 1)[1]))
