"""The swarm service's subcommands."""

from pathlib import Path
from typing import Annotated

import typer

from ground.console.common import Connect, Json, Keys
from ground.console.requests import Out, Priority, RequestFile, Seed, TimeLimit, exit_by, present, saved
from ground.console.sending import send
from ground.console.tables import summarised
from ground.request_files import read_request
from ground.summaries import of_guidance
from messages.guide import GuideReply

WeightsFile = Annotated[Path | None, typer.Option(metavar="POLICY.json", help="A policy from `train`.")]


def guide(
    file: RequestFile,
    policy: Annotated[str | None, typer.Option(metavar="NAME", help="In place of `policy`.")] = None,
    weights: WeightsFile = None,
    memory: Annotated[Path | None, typer.Option(metavar="REPLY.json", help="Go on from a saved reply.")] = None,
    json: Json = False,
    out: Out = None,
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
    body = send("swarm.guide", request, file, connect, keys, time_limit_s=time_limit, seed=seed, priority=priority)
    exit_by(present(body, GuideReply, summarised(of_guidance), json, out))
