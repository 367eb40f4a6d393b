"""The options and the output of screening against a catalogue, for `screen` and `plan`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from astro.constants import DAY
from ground.console.bounds import positive_up_to
from ground.console.common import as_json, say
from ground.console.outputs import Outputs
from ground.console.requests import print_reply
from ground.console.tables import make_console, show_summary
from ground.files.documents import FileError
from ground.presentation.summaries import verdict
from messages.codec import Body
from messages.limits import MAX_SPAN_S

if TYPE_CHECKING:
    from ground.catalogue.reply import CatalogueReply
    from ground.console.screener import Screener

_REPLY_FILE = "catalogue.json"  # not reply.json, which may be the plan's
_APPROACHES_FILE = "approaches.csv"
CATALOGUE_FILES = (_REPLY_FILE, _APPROACHES_FILE)

_PANEL = "Against a catalogue"
_ROWS_ALONE = 20
_ROWS_BESIDE_PLAN = 8


@dataclass(frozen=True)
class CatalogueOptions:
    catalogue: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE…", help="Element sets or ephemerides, whose approaches are listed.", rich_help_panel=_PANEL
        ),
    ] = None
    against: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE…", help="The modules: a saved plan, ephemerides or element sets.", rich_help_panel=_PANEL
        ),
    ] = None
    start: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="UTC",
            help="When the screening starts. Default: the epoch of `--against`.",
            rich_help_panel=_PANEL,
        ),
    ] = None
    days: Annotated[
        float | None,
        typer.Option(
            metavar="N",
            callback=positive_up_to(MAX_SPAN_S / DAY),
            help="How many days to screen. Default: 7, or all of a longer plan.",
            rich_help_panel=_PANEL,
        ),
    ] = None
    within_km: Annotated[
        float | None,
        typer.Option(
            metavar="KM",
            callback=positive_up_to(500),
            help="List the approaches closer than this. Default: 5.",
            rich_help_panel=_PANEL,
        ),
    ] = None
    exclude: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NUMBER", help="An object to leave out, such as a module; repeatable.", rich_help_panel=_PANEL
        ),
    ] = None

    def screener(self) -> "Screener | None":
        """Make the screener, or None without `--catalogue`.

        It reads the catalogue now, so an error does not wait for a plan.
        """
        if not self.catalogue:
            if self.days is not None or self.within_km is not None or self.exclude:
                raise FileError("--days, --within-km and --exclude need --catalogue")
            return None
        from ground.console.screener import Screener

        return Screener(self.catalogue, self.days, self.within_km, self.exclude or [])


def plan_json_fields(screening: "CatalogueReply | None") -> Body:
    """What a screening adds to the output of `plan --json`."""
    if screening is None:
        return {}
    body = screening.model_dump()
    approaches = body.pop("approaches")
    return {"approaches": approaches, "catalogue": body}


def _show(reply: "CatalogueReply", most_rows: int = _ROWS_ALONE) -> None:
    from ground.presentation.catalogue_summary import of_catalogue

    summary = of_catalogue(reply)
    is_clear = reply.feasible and not reply.approaches
    show_summary(summary, verdict(reply, summary.outcome), is_clear, most_rows)


def _add_files(reply: "CatalogueReply", outputs: Outputs) -> None:
    from ground.presentation.catalogue_summary import approaches_csv

    outputs.add(_REPLY_FILE, as_json(reply.model_dump()))
    outputs.add(_APPROACHES_FILE, approaches_csv(reply))


def present_beside_plan(reply: "CatalogueReply", outputs: Outputs) -> None:
    if not outputs.options.json:
        make_console().print()
        _show(reply, _ROWS_BESIDE_PLAN)
    for warning in reply.warnings:
        say(f"warning: {warning}")
    _add_files(reply, outputs)


def present_screening(reply: "CatalogueReply", title: str, outputs: Outputs) -> None:
    print_reply(reply.model_dump(), type(reply), _show, json=outputs.options.json)
    _add_files(reply, outputs)
    if outputs.options.report is not None:
        from ground.presentation.reports.catalogue import catalogue_report

        outputs.add_report(catalogue_report(title, reply))
