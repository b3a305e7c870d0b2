"""Puts on record what a restore could not bring back, and repeats the acts that were lost."""

import getpass
import time
from dataclasses import dataclass, replace

from daq.live.backups.acts import Act, Withdrawal, withdrawn_by
from db.address import Address
from db.rows import Action, ActionKind, Event, Heartbeat, Level, Outcome, SettingsVersion, Visit
from db.store import Store


@dataclass(frozen=True)
class Gap:
    """There is no reading from `from_h` to `to_h`. `taken_out` are the cells whose withdrawal was lost with them."""

    from_h: float
    to_h: float
    salvaged_rows: int
    readings_without_sweeps: int
    taken_out: tuple[str, ...]
    statements: int

    @property
    def text(self) -> str:
        sentences = [f"Its readings go up to {self.from_h:.1f} h."]
        if self.salvaged_rows:
            sentences.append(f"{self.salvaged_rows:,} later rows were saved from what was there.")
        if self.readings_without_sweeps:
            sentences.append(f"{self.readings_without_sweeps:,} of the readings have lost their raw sweeps.")
        if round(self.to_h, 1) > round(self.from_h, 1):
            sentences.append(f"There are none from then until {self.to_h:.1f} h.")
        if self.taken_out:
            sentences.append(f"The plan had withdrawn {', '.join(self.taken_out)} meanwhile; they stay out.")
        if self.statements:
            sentences.append(f"Actions and settings of the operator that were entered again: {self.statements}.")
        return " ".join(sentences)


def record_gap(store: Store, lost: list[Act], source: Address | None, salvaged_rows: int, bare_readings: int) -> Gap:
    """Append the lost acts in their order, and then the restore itself."""
    now_s, visit = time.time(), store.last(Visit)
    from_h = visit.end_h if visit else 0.0
    present_h = _present_h(store, visit, now_s)
    to_h = max([present_h, *(act.time_h for act in lost if not isinstance(act, SettingsVersion))])
    taken_out = tuple(filter(None, map(withdrawn_by, lost)))
    statements = sum(isinstance(act, Action | SettingsVersion) and not withdrawn_by(act) for act in lost)
    gap = Gap(from_h, to_h, salvaged_rows, bare_readings, taken_out, statements)
    for act in lost:
        store.add(_as_action(act, now_s) if isinstance(act, Withdrawal) else act)
    text = f"The database was restored {f'from {source}' if source else 'without a backup'}. {gap.text}"
    store.add(Action(now_s, present_h, ActionKind.RESTORE.value, text=text, who=_user(), from_h=from_h, to_h=to_h))
    store.add(Event(now_s, present_h, Level.INFO.value, "restore", text, notify=True))
    if beat := store.last(Heartbeat):  # the controller that wrote it is no longer at work
        store.beat(replace(beat, due_utc_s=0.0, time_h=max(beat.time_h, present_h), next_round_h=None))
    return gap


def _present_h(store: Store, visit: Visit | None, now_s: float) -> float:
    """Campaign time runs on while the database is away, unless the clock is virtual or the test is over."""
    if visit is None:
        return 0.0
    outcome = store.last(Outcome)
    if store.campaign.origin != "live" or (outcome and outcome.decision["finished"]):
        return visit.end_h
    return max(visit.time_h + (now_s - visit.utc_s) / 3600, visit.end_h)


def _as_action(withdrawal: Withdrawal, now_s: float) -> Action:
    return Action(
        now_s,
        withdrawal.time_h,
        ActionKind.TAKEN_OUT.value,
        withdrawal.cell,
        "The plan withdrew it in a round that was lost with the database.",
        from_h=withdrawal.time_h,
        value=float(withdrawal.counted),
    )


def _user() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError, ImportError):  # a service account may have no name
        return ""
