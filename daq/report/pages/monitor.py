"""The monitor's pages and JSON routes."""

from dataclasses import replace
from typing import Annotated, Any

from fastapi import FastAPI, Query, Request, Response
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse

from analysis.dataset import Cell
from analysis.errors import InputError
from analysis.json_form import strict
from daq.record.campaign import Campaign
from daq.record.cells import cells_of
from daq.record.record import SOFTWARE
from daq.record.status import Status, status, status_of
from daq.record.tidy import as_dicts
from daq.report.blocks import Heading, Remark
from daq.report.pages.access import gate
from daq.report.pages.catalogue import Catalogue, NotFound
from daq.report.pages.holder import holder_of
from daq.report.pages.html import assets, render
from daq.report.pages.overview import cell_blocks, overview_body
from daq.report.text.campaign import Tone, banner, caveats, facts, group_grid, needs_of
from db import schema
from db.address import Address
from db.errors import StorageError

Round = Annotated[int | None, Query(alias="round", ge=0, lt=2**31)]
MOST_KEPT = 16
POLLED = schema.conditions, schema.tracking  # these grow between rounds, and are drawn anew only on a reload
WORST_FIRST = Tone.BAD, Tone.WARNING, Tone.GOOD, Tone.PLAIN
NOT_YET = "not yet on test in this round"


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
    """A page's script asks for its "head" every few seconds, and for all of it when the head has a new version."""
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
            entries, problems = catalogue.locate()
            if len(entries) == 1 and not problems:
                return campaign(entries[0].id)
        every, problems = catalogue.survey()
        cards = [(entry, each, banner(each), facts(each), needs_of(each)) for entry, each in every.items()]
        # A backup's controller is always gone, and that is no trouble.
        cards.sort(key=lambda card: (card[0].is_spare, WORST_FIRST.index(card[2].tone), not card[4]))
        return HTMLResponse(render("index.html", part=part, cards=cards, problems=problems))

    @app.get("/campaigns/{uid}")
    def campaign(uid: str, part: str = "", cell: str | None = None, upto: Round = None) -> Response:
        with catalogue.record(uid) as record:
            shown = Campaign(record, upto)
            values = _head(shown) | {"part": part, "cell": cell, "entry": catalogue.entry(uid)}
            if part != "head":
                # Until something is added to the record, every reader and every reload gets the same plots.
                key = uid, cell, values["version"], *(record.store.length(table) for table in POLLED)
                if (drawn := kept.get(key)) is None:
                    drawn = _drawn(shown, cell)
                    if len(kept) >= MOST_KEPT:
                        kept.clear()
                    kept[key] = drawn
                values |= {"drawn": drawn, "holder": holder_of(shown) if cell is None else None}
        return HTMLResponse(render("campaign.html", **values))


def _drawn(campaign: Campaign, name: str | None) -> str:
    if name is None:
        return render("fragment.html", blocks=overview_body(campaign))
    cell = _cell(campaign, name)
    blocks = cell_blocks(campaign, cell) if cell else [Heading(f"Cell {name}"), Remark(f"It was {NOT_YET}.")]
    return render("fragment.html", blocks=blocks)


def _head(campaign: Campaign) -> dict[str, Any]:
    """Whether the rig measures is always told as of today, so that looking at the past hides no dead controller."""
    record, shown, upto = campaign.record, campaign.status, campaign.upto
    today = shown if upto is None else status_of(record)
    tables = schema.decisions, schema.fits, schema.events, schema.actions, schema.revisions
    version = f"round {upto}" if upto is not None else "-".join(str(record.store.length(table)) for table in tables)
    needs = needs_of(today)
    if upto is not None:
        needs = needs[:1] if banner(today).tone is Tone.BAD else []
    return {
        "status": shown,
        "upto": upto,
        "rounds": today.rounds,
        "version": version,
        "health": banner(today),
        "needs": needs,
        "past_needs": [] if upto is None else needs_of(shown),
        "facts": facts(shown, live=upto is None),
        "group_grid": group_grid(shown),
        "remarks": [*caveats(shown), *map(Remark, shown.doubts)],
    }


def _cell(campaign: Campaign, name: str) -> Cell | None:
    """It may go by any name that it has had. None if it joined the campaign after the round that is shown."""
    key = campaign.record.key_of(name)
    if key is None:
        raise NotFound("there is no such cell")
    then = campaign.state.setup.cells.get(key)
    return next((cell for cell in campaign.result.cells if then and cell.name == then.label), None)


def _add_api(app: FastAPI, catalogue: Catalogue) -> None:
    def survey() -> tuple[list[Status], list[str]]:
        """Scripts count a campaign once, however many backups of it are shown."""
        every, problems = catalogue.survey()
        return [replace(each, id=entry.id) for entry, each in every.items() if not entry.is_spare], problems

    @app.get("/api/health")
    def rig_health() -> Response:
        every, problems = survey()
        keys = "id", "name", "state", "controller"
        listed = [{key: getattr(each, key) for key in keys} | {"alerts": len(each.alerts)} for each in every]
        well = not problems and all(banner(each).tone != Tone.BAD for each in every)
        return JSONResponse({"ok": well, "software": SOFTWARE, "campaigns": listed, "problems": problems})

    @app.get("/api/campaigns")
    def campaigns() -> Response:
        return JSONResponse([each.as_json() for each in survey()[0]])

    @app.get("/api/campaigns/{uid}")
    def one(uid: str, upto: Round = None) -> Response:
        with catalogue.record(uid) as record:
            return JSONResponse(status(record, upto) | {"id": uid})

    @app.get("/api/campaigns/{uid}/cell")
    def cell(uid: str, name: str, upto: Round = None) -> Response:
        with catalogue.record(uid) as record:
            campaign = Campaign(record, upto)
            if (found := _cell(campaign, name)) is None:
                raise NotFound(f"the cell was {NOT_YET}")
            return JSONResponse(strict(campaign.cell_json(found)))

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
