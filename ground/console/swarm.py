"""The swarm service's subcommands."""

from pathlib import Path
from typing import Annotated

import typer

from ground.console.common import Connect, Json, Keys
from ground.console.outputs import REPLY, Out, Outputs, Overwrite, Report
from ground.console.requests import Priority, RequestFile, Seed, TimeLimit, conclude, present, saved
from ground.console.sending import send
from ground.console.tables import summarised
from ground.files.requests import read_request
from ground.files.status import of_plan
from ground.presentation.summaries import of_guidance, of_inspection
from messages.maneuver.plan_reply import Burn
from messages.pointing.schedule import BENCHMARK_EPOCH
from messages.swarm.guide import GuideReply
from messages.swarm.inspection import InspectReply

WeightsFile = Annotated[Path | None, typer.Option(metavar="POLICY.json", help="A policy from `train`.")]


def guide(
    file: RequestFile,
    policy: Annotated[str | None, typer.Option(metavar="NAME", help="Override the request's `policy`.")] = None,
    weights: WeightsFile = None,
    memory: Annotated[Path | None, typer.Option(metavar="REPLY.json", help="Continue from a saved reply.")] = None,
    json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
    time_limit: TimeLimit = None,
    seed: Seed = None,
    connect: Connect = None,
    keys: Keys = None,
    priority: Priority = 0,
) -> None:
    """Make one step of triangulation guidance: update the track of the target, and tell each agent how to thrust."""
    request = (
        read_request(file)
        | ({"policy": policy} if policy else {})
        | saved("weights", weights)
        | saved("memory", memory)
    )
    outputs = Outputs("guide", out, None, overwrite)
    body = send("swarm.guide", request, file, connect, keys, time_limit_s=time_limit, seed=seed, priority=priority)
    conclude(outputs, present(body, GuideReply, summarised(of_guidance), json, outputs))


def inspect(
    file: RequestFile,
    method: Annotated[str | None, typer.Option(metavar="NAME", help="anneal, roadmap or policy.")] = None,
    fuel_weight: Annotated[
        float | None,
        typer.Option(metavar="W", help="The weight of fuel against time, from 0 (fastest) to 1 (least Δv)."),
    ] = None,
    weights: WeightsFile = None,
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
    """Plan the burns with which one or more inspectors image an object's sunlit surface.

    `--out` also writes `burns.csv`.
    """
    options = {"method": method or (weights and "policy"), "fuel_weight": fuel_weight, "path": report and True}
    request = read_request(file) | {name: own for name, own in options.items() if own is not None}
    request |= saved("weights", weights)
    outputs = Outputs("inspect", out, report, overwrite, [REPLY, "burns.csv"])
    body = send("swarm.inspect", request, file, connect, keys, time_limit_s=time_limit, seed=seed, priority=priority)
    reply = present(body, InspectReply, summarised(of_inspection), json, outputs)
    if out is not None and reply.inspectors:
        from ground.products.maneuver import burns_csv

        burns = [(own.name, Burn(duration_s=0, **dict(burn))) for own in reply.inspectors for burn in own.burns]
        statuses = [of_plan(feasible=reply.feasible)] * len(burns)
        outputs.add("burns.csv", burns_csv(str(request.get("epoch") or BENCHMARK_EPOCH), burns, statuses))
    if report is not None:
        from ground.presentation.reports.inspection import inspection_report

        outputs.add_report(inspection_report(file.name, request, reply))
    conclude(outputs, reply)
