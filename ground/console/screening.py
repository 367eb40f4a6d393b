"""`screen`: a conjunction, a cluster, or a path against a catalogue."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ground.client import Client
from ground.console.bounds import between, positive_up_to
from ground.console.catalogue import CATALOGUE_FILES, CatalogueOptions, present_screening
from ground.console.option_groups import with_option_groups
from ground.console.options import RADIUS_RANGE, OutputOptions, Overrides, SavedPlan, SendingOptions, Sigma
from ground.console.origins import Origins
from ground.console.outputs import Outputs
from ground.console.requests import parse_sigmas, present, title_of, write_and_exit
from ground.console.sending import ask, console_client
from ground.console.tables import summary_printer
from ground.files.ccsds.cdm import Cdm, NoCovariance, events_of, read_cdms
from ground.files.documents import FileError
from ground.files.kinds import CDMS, format_of
from ground.files.requests import read_request
from ground.presentation.conjunction_events import Event
from ground.presentation.navigation_summaries import of_screening
from messages.codec import Body
from messages.errors import Refusal
from messages.limits import MAX_SPAN_S
from messages.navigation.screen import ScreenReply


@dataclass(frozen=True)
class RiskOptions:
    radius: Annotated[
        float | None,
        typer.Option(
            metavar="M", callback=RADIUS_RANGE, help="The combined hard-body radius; by default the CDM's COMMENT HBR."
        ),
    ] = None
    sigma: Sigma = None
    window: Annotated[
        float | None,
        typer.Option(metavar="S", callback=positive_up_to(MAX_SPAN_S), help="Screen ± S around the epoch."),
    ] = None
    monte_carlo: Annotated[
        int | None,
        typer.Option(
            metavar="N", callback=between(0, 10**10), help="Check the riskiest pair's probability by Monte Carlo."
        ),
    ] = None
    max_pc: Annotated[
        float | None, typer.Option(metavar="P", callback=positive_up_to(1), help="Exit with 1 above this probability.")
    ] = None
    plan: SavedPlan = None

    def as_fields(self, origins: Origins) -> Body:
        window = None if self.window is None else {"start_s": -self.window, "end_s": self.window}
        fields = origins.from_file("plan", "--plan", self.plan)
        fields |= origins.from_option("radius_m", "--radius", self.radius)
        fields |= origins.from_option("window", "--window", window)
        fields |= origins.from_option("monte_carlo_samples", "--monte-carlo", self.monte_carlo)
        return fields | origins.from_option("max_pc", "--max-pc", self.max_pc)


@dataclass(frozen=True)
class ScreeningOverrides(Overrides):
    """The overrides of `screen`. It screens a catalogue itself, so its time limit may exceed a service's."""

    time_limit: Annotated[
        float | None,
        typer.Option(
            "--time-limit", metavar="S", callback=positive_up_to(1e9), help="Override the request's `time_limit_s`."
        ),
    ] = None


