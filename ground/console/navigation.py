"""The navigation service's subcommands."""

from pathlib import Path
from typing import Annotated

import typer

from ground.console.common import Connect, Json, Keys, as_json
from ground.console.outputs import REPLY, Out, Outputs, Overwrite, Report
from ground.console.requests import Priority, RequestFile, Seed, TimeLimit, conclude, present, saved
from ground.console.sending import send
from ground.console.tables import summarised
from ground.files.requests import read_request
from ground.presentation import navigation_summaries as summaries
from messages.navigation.decide import DecideReply
from messages.navigation.dispersion import DispersionReply
from messages.navigation.estimate import EstimateReply

Plan = Annotated[Path | None, typer.Option(metavar="REPLY.json", help="Fly the burns of this saved plan.")]

_DRAWN_RESIDUALS = 1500


def navigate(
    file: RequestFile,
    filter: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Continue from a saved reply or filter.")
    ] = None,
    smooth: Annotated[bool, typer.Option("--smooth", help="Let later measurements improve earlier states.")] = False,
    truth: Annotated[
        list[Path] | None, typer.Option(metavar="FILE.oem", help="True orbits, by name, for the report's errors.")
    ] = None,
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
    """Estimate orbits from measurements. `--out` also writes `filter.json`, from which the next call can continue."""
    request = read_request(file, saved("filter", filter) | ({"smooth": True} if smooth else {}))
    if report is not None:
        from ground.files.ccsds.oem import read_oem

        orbits = [orbit for path in truth or [] for orbit in read_oem(path)]
        request = {"residual_samples": _DRAWN_RESIDUALS} | request
    outputs = Outputs("navigate", out, report, overwrite, [REPLY, "filter.json"])
    body = send(
        "navigation.estimate", request, file, connect, keys, time_limit_s=time_limit, seed=seed, priority=priority
    )
    reply = present(body, EstimateReply, summarised(summaries.of_estimate), json, outputs)
    if latest := body.get("filter") or request.get("filter"):  # a call that fails must not lose the filter
        outputs.add("filter.json", as_json(latest))
    if report is not None:
        from ground.presentation.reports.estimate import estimate_report

        outputs.add_report(estimate_report(file.name, reply, orbits))
    conclude(outputs, reply)


def dv99(
    file: RequestFile,
    plan: Plan = None,
    samples: Annotated[int | None, typer.Option(metavar="N", help="Override the request's `samples`.")] = None,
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
    """Find the Δv that covers 99% of a plan's outcomes, with navigation and execution errors."""
    request = read_request(file, saved("plan", plan) | ({} if samples is None else {"samples": samples}))
    outputs = Outputs("dv99", out, report, overwrite)
    body = send(
        "navigation.dispersion", request, file, connect, keys, time_limit_s=time_limit, seed=seed, priority=priority
    )
    reply = present(body, DispersionReply, summarised(summaries.of_dispersion), json, outputs)
    if report is not None:
        from ground.presentation.reports.fuel import dispersion_report

        outputs.add_report(dispersion_report(file.name, reply))
    conclude(outputs, reply)


def decide(
    file: RequestFile,
    policy: Annotated[
        str | None, typer.Option(metavar="NAME", help="Override the benchmark request's `policy`.")
    ] = None,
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
    """Decide whether to pay for tracking, wait, or burn on the present estimate."""
    request = read_request(file) | ({"policy": policy} if policy else {})
    outputs = Outputs("decide", out, report, overwrite)
    body = send(
        "navigation.decide", request, file, connect, keys, time_limit_s=time_limit, seed=seed, priority=priority
    )
    reply = present(body, DecideReply, summarised(summaries.of_decision), json, outputs)
    if report is not None:
        from ground.presentation.reports.fuel import decision_report

        outputs.add_report(decision_report(file.name, reply))
    conclude(outputs, reply)
