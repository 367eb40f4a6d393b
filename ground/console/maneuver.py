"""The maneuver service's subcommands."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ground.console.catalogue import (
    CATALOGUE_FILES,
    Catalogue,
    Days,
    Exclude,
    WithinKm,
    as_fields,
    asked_for,
    show_beside_plan,
)
from ground.console.common import INFEASIBLE, NO_ANSWER, Connect, Json, Keys, as_json, say
from ground.console.outputs import REPLY, Out, Outputs, Overwrite, Report, warn_of_others
from ground.console.requests import Priority, RequestFile, Seed, Sigma, TimeLimit, conclude, present, sigmas
from ground.console.sending import ask, console_client, send
from ground.console.tables import show_design, show_plan, show_states
from ground.files import reading
from ground.files.documents import FileError, as_yaml, read_document
from ground.files.requests import read_request, with_files_read
from ground.files.states import STATES_FORMAT
from ground.files.status import of_plan
from messages.codec import Body
from messages.limits import MAX_OUTPUT_STATES
from messages.maneuver.design import DesignReply
from messages.maneuver.plan import PlanRequest
from messages.maneuver.plan_reply import PlanReply
from messages.maneuver.propagate import PropagateReply

_REPORT_SAMPLES = 900


class Method(StrEnum):
    convex = "convex"
    anneal = "anneal"


def _avoiding(request: Body, cdms: list[Path], module: str | None, radius_m: float | None, sigma: str | None) -> Body:
    if not cdms and (module, radius_m, sigma) != (None, None, None):
        raise FileError("--module, --radius and --sigma need --avoid")
    entries = [{"file": path, "module": module, "radius_m": radius_m, "sigma_m": sigmas(sigma)} for path in cdms]
    read = with_files_read({"modules": request.get("modules"), "conjunctions": entries}, Path())["conjunctions"]
    given = request.get("conjunctions", [])
    return request | {"conjunctions": given + read} if read and isinstance(given, list) else request


def _plan_outputs(request: Body, out: Path | None, report: Path | None, overwrite: bool, screened: bool) -> Outputs:
    names = [REPLY, *CATALOGUE_FILES * screened]
    if out is not None:
        from ground.products.maneuver import plan_product_names

        names += plan_product_names(request)
    return Outputs("plan", out, report, overwrite, names)


def plan(
    file: RequestFile,
    json: Json = False,
    out: Out = None,
    report: Report = None,
    overwrite: Overwrite = False,
    time_limit: TimeLimit = None,
    seed: Seed = None,
    method: Annotated[Method | None, typer.Option(help="Override the request's `method`.")] = None,
    warm_start: Annotated[Path | None, typer.Option(metavar="REPLY.json", help="Start from an earlier reply.")] = None,
    avoid: Annotated[
        list[Path] | None, typer.Option(metavar="FILE.cdm", help="A conjunction to bring under `max_pc`; repeatable.")
    ] = None,
    module: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The module that the CDMs refer to, if it cannot be matched by name or orbit."
        ),
    ] = None,
    radius: Annotated[
        float | None, typer.Option(metavar="M", help="Their combined hard-body radius; by default their COMMENT HBR.")
    ] = None,
    sigma: Sigma = None,
    max_pc: Annotated[
        float | None, typer.Option(metavar="P", help="Override the request's `constraints.max_pc`.")
    ] = None,
    catalogue: Catalogue = None,
    days: Days = None,
    within_km: WithinKm = None,
    exclude: Exclude = None,
    connect: Connect = None,
    keys: Keys = None,
    priority: Priority = 0,
    best_of_all: Annotated[
        bool, typer.Option("--best-of-all", help="Ask every instance, each with its own seed, and keep the best.")
    ] = False,
) -> None:
    """Plan the burns that take modules to their targets. Ctrl-C returns the best plan so far.

    `--out` also writes `burns.csv`, and for each module its plan as `NAME.opm` and its path as `NAME.oem`;
    and `attitude.csv` for modules that steer by drag.
    """
    request = _avoiding(read_request(file), avoid or [], module, radius, sigma)
    if max_pc is not None and isinstance(request.get("constraints"), dict):
        request["constraints"] |= {"max_pc": max_pc}
    if method is not None:
        request["method"] = method.value
    if warm_start is not None:
        with reading.continuing():
            request["warm_start"] = read_document(warm_start)
    if report is not None and not request.get("path_samples") and isinstance(modules := request.get("modules"), list):
        request["path_samples"] = min(_REPORT_SAMPLES, MAX_OUTPUT_STATES // (2 * len(modules) + 1))
    overridden = {"time_limit_s": time_limit, "seed": seed}
    request |= {name: value for name, value in overridden.items() if value is not None}
    screener, screening = asked_for(catalogue, days, within_km, exclude), None
    outputs, files = _plan_outputs(request, out, report, overwrite, screener is not None), dict[str, str]()
    with console_client(connect, keys) as client:
        body = ask(client, "maneuver.plan", request, file, priority=priority, best_of_all=best_of_all)
        if screener is not None:
            screening = screener.of_plan(client, PlanRequest.model_validate(request), PlanReply.model_validate(body))
        reply = present(body | as_fields(screening), PlanReply, show_plan, json, None)
        feasible = reply.feasible and (screening is None or screening.feasible)
        if screening is not None:
            show_beside_plan(screening, json, outputs)
        if out is not None:
            from ground.products.maneuver import plan_products

            files = plan_products(client, PlanRequest.model_validate(request), reply, of_plan(feasible=feasible), say)
    for name, text in ({REPLY: as_json(body)} | files).items():
        outputs.add(name, text)
    if report is not None:
        from ground.presentation.reports.plan import plan_report

        outputs.add_report(plan_report(file.name, PlanRequest.model_validate(request), reply, screening))
    outputs.write()
    if out is not None:
        warn_of_others(out, files)
    lacks_ephemerides = any(name.endswith(".opm") and f"{name[:-4]}.oem" not in files for name in files)
    raise typer.Exit(INFEASIBLE if not feasible else NO_ANSWER if lacks_ephemerides else 0)


def propagate(
    file: RequestFile,
    json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
    time_limit: TimeLimit = None,
    seed: Seed = None,
    connect: Connect = None,
    keys: Keys = None,
    priority: Priority = 0,
) -> None:
    """Propagate modules, through their burns, to the times asked for. `--out` also writes `states.csv`."""
    request = read_request(file)
    outputs = Outputs("propagate", out, None, overwrite, [REPLY, "states.csv"])
    body = send(
        "maneuver.propagate", request, file, connect, keys, time_limit_s=time_limit, seed=seed, priority=priority
    )
    reply = present(body, PropagateReply, show_states, json, outputs)
    if out is not None:
        from ground.products.maneuver import states_csv

        outputs.add("states.csv", states_csv(reply, reading.current().statuses))
    conclude(outputs, reply)


def _with_targets(cluster: Body, reply: DesignReply) -> Body:
    targets = {slot.module: {"target": {"roe": slot.roe.model_dump()}} for slot in reply.slots}
    return cluster | {"modules": [module | targets.get(module["name"], {}) for module in cluster["modules"]]}


def design(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A plan request, whose modules with a `maneuver` get slots.")
    ] = None,
    count: Annotated[int | None, typer.Option("--count", "--modules", metavar="N", help="How many slots.")] = None,
    min_distance: Annotated[float | None, typer.Option(metavar="M", help="The minimum separation, in metres.")] = None,
    max_distance: Annotated[float | None, typer.Option(metavar="M", help="The maximum separation, in metres.")] = None,
    margin: Annotated[
        float | None, typer.Option(help="The margin on the minimum separation, as a fraction. Default: 0.1.")
    ] = None,
    json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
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
    outputs = Outputs("design", out, None, overwrite, [REPLY, "slots.yaml", *["request.yaml"] * (cluster is not None)])
    body = send("maneuver.design", request, file, connect, keys, time_limit_s=time_limit)
    reply = present(body, DesignReply, show_design, json, outputs)
    if out is not None and reply.slots:
        slots = {
            slot.module or f"slot-{n}": {"roe": slot.roe.model_dump()} for n, slot in enumerate(reply.slots, start=1)
        }
        outputs.add("slots.yaml", as_yaml({"version": STATES_FORMAT, "states": slots}))
        if cluster is not None:
            outputs.add("request.yaml", as_yaml(_with_targets(cluster, reply)))
    conclude(outputs, reply)
