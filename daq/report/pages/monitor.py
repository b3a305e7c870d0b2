"""The monitor's pages and JSON routes."""

from typing import Annotated, Any

from fastapi import FastAPI, Query, Request, Response
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse

from analysis.errors import InputError
from daq.record.cells import cell_history, courses
from daq.record.record import SOFTWARE, Record
from daq.record.status import Json, status
from daq.record.tidy import as_dicts
from daq.report.blocks import strict
from daq.report.pages.access import gate
from daq.report.pages.catalogue import Catalogue, NotFound
from daq.report.pages.cell import cell_blocks
from daq.report.pages.html import assets, render
from daq.report.pages.overview import overview_body
from daq.report.text.campaign import Tone, caveats, facts, group_grid, health
from daq.report.text.groups import groups_of
from daq.report.text.operator import operator_remarks
from daq.report.text.prepared import Prepared
from db import schema
from db.address import Address
from db.errors import StorageError

Round = Annotated[int | None, Query(alias="round", ge=0, lt=2**31)]
MOST_KEPT = 16
POLLED = schema.conditions, schema.tracking  # these grow between rounds, and are drawn anew only on a reload
MARKS = {"active": "●", "failed": "✕", "withdrawn": "○", "lost": "?", "excluded": "–"}


def monitor_app(addresses: list[Address], token: str | None = None) -> FastAPI:
    app, catalogue = FastAPI(openapi_url=None), Catalogue(addresses)
    app.middleware("http")(gate(token))
    for kind in (NotFound, InputError, StorageError):
        app.add_exception_handler(kind, _refusal)
    _add_pages(app, catalogue)
    _add_api(app, catalogue)
    return app


def _refusal(request: Request, error: Exception) -> Response:
    return JSONResponse({"error": str(error)}, 404 if isinstance(error, NotFound) else 503)


def _add_pages(app: FastAPI, catalogue: Catalogue) -> None:
    """A page is a shell. Its script asks for the "head" every few seconds, and for the "body" when that has changed."""
    kept: dict[tuple[object, ...], str] = {}

    @app.get("/static/{name}")
    def static(name: str) -> Response:
        if name not in assets():
            raise NotFound("there is no such file")
        kind = "text/css" if name.endswith(".css") else "text/javascript"  # Windows' registry may say otherwise
        return FileResponse(assets()[name], media_type=kind, headers={"Cache-Control": "max-age=600"})

    @app.get("/")
    def index(part: str = "") -> Response:
        if not part:
            every, problems = catalogue.survey(with_status=False)
            if len(every) == 1 and not problems:
                return campaign(every[0]["id"])
        every, problems = catalogue.survey()
        cards = [(each, health(each), facts(each)) for each in every]
        return HTMLResponse(render("index.html", part=part, cards=cards, problems=problems))

    @app.get("/campaigns/{uid}")
    def campaign(uid: str, part: str = "", cell: str | None = None, upto: Round = None) -> Response:
        with catalogue.record(uid) as record:
            now = status(record, upto)
            values = _head(record, now, upto) | {"part": part, "cell": cell, "marks": MARKS}
            if part != "head":
                # Until something is added to the record, every reader and every reload gets the same plots.
                key = uid, cell, values["version"], *(record.store.length(table) for table in POLLED)
                if (drawn := kept.get(key)) is None:
                    drawn = _drawn(record, now, cell, upto)
                    if len(kept) >= MOST_KEPT:
                        kept.clear()
                    kept[key] = drawn
                values["drawn"] = drawn
        return HTMLResponse(render("campaign.html", **values))


def _drawn(record: Record, now: Json, cell: str | None, upto: int | None) -> str:
    if cell is None:
        blocks = overview_body(Prepared(record, now, upto))
    else:
        blocks = cell_blocks(Prepared(record, now, upto, every_round=True), _device(now, cell))
    return render("fragment.html", blocks=blocks)


def _head(record: Record, now: Json, upto: int | None) -> dict[str, Any]:
    """The rig's health is always today's, so that looking at the past hides no dead controller."""
    latest = now if upto is None else status(record)
    tables = schema.decisions, schema.fits, schema.events, schema.actions, schema.revisions
    version = f"round {upto}" if upto is not None else "-".join(str(record.store.length(table)) for table in tables)
    return {
        "status": now,
        "upto": upto,
        "rounds": latest["rounds"],
        "version": version,
        "health": health(latest),
        "facts": facts(now, live=upto is None),
        "groups": groups_of(now["devices"], now["answer"]),
        "group_grid": group_grid(now),
        "remarks": [*caveats(now), *operator_remarks(now)],
    }


def _device(now: Json, name: str) -> Json:
    for device in now["devices"]:
        if device["name"] == name:
            return device
    raise NotFound("there is no such cell")


def _add_api(app: FastAPI, catalogue: Catalogue) -> None:
    @app.get("/api/health")
    def rig_health() -> Response:
        every, problems = catalogue.survey()
        keys = "id", "name", "state", "controller"
        listed = [{key: each[key] for key in keys} | {"alerts": len(each["alerts"])} for each in every]
        well = not problems and all(health(each).tone != Tone.BAD for each in every)
        return JSONResponse({"ok": well, "software": SOFTWARE, "campaigns": listed, "problems": problems})

    @app.get("/api/campaigns")
    def campaigns() -> Response:
        return JSONResponse(strict(catalogue.survey()[0]))

    @app.get("/api/campaigns/{uid}")
    def one(uid: str, upto: Round = None) -> Response:
        with catalogue.record(uid) as record:
            return JSONResponse(strict(status(record, upto)))

    @app.get("/api/campaigns/{uid}/cell")
    def cell(uid: str, name: str, upto: Round = None) -> Response:
        with catalogue.record(uid) as record:
            device = _device(status(record, upto), name)
            return JSONResponse(strict(cell_history(record, name, upto) | device))

    @app.get("/api/campaigns/{uid}/efficiency")
    def efficiency(uid: str, upto: Round = None) -> Response:
        with catalogue.record(uid) as record:
            outcome = record.outcome(upto)
            found = courses(record, outcome.round, every_round=True) if outcome else {}
        return JSONResponse(
            {name: {"age_h": c.age_h.tolist(), "pce_percent": c.efficiency.tolist()} for name, c in found.items()}
        )

    @app.get("/api/campaigns/{uid}/{table}")
    def tidy(uid: str, table: str) -> Response:
        if table not in ("fits", "conditions", "events"):
            raise NotFound("there is no such route")
        with catalogue.record(uid) as record:
            return JSONResponse(strict(as_dicts(record, table)))
