"""The swarm service's subcommands."""

from pathlib import Path
from typing import Annotated

import typer

from ground.console.bounds import between
from ground.console.option_groups import with_option_groups
from ground.console.options import OutputOptions, OutputWithoutReport, Overrides, Policy, RequestFile, SendingOptions
from ground.console.origins import Origins
from ground.console.outputs import REPLY, Outputs
from ground.console.requests import present, write_and_exit
from ground.console.sending import send
from ground.console.tables import summary_printer
from ground.files.requests import read_request
from ground.files.status import of_plan
from ground.presentation.summaries import of_guidance, of_inspection
from messages.codec import Body
from messages.maneuver.plan_reply import Burn
from messages.pointing.schedule import BENCHMARK_EPOCH
from messages.swarm.guide import GuideReply
from messages.swarm.inspection import InspectReply

WeightsFile = Annotated[Path | None, typer.Option(metavar="POLICY.json", help="A policy from `train`.")]


@with_option_groups
def guide(
    file: RequestFile,
    *,
    policy: Policy = None,
    weights: WeightsFile = None,
    memory: Annotated[Path | None, typer.Option(metavar="REPLY.json", help="Continue from a saved reply.")] = None,
    output: OutputWithoutReport,
    overrides: Overrides,
    sending: SendingOptions,
) -> None:
    """Make one step of triangulation guidance: update the track of the target, and tell each agent how to thrust."""
    origins = Origins(file)
    request = read_request(file) | origins.from_option("policy", "--policy", policy)
    request |= origins.from_file("weights", "--weights", weights)
    request |= origins.from_file("memory", "--memory", memory)
    outputs = Outputs("guide", output)
    body = send("swarm.guide", request, origins, overrides, sending)
    reply = present(body, GuideReply, summary_printer(of_guidance), outputs)
    write_and_exit(outputs, reply)


def _inspection_burns_csv(request: Body, reply: InspectReply) -> str:
    from ground.products.maneuver import burns_csv

    burns = []
    for inspector in reply.inspectors:
        burns += [(inspector.name, Burn(duration_s=0, **dict(burn))) for burn in inspector.burns]
    statuses = [of_plan(feasible=reply.feasible)] * len(burns)
    return burns_csv(str(request.get("epoch") or BENCHMARK_EPOCH), burns, statuses)


@with_option_groups
def inspect(
    file: RequestFile,
    *,
    method: Annotated[str | None, typer.Option(metavar="NAME", help="anneal, roadmap or policy.")] = None,
    fuel_weight: Annotated[
        float | None,
        typer.Option(
            metavar="W",
            callback=between(0, 1),
            help="The weight of fuel against time, from 0 (fastest) to 1 (least Δv).",
        ),
    ] = None,
    weights: WeightsFile = None,
    output: OutputOptions,
    overrides: Overrides,
    sending: SendingOptions,
) -> None:
    """Plan the burns with which one or more inspectors image an object's sunlit surface.

    `--out` also writes `burns.csv`.
    """
    origins = Origins(file)
    request = read_request(file)
    if weights:
        request["method"] = "policy"
    request |= origins.from_option("method", "--method", method)
    request |= origins.from_option("fuel_weight", "--fuel-weight", fuel_weight)
    if output.report is not None:
        request["path"] = True
    request |= origins.from_file("weights", "--weights", weights)
    outputs = Outputs("inspect", output, [REPLY, "burns.csv"])
    body = send("swarm.inspect", request, origins, overrides, sending)
    reply = present(body, InspectReply, summary_printer(of_inspection), outputs)
    if output.out is not None and reply.inspectors:
        outputs.add("burns.csv", _inspection_burns_csv(request, reply))
    if output.report is not None:
        from ground.presentation.reports.inspection import inspection_report

        outputs.add_report(inspection_report(file.name, request, reply))
    write_and_exit(outputs, reply)
