"""What a decided round means for the operator, in words."""

from collections import Counter, defaultdict

from analysis.campaign.records import Decision, State
from daq.live.journal import Journal
from daq.settings.campaign import Settings

NOISY = 0.1  # of the loss that counts as failure


def decision_news(state: State, decision: Decision) -> dict[str, str]:
    """A sentence for each topic."""
    news = {
        topic: f"{title}: {_with_reasons(state, names)}."
        for topic, title, names in (
            ("failure", f"Round {decision.round}, failed", decision.failed),
            ("lost", "Lost, and censored at the last good reading", decision.lost),
            ("excluded", "Excluded from the test", decision.excluded),
        )
        if names
    }
    if decision.excluded:
        news["plan"] = f"The plan is trimmed to {state.plan.describe()}, with the removals {list(state.plan.removals)}."
    if decision.withdrawn:
        news["take out"] = f"Withdrawn by the plan. Take out: {', '.join(decision.withdrawn)}."
    if decision.finished:
        news["finish"] = f"The campaign has finished. {tally(state)}"
    return news


def _with_reasons(state: State, names: tuple[str, ...]) -> str:
    by_reason = defaultdict(list)
    for cell in state.cells:
        if cell.name in names:
            by_reason[cell.reason].append(cell.name)
    return "; ".join(f"{', '.join(cells)} ({reason})" for reason, cells in by_reason.items())


def tally(state: State) -> str:
    counts = Counter(cell.state for cell in state.cells)
    return f"Cells: {', '.join(f'{count} {kind}' for kind, count in counts.items())}."


def review(journal: Journal, settings: Settings, state: State, decision: Decision) -> None:
    """Raise or clear the alerts that follow from the state."""
    unread = [f"{cell.name} ({cell.cause})" for cell in state.active if cell.cause]
    loss = 1 - settings.failure.level
    held = (
        "Many cells dropped at once, and no photodiode vouches for the lamp. The decision is held while sweeps go on."
    )
    for topic, applies, alert, cleared in (
        ("held", state.held, f"{held} If the lamp is sound, run sunsoak resume.", "No decision is held any more."),
        (
            "photodiode",
            not state.light.trusted,
            "The photodiode disagrees with the cells. It no longer corrects their readings.",
            "The photodiode agrees with the cells again.",
        ),
        (
            "unreachable",
            state.unreachable and not state.finished,
            f"Too few cells are left to reach {state.plan.failures} failures. The test runs until none is left.",
            "No cell is left.",
        ),
        (
            "readings",
            bool(unread),
            f"Round {decision.round} has no valid reading of {len(unread)} cells: {', '.join(unread[:6])}"
            + (" and more." if len(unread) > 6 else "."),
            "Every cell on test has a valid reading again.",
        ),
        (
            "noise",
            state.noise > NOISY * loss and settings.failure.confirm_rounds == 1 and not state.finished,
            f"Repeated readings scatter by {state.noise:.1%}, against a loss of {loss:.0%} at failure. "
            "Noise will make failures early: raise sweep.nplc, or confirm over several rounds.",
            "The test is over; mind the noise when you quote its lifetimes.",
        ),
    ):
        if applies:
            journal.alert(topic, alert)
        else:
            journal.clear(topic, cleared)
