"""The navigation service's subcommands."""

from pathlib import Path
from typing import Annotated

import typer

from ground import navigation_summaries as summaries
from ground.console.common import Connect, Json, Keys, as_json
from ground.console.requests import Out, Priority, Report, RequestFile, Seed, TimeLimit, exit_by, present, saved, write
from ground.console.sending import send
from ground.console.tables import summarised
from ground.documents import FileError
from ground.request_files import read_request
from messages.decide import DecideReply
from messages.dispersion import DispersionReply
from messages.estimate import EstimateReply
from messages.screen import ScreenReply

Plan = Annotated[Path | None, typer.Option(metavar="REPLY.json", help="Fly the burns of this saved plan.")]

_DRAWN_RESIDUALS = 1500


def navigate(
    file: RequestFile,
    filter: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Go on from a saved reply or filter.")
    ] = None,
    smooth: Annotated[bool, typer.Option("--smooth", help="Let later measurements improve earlier states.")] = False,
    truth: Annotated[
        list[Path] | None, typer.Option(metavar="FILE.oem", help="True orbits, by name, for the report's errors.")
    ] = None,
    json: Json = False,
    out: Out = None,
    report: Report = None,
    time_limit: TimeLimit = None,
    seed: Seed = None,
    connect: Connect = None,
    keys: Keys = None,
    priority: Priority = 0,
) -> None:
    """Estimate orbits from measurements. `--out` also writes `filter.json`, from which the next call can go on."""
    request = read_request(file) | saved("filter", filter) | ({"smooth": True} if smooth else {})
    if report is not None:
        from ground.formats.oem import read_oem

        orbits = [orbit for path in truth or [] for orbit in read_oem(path)]
        request = {"residual_samples": _DRAWN_RESIDUALS} | request
    body = send(
        "navigation.estimate", request, file, connect, keys, time_limit_s=time_limit, seed=seed, priority=priority
    )
    reply = present(body, EstimateReply, summarised(summaries.of_estimate), json, out)
    if out is not None and reply.filter is not None:
        write(out / "filter.json", as_json(body["filter"]))
    if report is not None:
        from ground.reports.estimate import estimate_report

        write(report, estimate_report(file.name, reply, orbits))
    exit_by(reply)


def screen(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CDM, in KVN or XML, or a request.")],
    radius: Annotated[
        float | None, typer.Option(metavar="M", help="The combined hard-body radius; by default the CDM's COMMENT HBR.")
    ] = None,
    window: Annotated[float | None, typer.Option(metavar="S", help="Screen ± S around the epoch.")] = None,
    monte_carlo: Annotated[int | None, typer.Option(metavar="N", help="Check the riskiest pair by sampling.")] = None,
    max_pc: Annotated[float | None, typer.Option(metavar="P", help="Exit with 1 above this probability.")] = None,
    plan: Plan = None,
    json: Json = False,
    out: Out = None,
    report: Report = None,
    time_limit: TimeLimit = None,
    seed: Seed = None,
    connect: Connect = None,
    keys: Keys = None,
    priority: Priority = 0,
) -> None:
    """Find the collision probability of a conjunction, or of every pair in a cluster."""
    span = None if window is None else {"start_s": -window, "end_s": window}
    given = {"radius_m": radius, "window": span, "monte_carlo_samples": monte_carlo, "max_pc": max_pc}
    request = read_request(file) | saved("plan", plan) | {k: value for k, value in given.items() if value is not None}
    if request.get("radius_m", 0) is None:
        raise FileError(f"{file}: has no COMMENT HBR; give the combined hard-body radius with --radius")
    body = send(
        "navigation.screen", request, file, connect, keys, time_limit_s=time_limit, seed=seed, priority=priority
    )
    reply = present(body, ScreenReply, summarised(summaries.of_screening), json, out)
    if report is not None:
        from ground.reports.screen import screen_report

        write(report, screen_report(file.name, reply))
    exit_by(reply)


def dv99(
    file: RequestFile,
    plan: Plan = None,
    samples: Annotated[int | None, typer.Option(metavar="N", help="In place of `samples`.")] = None,
    json: Json = False,
    out: Out = None,
    report: Report = None,
    time_limit: TimeLimit = None,
    seed: Seed = None,
    connect: Connect = None,
    keys: Keys = None,
    priority: Priority = 0,
) -> None:
    """Find the Δv that covers 99% of a plan's outcomes, with navigation and execution errors."""
    request = read_request(file) | saved("plan", plan) | ({} if samples is None else {"samples": samples})
    body = send(
        "navigation.dispersion", request, file, connect, keys, time_limit_s=time_limit, seed=seed, priority=priority
    )
    reply = present(body, DispersionReply, summarised(summaries.of_dispersion), json, out)
    if report is not None:
        from ground.reports.fuel import dispersion_report

        write(report, dispersion_report(file.name, reply))
    exit_by(reply)


def decide(
    file: RequestFile,
    policy: Annotated[str | None, typer.Option(metavar="NAME", help="In place of the benchmark's `policy`.")] = None,
    json: Json = False,
    out: Out = None,
    report: Report = None,
    time_limit: TimeLimit = None,
    seed: Seed = None,
    connect: Connect = None,
    keys: Keys = None,
    priority: Priority = 0,
) -> None:
    """Decide whether to pay for tracking, wait, or burn on the present estimate."""
    request = read_request(file) | ({"policy": policy} if policy else {})
    body = send(
        "navigation.decide", request, file, connect, keys, time_limit_s=time_limit, seed=seed, priority=priority
    )
    reply = present(body, DecideReply, summarised(summaries.of_decision), json, out)
    if report is not None:
        from ground.reports.fuel import decision_report

        write(report, decision_report(file.name, reply))
    exit_by(reply)
