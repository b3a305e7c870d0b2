"""What has changed between two sets of verdicts, in words."""

from math import isclose

from analysis.campaign.verdicts import CellState, CellVerdict, Doubt, Verdicts
from db.rows import Revision

NOTABLE_SHARE = 0.01  # of the initial efficiency
SAME_AGE_H = 1e-6


def revisions_between(
    before: Verdicts, after: Verdicts, stamp: tuple[float, float], round_: int, statement: str = ""
) -> list[Revision]:
    """A cell that fails or is lost as the readings come in is news, and no revision. After a `statement` it is one."""
    earlier = {cell.name: cell for cell in before.cells}
    found = []
    for now in after.cells:
        was = earlier.get(now.name)
        if was is None:
            continue
        if _is_revised(was, now, by_statement=bool(statement)):
            found.append(
                Revision(*stamp, round_, now.name, in_words(was), in_words(now), statement or _reason(was, now))
            )
        elif _starts_elsewhere(was, now):
            change = (f"initially {cell.initial:.2f} % efficient" for cell in (was, now))
            reason = statement or "later readings show better where its path began"
            found.append(Revision(*stamp, round_, now.name, next(change), next(change), reason))
    return found


def in_words(cell: CellVerdict) -> str:
    if cell.upper_h is not None:
        return f"failed between {cell.lower_h:.5g} and {cell.upper_h:.5g} h"
    if cell.state == CellState.ACTIVE:
        return f"in doubt ({cell.doubt})" if cell.doubt else "on test"
    return str(cell.state)


def _starts_elsewhere(was: CellVerdict, now: CellVerdict) -> bool:
    """A corrected area moves the last reading by the same factor as the first. That revises nothing."""
    if not (was.initial and now.initial):
        return False
    factor = now.initial / was.initial
    is_rescaled = was.age_h == now.age_h and isclose(factor * (was.efficiency or 0.0), now.efficiency or 0.0)
    return abs(factor - 1) > NOTABLE_SHARE and not is_rescaled


def _is_revised(was: CellVerdict, now: CellVerdict, by_statement: bool) -> bool:
    if was.upper_h is not None and now.upper_h is not None:
        has_moved = abs(was.lower_h - now.lower_h) + abs(was.upper_h - now.upper_h) > SAME_AGE_H
        # Readings after a failure go on refining where a noisy path crossed. That is no news while the intervals touch.
        return has_moved and (by_statement or now.lower_h > was.upper_h or now.upper_h < was.lower_h)
    if by_statement:
        return in_words(was) != in_words(now)
    if was.state != CellState.ACTIVE:
        return was.state != now.state
    # Doubts about noise come and go with every reading near the level.
    return (
        was.doubt not in (None, Doubt.NOISE, Doubt.UNCONFIRMED, Doubt.REFERENCE)
        and not now.doubt
        and now.state != CellState.WITHDRAWN
    )


def _reason(was: CellVerdict, now: CellVerdict) -> str:
    if was.state in (CellState.LOST, CellState.EXCLUDED):
        return "it can be read again"
    if was.upper_h is not None and now.upper_h is not None:
        return "later rounds have changed what is known of its readings"
    if now.upper_h is not None:
        return "later readings confirm the fall"
    return "later readings cast doubt on it" if now.doubt else "later readings are above the level again"
