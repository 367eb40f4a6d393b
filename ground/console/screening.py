"""`screen`: a conjunction, a cluster, or a path against a catalogue."""

from pathlib import Path
from typing import Annotated

import typer

from ground.client import Client
from ground.console.catalogue import (
    CATALOGUE_FILES,
    Against,
    Catalogue,
    Days,
    Exclude,
    Start,
    WithinKm,
    asked_for,
    show_screening,
)
from ground.console.common import Connect, Json, Keys
from ground.console.outputs import Out, Outputs, Overwrite, Report
from ground.console.requests import Priority, Seed, Sigma, TimeLimit, conclude, present, saved, sigmas
from ground.console.sending import ask, console_client
from ground.console.tables import summarised
from ground.files.ccsds.cdm import Cdm, NoCovariance, events_of, read_cdms
from ground.files.documents import FileError
from ground.files.kinds import CDMS, format_of
from ground.files.requests import read_request
from ground.presentation.conjunction_events import Event
from ground.presentation.navigation_summaries import of_screening
from messages.codec import Body
from messages.errors import Refusal
from messages.navigation.screen import ScreenReply


class _Screening:
    """Requests that share a client and the command's options."""

    def __init__(self, client: Client, given: Body, priority: int, sigma_m: list[float] | None) -> None:
        self._client, self._given, self._priority, self._sigma_m = client, given, priority, sigma_m

    def ask(self, request: Body, source: Path) -> Body:
        if (request := request | self._given).get("radius_m", 0) is None:
            raise FileError(f"{source}: has no COMMENT HBR; give the combined hard-body radius with --radius")
        return ask(self._client, "navigation.screen", request, source, priority=self._priority)

    def _earlier_pc(self, cdm: Cdm, latest: Cdm) -> float | None:
        """With the latest one's radius, so that the trend is of the orbits alone."""
        try:
            request = cdm.request(self._sigma_m) | {"radius_m": latest.radius_m} | self._given
            body = ask(self._client, "navigation.screen", request | {"monte_carlo_samples": 0}, cdm.path)
        except (FileError, Refusal):  # a message that has been replaced must not hide the latest
            return None
        return ScreenReply.model_validate(body).pc

    def of_events(self, found: list[list[Cdm]]) -> tuple[Body, list[Event]]:
        """The reply for the riskiest event. It is feasible only if every event is screened, and feasible."""
        events, replies, unscreened = [Event.of(cdms) for cdms in found], list[Body](), list[NoCovariance]()
        for event, (*earlier, latest) in zip(events, found, strict=True):
            try:
                replies.append(self.ask(latest.request(self._sigma_m), latest.path))
            except NoCovariance as error:
                unscreened.append(error)
                continue
            pcs = [*(self._earlier_pc(cdm, latest) for cdm in earlier), replies[-1].get("pc")]
            for message, pc in zip(event.messages, pcs, strict=True):
                message.pc = pc
        if not replies:
            raise unscreened[0]
        body = max(replies, key=lambda reply: reply.get("pc") or 0.0)
        body["feasible"] = not unscreened and all(reply["feasible"] for reply in replies)
        body["over_limit"] = any(reply["over_limit"] for reply in replies)
        body["warnings"] = [
            *map(str, unscreened),
            *dict.fromkeys(own for reply in replies for own in reply["warnings"]),
        ]
        return body | {"events": [event.model_dump() for event in events]}, events


def screen(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE…", help="CDMs, in KVN, XML, JSON or CSV; or a request.", show_default=False),
    ] = None,
    radius: Annotated[
        float | None, typer.Option(metavar="M", help="The combined hard-body radius; by default the CDM's COMMENT HBR.")
    ] = None,
    sigma: Sigma = None,
    window: Annotated[float | None, typer.Option(metavar="S", help="Screen ± S around the epoch.")] = None,
    monte_carlo: Annotated[
        int | None, typer.Option(metavar="N", help="Check the riskiest pair's probability by Monte Carlo.")
    ] = None,
    max_pc: Annotated[float | None, typer.Option(metavar="P", help="Exit with 1 above this probability.")] = None,
    plan: Annotated[Path | None, typer.Option(metavar="REPLY.json", help="Fly the burns of this saved plan.")] = None,
    catalogue: Catalogue = None,
    against: Against = None,
    start: Start = None,
    days: Days = None,
    within_km: WithinKm = None,
    exclude: Exclude = None,
    json: Json = False,
    out: Out = None,
    report: Report = None,
    overwrite: Overwrite = False,
    time_limit: TimeLimit = None,
    seed: Seed = None,
    connect: Connect = None,
    keys: Keys = None,
    priority: Priority = 0,
) -> None:
    """Find the collision probability of conjunctions, or of every pair in a cluster; or screen against a catalogue."""
    if catalogue or against or start:
        if not (catalogue and against):
            raise FileError("give both --catalogue, and --against with the modules' plan, ephemerides or element sets")
        if files or (sigma, window, monte_carlo, plan) != (None,) * 4:
            raise FileError("--catalogue takes no FILE, --sigma, --window, --monte-carlo or --plan; use --against")
    if (screener := asked_for(catalogue, days, within_km, exclude)) and against:
        screener.limit(radius, max_pc, time_limit)
        outputs = Outputs("screen --catalogue", out, report, overwrite, CATALOGUE_FILES)
        with console_client(connect, keys) as client:
            found = screener.of_files(client, against, start)
        show_screening(found, ", ".join(path.name for path in against[:3]), json, outputs, report)
        conclude(outputs, found)
    if not files:
        raise FileError("give a CDM or a request, or --catalogue and --against")
    span = None if window is None else {"start_s": -window, "end_s": window}
    options = {"radius_m": radius, "window": span, "monte_carlo_samples": monte_carlo, "max_pc": max_pc}
    options |= {"time_limit_s": time_limit, "seed": seed}
    given = saved("plan", plan) | {name: value for name, value in options.items() if value is not None}
    outputs = Outputs("screen", out, report, overwrite)
    with console_client(connect, keys) as client:
        screening = _Screening(client, given, priority, sigmas(sigma))
        if len(files) == 1 and format_of(files[0]) not in CDMS:
            if sigma is not None:
                raise FileError("--sigma is for CDMs; a request's modules have `sigma_rtn`")
            body, events = screening.ask(read_request(files[0], given), files[0]), list[Event]()
        else:
            body, events = screening.of_events(events_of(cdm for path in files for cdm in read_cdms(path)))
    reply = present(body, ScreenReply, summarised(lambda own: of_screening(own, events)), json, outputs)
    if report is not None:
        from ground.presentation.reports.screen import screen_report

        outputs.add_report(screen_report(", ".join(path.name for path in files[:3]), reply, events))
    conclude(outputs, reply)
