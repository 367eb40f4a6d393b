"""The maneuver service's subcommands."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ground.console.bounds import between, positive_up_to
from ground.console.catalogue import CATALOGUE_FILES, CatalogueOptions, plan_json_fields, present_beside_plan
from ground.console.common import INFEASIBLE, NO_ANSWER, as_json, say
from ground.console.option_groups import Without, with_option_groups
from ground.console.options import (
    RADIUS_RANGE,
    OutputOptions,
    OutputWithoutReport,
    Overrides,
    RequestFile,
    SendingOptions,
    Sigma,
)
from ground.console.origins import Origins
from ground.console.outputs import REPLY, Outputs, warn_of_unrelated_orbits
from ground.console.requests import parse_sigmas, present, print_reply, write_and_exit
from ground.console.sending import ask, console_client, send
from ground.console.tables import show_design, show_plan, show_states
from ground.files import reading
from ground.files.documents import FileError, as_yaml
from ground.files.requests import conjunctions_by_entry, read_request
from ground.files.states import STATES_FORMAT
from ground.files.status import of_plan
from messages.codec import Body
from messages.limits import MAX_MODULES, MAX_OUTPUT_STATES
from messages.maneuver.design import DesignReply
from messages.maneuver.plan import PlanRequest
from messages.maneuver.plan_reply import PlanReply
from messages.maneuver.propagate import PropagateReply

_REPORT_PATH_SAMPLES = 900


class Method(StrEnum):
    convex = "convex"
    anneal = "anneal"


@dataclass(frozen=True)
class SearchOptions:
    method: Annotated[Method | None, typer.Option(help="Override the request's `method`.")] = None
    warm_start: Annotated[Path | None, typer.Option(metavar="REPLY.json", help="Start from an earlier reply.")] = None

    def apply_to(self, request: Body, origins: Origins) -> None:
        if self.method is not None:
            request |= origins.from_option("method", "--method", self.method.value)
        request |= origins.from_file("warm_start", "--warm-start", self.warm_start)


@dataclass(frozen=True)
class AvoidanceOptions:
    avoid: Annotated[
        list[Path] | None, typer.Option(metavar="FILE.cdm", help="A conjunction to bring under `max_pc`; repeatable.")
    ] = None
    module: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The module that the CDMs refer to, if it cannot be matched by name or orbit."
        ),
    ] = None
    radius: Annotated[
        float | None,
        typer.Option(
            metavar="M", callback=RADIUS_RANGE, help="Their combined hard-body radius; by default their COMMENT HBR."
        ),
    ] = None
    sigma: Sigma = None
    max_pc: Annotated[
        float | None,
        typer.Option(metavar="P", callback=positive_up_to(1), help="Override the request's `constraints.max_pc`."),
    ] = None

    def apply_to(self, request: Body, origins: Origins) -> None:
        """Add the options to the request. A field of the wrong type is left as it is, for validation to refuse."""
        if not self.avoid and any(value is not None for value in (self.module, self.radius, self.sigma)):
            raise FileError("--module, --radius and --sigma need --avoid")
        given = request.get("conjunctions", [])
        if self.avoid and isinstance(given, list):
            request["conjunctions"] = self._with_conjunctions(given, self.avoid, request, origins)
        if self.max_pc is not None and isinstance(request.get("constraints"), dict):
            request["constraints"] |= {"max_pc": self.max_pc}
            origins.add_option("constraints.max_pc", "--max-pc")

    def _with_conjunctions(self, given: list[Body], paths: list[Path], request: Body, origins: Origins) -> list[Body]:
        shared = {"module": self.module, "radius_m": self.radius, "sigma_m": parse_sigmas(self.sigma)}
        entries = [{"file": path} | shared for path in paths]
        found = conjunctions_by_entry(entries, Path(), request, lambda index: "--avoid")
        conjunctions = list(given)
        for path, events in zip(paths, found, strict=True):
            for event in events:
                field = f"conjunctions[{len(conjunctions)}]"
                origins.add_file(field, "--avoid", path)
                if self.module is not None:
                    origins.add_option(f"{field}.module", "--module")
                conjunctions.append(event)
        return conjunctions


def _ask_for_paths(request: Body) -> None:
    """Ask for the paths that a report draws, which a reply has only on request."""
    modules = request.get("modules")
    if not request.get("path_samples") and isinstance(modules, list):
        request["path_samples"] = min(_REPORT_PATH_SAMPLES, MAX_OUTPUT_STATES // (2 * len(modules) + 1))


def _plan_outputs(request: Body, output: OutputOptions, *, is_screened: bool) -> Outputs:
    names = [REPLY]
    if is_screened:
        names += CATALOGUE_FILES
    if output.out is not None:
        from ground.products.maneuver import plan_product_names

        names += plan_product_names(request)
    return Outputs("plan", output, names)


def _lacks_an_ephemeris(files: dict[str, str]) -> bool:
    """Whether a module has its OPM but no OEM, because the service did not propagate it."""
    stems = [name.removesuffix(".opm") for name in files if name.endswith(".opm")]
    return any(f"{stem}.oem" not in files for stem in stems)


@with_option_groups
def plan(
    file: RequestFile,
    output: OutputOptions,
    overrides: Overrides,
    search: SearchOptions,
    avoidance: AvoidanceOptions,
    catalogue: Annotated[CatalogueOptions, Without("against", "start")],
    sending: SendingOptions,
    best_of_all: Annotated[
        bool, typer.Option("--best-of-all", help="Ask every instance, each with its own seed, and keep the best.")
    ] = False,
) -> None:
    """Plan the burns that take modules to their targets. Ctrl-C returns the best plan so far.

    `--out` also writes `burns.csv`, and for each module its plan as `NAME.opm` and its path as `NAME.oem`;
    and `attitude.csv` for modules that steer by drag.
    """
    request = read_request(file)
    origins = Origins(file)
    avoidance.apply_to(request, origins)
    search.apply_to(request, origins)
    if output.report is not None:
        _ask_for_paths(request)
    request |= overrides.as_fields(origins)
    screener = catalogue.screener()
    outputs = _plan_outputs(request, output, is_screened=screener is not None)

    screening = None
    files: dict[str, str] = {}
    with console_client(sending) as client:
        body = ask(client, "maneuver.plan", request, origins, priority=sending.priority, best_of_all=best_of_all)
        if screener is not None:
            screening = screener.screen_plan(
                client, PlanRequest.model_validate(request), PlanReply.model_validate(body)
            )
        reply = print_reply(body | plan_json_fields(screening), PlanReply, show_plan, json=output.json)
        feasible = reply.feasible and (screening is None or screening.feasible)
        if screening is not None:
            present_beside_plan(screening, outputs)
        if output.out is not None:
            from ground.products.maneuver import plan_products

            files = plan_products(client, PlanRequest.model_validate(request), reply, of_plan(feasible=feasible), say)

    outputs.add(REPLY, as_json(body))
    for name, text in files.items():
        outputs.add(name, text)
    if output.report is not None:
        from ground.presentation.reports.plan import plan_report

        outputs.add_report(plan_report(file.name, PlanRequest.model_validate(request), reply, screening))
    outputs.write()
    if output.out is not None:
        warn_of_unrelated_orbits(output.out, files)
    if not feasible:
        raise typer.Exit(INFEASIBLE)
    raise typer.Exit(NO_ANSWER if _lacks_an_ephemeris(files) else 0)


@with_option_groups
def propagate(file: RequestFile, output: OutputWithoutReport, overrides: Overrides, sending: SendingOptions) -> None:
    """Propagate modules, through their burns, to the times asked for. `--out` also writes `states.csv`."""
    request = read_request(file)
    outputs = Outputs("propagate", output, [REPLY, "states.csv"])
    body = send("maneuver.propagate", request, Origins(file), overrides, sending)
    reply = present(body, PropagateReply, show_states, outputs)
    if output.out is not None:
        from ground.products.maneuver import states_csv

        outputs.add("states.csv", states_csv(reply, reading.current().statuses))
    write_and_exit(outputs, reply)


@dataclass(frozen=True)
class DesignOptions:
    count: Annotated[
        int | None,
        typer.Option("--count", "--modules", metavar="N", callback=between(1, MAX_MODULES), help="How many slots."),
    ] = None
    min_distance: Annotated[
        float | None,
        typer.Option(metavar="M", callback=positive_up_to(1e12), help="The minimum separation, in metres."),
    ] = None
    max_distance: Annotated[
        float | None,
        typer.Option(metavar="M", callback=positive_up_to(1e12), help="The maximum separation, in metres."),
    ] = None
    margin: Annotated[
        float | None,
        typer.Option(
            callback=between(0, 10), help="The margin on the minimum separation, as a fraction. Default: 0.1."
        ),
    ] = None

    def as_fields(self, origins: Origins) -> Body:
        options = [
            ("count", "--count", self.count),
            ("min_distance_m", "--min-distance", self.min_distance),
            ("max_distance_m", "--max-distance", self.max_distance),
            ("margin", "--margin", self.margin),
        ]
        for field, option, _ in options:  # no file can give these, so one that is missing is named as its option too
            origins.add_option(field, option)
        return {field: value for field, _, value in options if value is not None}


def _slots_document(reply: DesignReply) -> Body:
    """A file of named states. A slot with no module is named by its number."""
    states = {}
    for number, slot in enumerate(reply.slots, start=1):
        states[slot.module or f"slot-{number}"] = {"roe": slot.roe.model_dump()}
    return {"version": STATES_FORMAT, "states": states}


def _with_targets(cluster: Body, reply: DesignReply) -> Body:
    targets = {slot.module: {"target": {"roe": slot.roe.model_dump()}} for slot in reply.slots}
    modules = [module | targets.get(module["name"], {}) for module in cluster["modules"]]
    return cluster | {"modules": modules}


@with_option_groups
def design(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A plan request, whose modules with a `maneuver` get slots.")
    ] = None,
    *,
    formation: DesignOptions,
    output: OutputWithoutReport,
    overrides: Annotated[Overrides, Without("seed")],
    sending: Annotated[SendingOptions, Without("priority")],
) -> None:
    """Design passively safe, drift-free slots; given a request, assign its modules to them for the least Δv.

    `--out` writes `slots.yaml`, and with a request also `request.yaml`, which is ready for `plan`.
    """
    cluster = read_request(file) if file else None
    origins = Origins(file)
    request = formation.as_fields(origins)
    names = [REPLY, "slots.yaml"]
    if cluster is not None:
        request["cluster"] = cluster
        names.append("request.yaml")
    outputs = Outputs("design", output, names)
    body = send("maneuver.design", request, origins, overrides, sending)
    reply = present(body, DesignReply, show_design, outputs)
    if output.out is not None and reply.slots:
        outputs.add("slots.yaml", as_yaml(_slots_document(reply)))
        if cluster is not None:
            outputs.add("request.yaml", as_yaml(_with_targets(cluster, reply)))
    write_and_exit(outputs, reply)
