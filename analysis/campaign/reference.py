"""Each cell's efficiency at its time zero."""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import Array, Mask, logarithm, median, row_medians
from analysis.campaign.evidence import Evidence, Indices
from analysis.campaign.readings import ReadingTable
from analysis.cell.noise import FEWEST_BENDS, relative_noise

BASELINE_REPEATS = 3
READINGS_TAKEN_BACK = 4
UNAGED = 0.05  # a first reading at less than this share of the second one's age stands for time zero
LEAST_SCATTER = 0.003
ASSUMED_WANDER = 0.02  # from round to round, until there are enough readings to measure it
WANDER_ROUNDS = 24  # it is measured over so many, after which an estimate no longer moves
LOSS_ALONE = 0.15  # about as much may a cell have lost or gained unseen, where no peer tells
# An estimate is out by this share of the way that it was taken back, with peers to go by and without, or by so many
# standard errors if that is more.
ERROR_WITH_PEERS, ERROR_ALONE = 0.15, 0.5
STANDARD_ERRORS = 2.0
# A burn-in or a gain can be over before the first reading, and leave no trace in the later ones.
UNSEEN_IN_A_DAY, MOST_UNSEEN = 0.1, 0.2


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


def find_references(evidence: Evidence, table: ReadingTable) -> References:
    visits, cells = evidence.visits, np.arange(len(evidence.names))
    first_round = np.where(table.working.any(axis=0), table.working.argmax(axis=0), -1)
    is_added = np.array([name in evidence.added for name in evidence.names])
    due_round = np.where(is_added, (table.visit >= 0).argmax(axis=0), 0)
    zero_h = np.where(is_added, np.nan_to_num(table.age_h[due_round, cells]), 0.0)

    repeats = np.flatnonzero((visits.round == first_round[visits.cell]) & np.isfinite(table.corrected))
    efficiency, variances = np.full(cells.size, np.nan), []
    for cell in np.flatnonzero(first_round >= 0):
        own = table.corrected[repeats[visits.cell[repeats] == cell]]
        efficiency[cell] = median(own)
        variances += [own.var(ddof=1) / own.mean() ** 2] if own.size > 1 else []
    repeat_noise = float(np.sqrt(np.mean(variances))) if variances else 0.0

    on_time = first_round == due_round
    estimated = np.zeros(cells.size, dtype=bool)
    error = np.zeros(cells.size)
    late = np.flatnonzero(~on_time & (first_round >= 0))
    # Cells that one outage has made late share their rounds and their peers, so these are worked out once for all.
    wander_from = {round_: _wander(table, round_) for round_ in set(first_round[late].tolist())}
    unseen: dict[tuple[int, ...], float] = {}
    taken_back = _before_any_step(table) if late.size else table.working
    for cell in late:
        rounds = np.flatnonzero(taken_back[:, cell])[:READINGS_TAKEN_BACK]
        age_h = table.age_h[rounds, cell] - zero_h[cell]
        if age_h[0] > UNAGED * age_h[min(1, age_h.size - 1)] and age_h[0] > 0:
            peers = on_time & (due_round == due_round[cell])
            peer_paths = np.where(table.working[rounds], table.efficiency[rounds] / efficiency, np.nan)[:, peers]
            noise = max(wander_from[rounds[0]], repeat_noise, LEAST_SCATTER)
            efficiency[cell], error[cell] = _taken_back(age_h, table.efficiency[rounds, cell], peer_paths, noise)
            outage = (due_round[cell], *rounds)
            # With fewer than two peers to go by, the cell's own ages count too.
            if outage not in unseen or np.isfinite(peer_paths).all(axis=0).sum() < 2:
                unseen[outage] = _unseen_change(age_h, peer_paths, noise)
            # At worst the peers tell nothing, and the cell has gained until its first reading.
            at_worst = min(UNSEEN_IN_A_DAY * float(np.sqrt(age_h[0] / 24)), MOST_UNSEEN)
            at_worst += max(float(np.log(efficiency[cell] / table.efficiency[rounds[0], cell])), 0.0)
            error[cell] = max(error[cell], min(unseen[outage], at_worst))
            estimated[cell] = True
    return References(efficiency, first_round, zero_h, estimated, error, repeat_noise)


def _before_any_step(table: ReadingTable) -> Mask:
    """The readings that can tell where a cell's path began."""
    steps = table.timeline.steps(logarithm(np.where(table.working, table.efficiency, np.nan)))
    return table.working & ~np.logical_or.accumulate(steps.sudden(), axis=0)


def _wander(table: ReadingTable, first_round: int) -> float:
    """Sweeps within one round agree far better than rounds do, so their scatter would make a trend of any wander."""
    rows = slice(first_round, first_round + WANDER_ROUNDS)
    working = table.working[rows]
    pairs_of_bends = np.maximum(working.sum(axis=0) - 3, 0).sum()
    if pairs_of_bends < FEWEST_BENDS:
        return ASSUMED_WANDER
    return relative_noise(np.where(working, table.efficiency[rows], np.nan))


def _unseen_change(age_h: Array, peer_paths: Array, noise: float) -> float:
    """Cells differ in how they begin. What that costs is tried on the peers, as if each had been missed in its turn.

    The bound is Student's, so that a few peers which happen to agree prove little. With none, it is infinite.
    """
    from scipy.special import stdtrit

    paths = peer_paths[:, np.isfinite(peer_paths).all(axis=0)]
    if not paths.size:
        return np.inf
    estimates = [
        _taken_back(age_h, paths[:, peer], np.delete(paths, peer, axis=1), noise)[0] for peer in range(paths.shape[1])
    ]
    return float(stdtrit(len(estimates), 0.975) * np.sqrt(np.mean(np.log(estimates) ** 2)))


def _taken_back(age_h: Array, efficiency: Array, peer_paths: Array, noise: float) -> tuple[float, float]:
    """The efficiency at time zero, and a bound on its logarithm's error.

    The cell is taken to follow its peers' path at a pace of its own; without peers, a steady decay. Until its readings
    show otherwise, that pace is the usual one, give or take one.
    """
    own = np.log(efficiency)
    common = np.log(row_medians(peer_paths)) if peer_paths.size else np.full(age_h.size, np.nan)
    usual_pace, share_in_error = 1.0, ERROR_WITH_PEERS
    if not np.isfinite(common).all():
        common = -LOSS_ALONE * age_h / age_h.mean()
        usual_pace, share_in_error = 0.0, ERROR_ALONE
    moved = common - common.mean()
    weight = moved @ moved + noise**2
    pace = (moved @ (own - own.mean()) + usual_pace * noise**2) / weight
    at_zero = own.mean() - pace * common.mean()
    standard_error = noise * np.sqrt(common.mean() ** 2 / weight + 1 / own.size)
    error = max(share_in_error * abs(at_zero - own[0]), STANDARD_ERRORS * standard_error)
    return float(np.exp(at_zero)), float(error)