@dataclass(frozen=True)
class _ConjunctionScreener:
    """Sends `navigation.screen` requests that share a client and the command's options."""

    client: Client
    option_fields: Body
    origins: Origins
    priority: int
    assumed_sigma_m: list[float] | None

    def screen_request(self, request: Body, source: Path) -> Body:
        request = request | self.option_fields
        if "radius_m" in request and request["radius_m"] is None:
            raise FileError(f"{source}: has no COMMENT HBR; give the combined hard-body radius with --radius")
        return ask(self.client, "navigation.screen", request, self.origins.for_file(source), priority=self.priority)

    def _earlier_pc(self, cdm: Cdm, latest: Cdm) -> float | None:
        """A superseded CDM's probability, with the latest one's radius so that the trend reflects the orbits alone."""
        try:
            request = cdm.request(self.assumed_sigma_m) | {"radius_m": latest.radius_m} | self.option_fields
            body = ask(self.client, "navigation.screen", request | {"monte_carlo_samples": 0}, Origins(cdm.path))
        except (FileError, Refusal):  # an error in a superseded message must not hide the latest
            return None
        return ScreenReply.model_validate(body).pc

    def screen_events(self, cdms_by_event: list[list[Cdm]]) -> tuple[Body, list[Event]]:
        """The reply for the riskiest event. It is feasible only if every event is screened, and feasible."""
        events = [Event.of(cdms) for cdms in cdms_by_event]
        replies: list[Body] = []
        unscreened: list[NoCovariance] = []
        for event, (*earlier, latest) in zip(events, cdms_by_event, strict=True):
            try:
                reply = self.screen_request(latest.request(self.assumed_sigma_m), latest.path)
            except NoCovariance as error:
                unscreened.append(error)
                continue
            replies.append(reply)
            for message, cdm in zip(event.messages[:-1], earlier, strict=True):
                message.pc = self._earlier_pc(cdm, latest)
            event.messages[-1].pc = reply.get("pc")
        if not replies:
            raise unscreened[0]
        warnings = dict.fromkeys(warning for reply in replies for warning in reply["warnings"])
        riskiest = max(replies, key=lambda reply: reply.get("pc") or 0.0)
        overall = {
            "feasible": not unscreened and all(reply["feasible"] for reply in replies),
            "over_limit": any(reply["over_limit"] for reply in replies),
            "warnings": [*map(str, unscreened), *warnings],
            "events": [event.model_dump() for event in events],
        }
        return riskiest | overall, events


def _screen_conjunctions(
    files: list[Path], risk: RiskOptions, output: OutputOptions, overrides: Overrides, sending: SendingOptions
) -> None:
    origins = Origins()
    option_fields = risk.as_fields(origins) | overrides.as_fields(origins)
    outputs = Outputs("screen", output)
    events: list[Event] = []
    with console_client(sending) as client:
        screener = _ConjunctionScreener(client, option_fields, origins, sending.priority, parse_sigmas(risk.sigma))
        if len(files) == 1 and format_of(files[0]) not in CDMS:
            if risk.sigma is not None:
                raise FileError("--sigma is for CDMs; a request's modules have `sigma_rtn`")
            body = screener.screen_request(read_request(files[0], option_fields), files[0])
        else:
            cdms = (cdm for path in files for cdm in read_cdms(path))
            body, events = screener.screen_events(events_of(cdms))
    reply = present(body, ScreenReply, summary_printer(partial(of_screening, events=events)), outputs)
    if output.report is not None:
        from ground.presentation.reports.screen import screen_report

        outputs.add_report(screen_report(title_of(files), reply, events))
    write_and_exit(outputs, reply)


@with_option_groups
def screen(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE…", help="CDMs, in KVN, XML, JSON or CSV; or a request.", show_default=False),
    ] = None,
    *,
    risk: RiskOptions,
    catalogue: CatalogueOptions,
    output: OutputOptions,
    overrides: ScreeningOverrides,
    sending: SendingOptions,
) -> None:
    """Find the collision probability of conjunctions, or of every pair in a cluster; or screen against a catalogue."""
    if catalogue.catalogue or catalogue.against or catalogue.start:
        if not (catalogue.catalogue and catalogue.against):
            raise FileError("give both --catalogue, and --against with the modules' plan, ephemerides or element sets")
        if files or any(value is not None for value in (risk.sigma, risk.window, risk.monte_carlo, risk.plan)):
            raise FileError("--catalogue takes no FILE, --sigma, --window, --monte-carlo or --plan; use --against")
    screener = catalogue.screener()
    if screener is not None and catalogue.against:
        screener.set_limits(risk.radius, risk.max_pc, overrides.time_limit)
        outputs = Outputs("screen --catalogue", output, CATALOGUE_FILES)
        with console_client(sending) as client:
            reply = screener.screen_files(client, catalogue.against, catalogue.start)
        present_screening(reply, title_of(catalogue.against), outputs)
        write_and_exit(outputs, reply)
    if not files:
        raise FileError("give a CDM or a request, or --catalogue and --against")
    _screen_conjunctions(files, risk, output, overrides, sending)
