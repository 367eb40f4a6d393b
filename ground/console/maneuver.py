"""The subcommands that ask a service for work."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from ground.console.common import INFEASIBLE, Connect, Json, Keys, as_json, say
from ground.console.sending import send
from ground.console.tables import show_design, show_plan, show_states
from ground.documents import as_yaml, read_document, write_text
from ground.request_files import STATES_FORMAT, read_request
from messages.base import Answer
from messages.codec import Body
from messages.design import DesignReply
from messages.limits import MAX_OUTPUT_STATES
from messages.plan import PlanRequest
from messages.plan_reply import PlanReply
from messages.propagate import PropagateReply

AnswerT = TypeVar("AnswerT", bound=Answer)

RequestFile = Annotated[Path, typer.Argument(metavar="FILE", help="The request, in YAML, JSON or TOML.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the reply, and any other products, here.")]
TimeLimit = Annotated[float | None, typer.Option("--time-limit", metavar="S", help="In place of `time_limit_s`.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="In place of `seed`.")]
Priority = Annotated[int, typer.Option(metavar="N", help="A search pre-empts one of the same or lower priority.")]

_REPORT_SAMPLES = 900


class Method(StrEnum):
    convex = "convex"
    anneal = "anneal"


def _present(
    body: Body, model: type[AnswerT], show: Callable[[AnswerT], None], json: bool, out: Path | None
) -> AnswerT:
    """Print first, so that the answer is not lost if a file cannot be written."""
    reply = model.model_validate(body)
    if json:
        print(as_json(body), end="")
    else:
        show(reply)
    for warning in reply.warnings:
        say(f"warning: {warning}")
    if out is not None:
        _write(out / "reply.json", as_json(body))
    return reply


def _write(path: Path, text: str) -> None:
    write_text(path, text)
    say(f"wrote {path}")


def _exit_by(reply: Answer) -> None:
    raise typer.Exit(0 if reply.feasible else INFEASIBLE)


def plan(
    file: RequestFile,
    json: Json = False,
    out: Out = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Draw the plan on one offline page.")] = None,
    time_limit: TimeLimit = None,
    seed: Seed = None,
    method: Annotated[Method | None, typer.Option(help="In place of `method`.")] = None,
    warm_start: Annotated[Path | None, typer.Option(metavar="REPLY.json", help="Start from an earlier reply.")] = None,
    connect: Connect = None,
    keys: Keys = None,
    priority: Priority = 0,
    best_of_all: Annotated[
        bool, typer.Option("--best-of-all", help="Ask every instance, each with its own seed, and keep the best.")
    ] = False,
) -> None:
    """Plan the burns that take modules to their targets. Ctrl-C returns the best plan so far."""
    request = read_request(file)
    if method is not None:
        request["method"] = method.value
    if warm_start is not None:
        request["warm_start"] = read_document(warm_start)
    if report is not None and not request.get("path_samples") and isinstance(modules := request.get("modules"), list):
        request["path_samples"] = min(_REPORT_SAMPLES, MAX_OUTPUT_STATES // (2 * len(modules) + 1))
    body = send(
        "maneuver.plan",
        request,
        file,
        connect,
        keys,
        time_limit_s=time_limit,
        seed=seed,
        priority=priority,
        best_of_all=best_of_all,
    )
    reply = _present(body, PlanReply, show_plan, json, out)
    if report is not None:
        from ground.reports.plan import plan_report

        overridden = {"time_limit_s": time_limit, "seed": seed}
        request |= {name: value for name, value in overridden.items() if value is not None}
        _write(report, plan_report(file.name, PlanRequest.model_validate(request), reply))
    _exit_by(reply)


def propagate(
    file: RequestFile,
    json: Json = False,
    out: Out = None,
    time_limit: TimeLimit = None,
    seed: Seed = None,
    connect: Connect = None,
    keys: Keys = None,
    priority: Priority = 0,
) -> None:
    """Propagate modules, through their burns, to the times asked for."""
    request = read_request(file)
    body = send(
        "maneuver.propagate", request, file, connect, keys, time_limit_s=time_limit, seed=seed, priority=priority
    )
    _exit_by(_present(body, PropagateReply, show_states, json, out))


def _with_targets(cluster: Body, reply: DesignReply) -> Body:
    targets = {slot.module: {"target": {"roe": slot.roe.model_dump()}} for slot in reply.slots}
    return cluster | {"modules": [module | targets.get(module["name"], {}) for module in cluster["modules"]]}


def design(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A plan request, whose modules with a `maneuver` get slots.")
    ] = None,
    count: Annotated[int | None, typer.Option("--count", "--modules", metavar="N", help="How many slots.")] = None,
    min_distance: Annotated[float | None, typer.Option(metavar="M", help="The least distance, in metres.")] = None,
    max_distance: Annotated[float | None, typer.Option(metavar="M", help="The greatest distance, in metres.")] = None,
    margin: Annotated[float | None, typer.Option(help="The share added to the least distance; 0.1 by default.")] = None,
    json: Json = False,
    out: Out = None,
    time_limit: TimeLimit = None,
    connect: Connect = None,
    keys: Keys = None,
) -> None:
    """Design passively safe, drift-free slots; given a request, assign its modules to them for the least Δv.

    `--out` writes `slots.yaml`, and with a request also `request.yaml`, which is ready for `plan`.
    """
    cluster = read_request(file) if file else None
    given = {
        "count": count,
        "min_distance_m": min_distance,
        "max_distance_m": max_distance,
        "margin": margin,
        "cluster": cluster,
    }
    request = {name: value for name, value in given.items() if value is not None}
    body = send("maneuver.design", request, file, connect, keys, time_limit_s=time_limit)
    reply = _present(body, DesignReply, show_design, json, out)
    if out is not None and reply.slots:
        slots = {
            slot.module or f"slot-{n}": {"roe": slot.roe.model_dump()} for n, slot in enumerate(reply.slots, start=1)
        }
        _write(out / "slots.yaml", as_yaml({"version": STATES_FORMAT, "states": slots}))
        if cluster is not None:
            _write(out / "request.yaml", as_yaml(_with_targets(cluster, reply)))
    _exit_by(reply)
