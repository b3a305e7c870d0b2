"""The monitor's pages and JSON routes."""

from typing import Annotated, Any

from fastapi import FastAPI, Query, Request, Response
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse

from analysis.dataset import Cell
from analysis.errors import InputError
from analysis.json_form import strict
from daq.record.campaign import Campaign
from daq.record.cells import cells_of
from daq.record.record import SOFTWARE
from daq.record.status import status, status_of
from daq.record.tidy import as_dicts
from daq.report.groups import groups_of
from daq.report.pages.access import gate
from daq.report.pages.catalogue import Catalogue, NotFound
from daq.report.pages.html import assets, render
from daq.report.pages.overview import cell_blocks, overview_body
from daq.report.text.campaign import Tone, banner, caveats, facts, group_grid, operator_remarks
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
            ids, problems = catalogue.locate()
            if len(ids) == 1 and not problems:
                return campaign(ids[0])
        every, problems = catalogue.survey()
        cards = [(each, banner(each), facts(each)) for each in every]
        return HTMLResponse(render("index.html", part=part, cards=cards, problems=problems))

    @app.get("/campaigns/{uid}")
    def campaign(uid: str, part: str = "", cell: str | None = None, upto: Round = None) -> Response:
        with catalogue.record(uid) as record:
            shown = Campaign(record, upto)
            values = _head(shown) | {"part": part, "cell": cell, "marks": MARKS}
            if part != "head":
                # Until something is added to the record, every reader and every reload gets the same plots.
                key = uid, cell, values["version"], *(record.store.length(table) for table in POLLED)
                if (drawn := kept.get(key)) is None:
                    drawn = _drawn(shown, cell)
                    if len(kept) >= MOST_KEPT:
                        kept.clear()
                    kept[key] = drawn
                values["drawn"] = drawn
        return HTMLResponse(render("campaign.html", **values))


def _drawn(campaign: Campaign, cell: str | None) -> str:
    blocks = overview_body(campaign) if cell is None else cell_blocks(campaign, _cell(campaign, cell))
    return render("fragment.html", blocks=blocks)


def _head(campaign: Campaign) -> dict[str, Any]:
    """The rig's health is always today's, so that looking at the past hides no dead controller."""
    record, now, upto = campaign.record, campaign.status, campaign.upto
    latest = now if upto is None else status_of(record)
    tables = schema.decisions, schema.fits, schema.events, schema.actions, schema.revisions
    version = f"round {upto}" if upto is not None else "-".join(str(record.store.length(table)) for table in tables)
    return {
        "status": now,
        "upto": upto,
        "rounds": latest.rounds,
        "version": version,
        "health": banner(latest),
        "facts": facts(now, live=upto is None),
        "groups": groups_of(now.result),
        "group_grid": group_grid(now),
        "remarks": [*caveats(now), *operator_remarks(now)],
    }


def _cell(campaign: Campaign, name: str) -> Cell:
    for cell in campaign.result.cells:
        if cell.name == name:
            return cell
    raise NotFound("there is no such cell")


def _add_api(app: FastAPI, catalogue: Catalogue) -> None:
    @app.get("/api/health")
    def rig_health() -> Response:
        every, problems = catalogue.survey()
        keys = "id", "name", "state", "controller"
        listed = [{key: getattr(each, key) for key in keys} | {"alerts": len(each.alerts)} for each in every]
        well = not problems and all(banner(each).tone != Tone.BAD for each in every)
        return JSONResponse({"ok": well, "software": SOFTWARE, "campaigns": listed, "problems": problems})

    @app.get("/api/campaigns")
    def campaigns() -> Response:
        return JSONResponse([each.as_json() for each in catalogue.survey()[0]])

    @app.get("/api/campaigns/{uid}")
    def one(uid: str, upto: Round = None) -> Response:
        with catalogue.record(uid) as record:
            return JSONResponse(status(record, upto))

    @app.get("/api/campaigns/{uid}/cell")
    def cell(uid: str, name: str, upto: Round = None) -> Response:
        with catalogue.record(uid) as record:
            campaign = Campaign(record, upto)
            return JSONResponse(strict(campaign.cell_json(_cell(campaign, name))))

    @app.get("/api/campaigns/{uid}/efficiency")
    def efficiency(uid: str, upto: Round = None) -> Response:
        with catalogue.record(uid) as record:
            cells = [cell for cell in cells_of(record.state(upto)).counted if cell.course]
        courses = {cell.name: {"age_h": cell.course.age_h, "pce_percent": cell.course.efficiency} for cell in cells}
        return JSONResponse(strict(courses))

    @app.get("/api/campaigns/{uid}/{table}")
    def tidy(uid: str, table: str) -> Response:
        if table not in ("fits", "conditions", "events"):
            raise NotFound("there is no such route")
        with catalogue.record(uid) as record:
            return JSONResponse(strict(as_dicts(record, table)))
