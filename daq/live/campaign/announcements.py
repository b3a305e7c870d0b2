"""What a decided round means for the operator, in words."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from analysis.campaign.acts import Decision, Why
from analysis.campaign.verdicts import Verdicts
from daq.record.state import CampaignState
from db.rows import Revision


def decision_news(state: CampaignState, decision: Decision, revisions: Sequence[Revision]) -> list[tuple[str, str]]:
    """Topics with a sentence each. `state` is that after the decision."""
    news = [("revision", revision_in_words(state, revision)) for revision in revisions]
    for topic, title, keys in (
        ("failure", f"Round {decision.round}. Failed", decision.failed),
        ("lost", "Lost. Each counts up to its last good reading, unless it comes back", decision.lost),
        ("excluded", "Excluded from the test", decision.excluded),
    ):
        news += [(topic, f"{title}: {_with_reasons(state, keys)}.")] if keys else []
    if decision.excluded and any(state.plan.removals[:-1]):  # the last is of the survivors, as in any test
        removals = ", ".join(map(str, state.plan.removals))
        text = f"Without them the plan is {state.plan.describe()}. At each failure in turn it withdraws: {removals}."
        news.append(("plan", text))
    if decision.finished:
        counts = Counter("completed" if cell.reason == Why.AT_THE_END else cell.state for cell in state.verdicts.cells)
        tally = ", ".join(f"{count} {kind}" for kind, count in counts.items())
        news.append(("finish", f"The campaign has finished. Cells: {tally}. Take out all of them."))
    elif text := _to_take_out(state, decision):
        news.append(("take out", text))
    return news


def _to_take_out(state: CampaignState, decision: Decision) -> str:
    """A substrate comes out when the last of its cells has left the test, by whatever way."""
    cells, withdrawn = state.setup.cells, state.setup.names(decision.withdrawn)
    leaving = decision.withdrawn + decision.failed + decision.removed
    samples = dict.fromkeys(cells[key].substrate or cells[key].label for key in leaving)
    ready = [name for name in samples if name in dict(state.take_out)]
    take_out = f"Take out: {', '.join(ready)}." if ready else ""
    if not withdrawn:
        return take_out
    have_completed = all(state.acts.left[key].why == Why.AT_THE_END for key in decision.withdrawn)
    title = "Completed" if have_completed else "Withdrawn by the plan"
    told = f"{title}." if ready == withdrawn else f"{title}: {', '.join(withdrawn)}."
    return f"{told} {take_out or 'Nothing is to be taken out yet.'}"


def reference_news(before: Verdicts, after: CampaignState) -> list[tuple[str, str]]:
    known = {cell.name for cell in before.cells if cell.initial_is_estimated}
    keys = [cell.name for cell in after.verdicts.cells if cell.initial_is_estimated and cell.name not in known]
    text = (
        f"First read after it had begun to age: {', '.join(after.setup.names(keys))}. The efficiency at time zero is "
        "estimated from the later readings and from the other cells, and the lifetime is less sure for that."
    )
    return [("reference", text)] if keys else []


def revision_in_words(state: CampaignState, revision: Revision) -> str:
    name = state.setup.name(revision.cell)
    return f"Revised: {name} was {revision.before}, and is now {revision.after}: {revision.reason}."


def _with_reasons(state: CampaignState, keys: Sequence[str]) -> str:
    by_reason = defaultdict(list)
    for cell in state.verdicts.cells:
        if cell.name in keys:
            by_reason[cell.reason].append(state.setup.name(cell.name))
    return "; ".join(f"{', '.join(names)} ({reason})" for reason, names in by_reason.items())
