"""The options and the output of screening against a catalogue, for `screen` and `plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ground.catalogue.reply import CatalogueReply
from ground.console.common import as_json, say
from ground.console.outputs import Outputs
from ground.console.requests import present
from ground.console.tables import make_console, show_summary
from ground.files.documents import FileError
from ground.presentation.catalogue_summary import approaches_csv, of_catalogue
from ground.presentation.summaries import verdict
from messages.codec import Body

if TYPE_CHECKING:
    from ground.console.screener import Screener

CATALOGUE_FILES = ("catalogue.json", "approaches.csv")  # not reply.json, which may be the plan's

_PANEL = "Against a catalogue"
_ROWS_ALONE, _ROWS_BESIDE_PLAN = 20, 8

Catalogue = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE…", help="Element sets or ephemerides, whose approaches are listed.", rich_help_panel=_PANEL
    ),
]
Against = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE…", help="The modules: a saved plan, ephemerides or element sets.", rich_help_panel=_PANEL
    ),
]
Start = Annotated[
    str | None,
    typer.Option(
        "--from",
        metavar="UTC",
        help="When the screening starts. Default: the epoch of `--against`.",
        rich_help_panel=_PANEL,
    ),
]
Days = Annotated[
    float | None,
    typer.Option(
        metavar="N", help="How many days to screen. Default: 7, or all of a longer plan.", rich_help_panel=_PANEL
    ),
]
WithinKm = Annotated[
    float | None,
    typer.Option(metavar="KM", help="List the approaches closer than this. Default: 5.", rich_help_panel=_PANEL),
]
Exclude = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NUMBER", help="An object to leave out, such as a module; repeatable.", rich_help_panel=_PANEL
    ),
]


def asked_for(
    catalogue: list[Path] | None, days: float | None, within_km: float | None, exclude: list[str] | None
) -> "Screener | None":
    """The catalogue is read now, so that a fault in it does not wait for a plan."""
    if not catalogue:
        if (days, within_km) != (None, None) or exclude:
            raise FileError("--days, --within-km and --exclude need --catalogue")
        return None
    from ground.console.screener import Screener

    return Screener(catalogue, days, within_km, exclude or [])


def as_fields(screening: CatalogueReply | None) -> Body:
    """For a plan's JSON."""
    if screening is None:
        return {}
    body = screening.model_dump()
    return {"approaches": body.pop("approaches"), "catalogue": body}


def _show(reply: CatalogueReply, most_rows: int = _ROWS_ALONE) -> None:
    summary = of_catalogue(reply)
    show_summary(summary, verdict(reply, summary.outcome), reply.feasible and not reply.approaches, most_rows)


def _write(reply: CatalogueReply, outputs: Outputs) -> None:
    for name, text in zip(CATALOGUE_FILES, (as_json(reply.model_dump()), approaches_csv(reply)), strict=True):
        outputs.add(name, text)


def show_beside_plan(reply: CatalogueReply, json: bool, outputs: Outputs) -> None:
    if not json:
        make_console().print()
        _show(reply, _ROWS_BESIDE_PLAN)
    for warning in reply.warnings:
        say(f"warning: {warning}")
    _write(reply, outputs)


def show_screening(reply: CatalogueReply, name: str, json: bool, outputs: Outputs, report: Path | None) -> None:
    present(reply.model_dump(), CatalogueReply, _show, json, None)
    _write(reply, outputs)
    if report is not None:
        from ground.presentation.reports.catalogue import catalogue_report

        outputs.add_report(catalogue_report(name, reply))
