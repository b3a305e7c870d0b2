"""One HTML file with everything in it."""

from datetime import UTC, datetime
from pathlib import Path

from analysis.bayes.posterior import posterior
from analysis.lifetime.families import FAMILIES
from analysis.lifetime.fitting import fit
from analysis.summary import Options, compare_groups, posterior_summary, summarise
from daq.figures.campaign import distribution
from daq.figures.lifetimes import posterior_plots, probability_plots
from daq.record.cells import courses, decay
from daq.record.export import whole
from daq.record.lifetimes import campaign_lifetimes
from daq.record.record import SOFTWARE, Record
from daq.record.refit import LIVE_MODELS, VARYING
from daq.record.status import status
from daq.record.tidy import event_log
from daq.views.blocks import Block, Grid, Heading, Json, Remark
from daq.views.campaign import decision_blocks, overview_blocks
from daq.views.cells import lifetime_blocks
from daq.views.fits import fit_blocks
from daq.views.isos import isos_blocks
from daq.web.html import assets, render
from daq.web.sections import course_figures, event_grid, model_figures, rig_figures
from db.rows import Event, Refit

ROUTINE = ("failure", "take out", "finish")
ORIGINS = {
    "simulated": "This campaign was simulated: no cell was measured.",
    "imported": "These readings were imported from another rig's files.",
}


def write_report(path: Path, title: str, blocks: list[Block]) -> None:
    text = {name: file.read_text(encoding="utf-8") for name, file in assets().items()}
    made = f"Made by {SOFTWARE} on {datetime.now(UTC):%Y-%m-%d %H:%M} UTC."
    with whole(path) as draft:
        draft.write_text(render("report.html", title=title, blocks=blocks, assets=text, made=made), encoding="utf-8")


def campaign_blocks(record: Record) -> list[Block]:
    now, settings = status(record), record.settings
    every = courses(record, now["rounds"] - 1, every_round=True) if now["rounds"] else {}
    failure = settings.failure
    decays = {name: decay(c.age_h, c.efficiency, failure.level, failure.confirm_rounds) for name, c in every.items()}
    refit = record.store.last(Refit)
    events = [
        event for event in event_log(record) if event.topic not in ROUTINE and not event.topic.startswith("instrument ")
    ]
    return [
        *([Remark(ORIGINS[now["origin"]], warning=now["origin"] == "simulated")] if now["origin"] in ORIGINS else []),
        *overview_blocks(now),
        *course_figures(now, courses(record, now["rounds"] - 1) if every else {}),
        *distribution(now),
        *(model_figures(record, refit.round) if refit else []),
        *rig_figures(record, None),
        *(
            _models(record, now)
            if now["failures"]
            else [Remark("No cell has failed, so no lifetime model is estimable.")]
        ),
        *lifetime_blocks(now, decays),
        *isos_blocks(record, now, every),
        *_setup(record, now),
        *decision_blocks(now),
        Heading("Gaps, faults and the operator's actions"),
        event_grid(events) if events else Remark("None were recorded."),
    ]


def _models(record: Record, now: Json) -> list[Block]:
    data = campaign_lifetimes(record)
    summary, belief = summarise(data, list(FAMILIES)), posterior(fit(data, "phc"))
    next(model for model in summary["models"] if model["name"] == "phc").update(posterior_summary(belief, Options()))
    summary |= {
        "groups": compare_groups(data) if data.groups else None,
        "note": record.settings.stress.steps and VARYING,
    }
    fits = [fit(data, model["name"]) for model in summary["models"]]
    blocks = [*fit_blocks(summary), *probability_plots(data, fits), *posterior_plots("phc", belief)]
    if lost := sum(device["state"] == "lost" for device in now["devices"]):
        cautious = fit_blocks(summarise(campaign_lifetimes(record, lost_as_failed=True), LIVE_MODELS))
        why = Remark(f"A corroded contact may be a real failure, so here the {lost} lost cells are counted as failed.")
        blocks += [Heading("With lost cells counted as failed"), why, *cautious[1:]]
    return blocks


def _setup(record: Record, now: Json) -> list[Block]:
    instruments, plan, rows = record.settings.instruments, now["plan"], []
    for job, entry in instruments.jobs.items() if instruments else ():
        said = record.store.last(Event, topic=f"instrument {job}")
        rows.append([job, entry.model, entry.resource, said.text.partition(": ")[2] if said else "unknown"])
    counted = "elapsed time" if record.settings.ages_in_dark or not instruments else "time under light"
    described = [
        ("Plan", plan["text"]),
        ("Planned removals", ", ".join(map(str, plan["removals"]))),
        ("Seed of the draws", str(plan["seed"])),
        ("Age", counted),
        ("Scatter of repeated readings", f"{now['noise']:.2%}"),
        ("Recorded by", record.software),
    ]
    wired: list[Block] = [Heading("Instruments"), Grid(["job", "model", "address", "identity"], rows)] if rows else []
    return [*wired, Heading("Plan"), Grid((), described)]
