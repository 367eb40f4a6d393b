"""The subcommands that look at running services, and at the messages that they take."""

import json as json_module
import math
import time
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from typing import Annotated

import typer
from rich.live import Live
from rich.table import Table

from bus.address import Address
from bus.client import NoAnswer
from bus.config import assignments
from bus.telemetry import Subscriber
from ground.console.bounds import between, positive_up_to
from ground.console.common import NO_ANSWER, as_json, print_json, say
from ground.console.option_groups import with_option_groups
from ground.console.options import ConnectionOptions, Json, OutputOptions, Overwrite
from ground.console.origins import Origins
from ground.console.outputs import Outputs
from ground.console.streams import output_failure
from ground.console.tables import make_console, make_table
from ground.files.documents import as_yaml, read_document
from ground.hosting.discovery import Instance, parse_addresses, running_addresses, with_keys
from ground.hosting.faults import WatchedConnection
from ground.presentation.reference import reference_page, reference_pages
from ground.presentation.schemas import json_schemas
from ground.presentation.summaries import progress_line
from messages.codec import Body
from messages.contracts import SERVICES, find_service
from messages.errors import Refusal, validate
from messages.limits import MAX_TIME_LIMIT_S
from messages.shell import Progress

ServiceName = Annotated[str | None, typer.Argument(metavar="[NAME]", help="One service; by default all.")]

_STALE_S = 5.0  # `watch` calls an instance silent after this long with no telemetry
_REFRESH_PERIOD_S = 0.2
_FIRST_STATUS_LIMIT_S = 1.0
_CONFIG_LIMIT_S = 2.0
_UNKNOWN = "…"


def _instances(name: str | None, connection: ConnectionOptions) -> list[Instance]:
    contracts = [find_service(name)] if name else list(SERVICES.values())
    if connection.connect:
        return with_keys(parse_addresses(connection.connect), connection.keys)
    running = [address for contract in contracts for address in running_addresses(contract)]
    if running:
        return with_keys(running, connection.keys)
    tried = ", ".join(address for contract in contracts for address in contract.default_addresses())
    raise NoAnswer(f"no service is running at {tried}; `clusterflight up` starts them")


def _ask_each(instances: list[Instance], kind: str, body: Body) -> dict[Address, Body]:
    """The replies of the instances that answer. The others are reported, and a refusal is raised."""
    with closing(WatchedConnection(instances)) as connection:
        results = connection.ask_each(kind, [body] * len(instances))
    replies = {}
    for (address, _), result in zip(instances, results, strict=True):
        if isinstance(result, Refusal):
            raise result
        if isinstance(result, Exception):
            say(f"error: {result}")
        else:
            replies[address] = result
    return replies


def _total(counters: dict[str, int] | None, prefix: str) -> str:
    if counters is None:
        return _UNKNOWN
    return str(sum(count for name, count in counters.items() if name.startswith(prefix)))


def _status_row(address: Address, status: Body) -> list[str]:
    """One instance's row of the table. In `watch`, a status may still lack any field."""
    state = status.get("state", _UNKNOWN)
    if state == "busy" and status.get("progress"):
        progress = validate(Progress, status["progress"])
        state = f"{progress.kind}, {progress_line(progress)}"
    uptime = f"{status['uptime_s']:.0f}" if "uptime_s" in status else _UNKNOWN
    queued = str(status.get("queued", _UNKNOWN))
    counts = [_total(status.get("counters"), prefix) for prefix in ("answered", "refused.", "dropped.")]
    return [status.get("identity", _UNKNOWN), f"{address.host}:{address.port}", state, uptime, queued, *counts]


def _status_table(statuses: dict[Address, Body]) -> Table:
    headings = ["instance", "address", "state", "up s", "queued", "answered", "refused", "dropped"]
    rows = [_status_row(address, status) for address, status in statuses.items()]
    return make_table(headings, rows, text_columns=3)


@with_option_groups
def status(
    name: ServiceName = None,
    *,
    json: Json = False,
    time_limit: Annotated[
        float,
        typer.Option(
            "--time-limit",
            metavar="S",
            callback=positive_up_to(MAX_TIME_LIMIT_S),
            help="How long to wait for the services to answer.",
        ),
    ] = 2.0,
    connection: ConnectionOptions,
) -> None:
    """Show what each running instance is doing. `--json` prints a list of their replies."""
    instances = _instances(name, connection)
    replies = _ask_each(instances, "service.status", {"time_limit_s": time_limit})
    if json:
        print_json([reply | {"address": str(address)} for address, reply in replies.items()])
    elif replies:
        make_console().print(_status_table(replies))
    raise typer.Exit(0 if len(replies) == len(instances) else NO_ANSWER)


def _without_other_services(instances: list[Instance], name: str) -> list[Instance]:
    """Drop the instances of other services, which `--connect` may list. If it lists only others, they all stay."""
    statuses = _ask_each(instances, "service.status", {})
    others = [address for address, status in statuses.items() if status["service"] != name]
    return [(address, keys) for address, keys in instances if address not in others] or instances


@with_option_groups
def config(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help="The service to configure.")] = next(iter(SERVICES)),
    *,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="PATH=VALUE", help="Change one value, such as `tuning.checks_per_orbit=192`; repeatable."
        ),
    ] = None,
    file: Annotated[Path | None, typer.Option(help="A file of changes, under `settings` and `tuning`.")] = None,
    json: Json = False,
    connection: ConnectionOptions,
) -> None:
    """Read a service's settings and tuning, or change them on all its instances until they restart."""
    updates = assignments(changes or [], read_document(file) if file else {})
    instances = _instances(name, connection)
    if connection.connect and len(instances) > 1:
        instances = _without_other_services(instances, name)
    origins = Origins(file)
    for change in changes or []:
        path = change.partition("=")[0]
        origins.add_option(path, f"--set {path}")
    try:
        replies = _ask_each(instances, "service.config", {"time_limit_s": _CONFIG_LIMIT_S} | updates)
    except Refusal as refusal:
        if refusal.code != "invalid":
            raise
        raise Refusal(refusal.code, origins.attributed(refusal.message)) from None
    if updates:
        for address, reply in replies.items():
            say(f"{address}: {'held until the current request ends' if reply['held'] else 'updated'}")
    if replies:
        first_reply = next(iter(replies.values()))
        if json:
            print_json(first_reply)
        elif not updates:
            print(as_yaml({part: first_reply[part] for part in ("settings", "tuning")}, compact=False), end="")
    raise typer.Exit(0 if len(replies) == len(instances) else NO_ANSWER)


@with_option_groups
def watch(
    name: ServiceName = None,
    *,
    json: Annotated[bool, typer.Option("--json", help="Print each message as a line of JSON.")] = False,
    duration: Annotated[
        float | None, typer.Option(metavar="S", callback=between(0, 1e9), help="Stop after this long.")
    ] = None,
    connection: ConnectionOptions,
) -> None:
    """Show a live table of telemetry, until Ctrl-C."""
    instances = _instances(name, connection)
    # Counters are published seldom, so the table starts from a status.
    statuses: dict[Address, Body] = {address: {} for address, _ in instances}
    statuses |= _ask_each(instances, "service.status", {"time_limit_s": _FIRST_STATUS_LIMIT_S})
    last_heard_s = dict.fromkeys(statuses, time.monotonic())
    end_s = time.monotonic() + (math.inf if duration is None else duration)
    live = Live(_status_table(statuses), console=make_console(), auto_refresh=False)
    display = nullcontext() if json else live
    with closing(Subscriber(instances)) as subscriber, display, suppress(KeyboardInterrupt):
        while time.monotonic() < end_s and not output_failure():
            for address, kind, body in subscriber.receive(_REFRESH_PERIOD_S):
                statuses[address] |= {"progress": body, "state": "busy"} if kind == "progress" else body
                last_heard_s[address] = time.monotonic()
                if json:
                    print(json_module.dumps({"address": str(address), "kind": kind, "body": body}), flush=True)
            for address in statuses:
                silent_s = time.monotonic() - last_heard_s[address]
                if silent_s > _STALE_S:
                    statuses[address]["state"] = f"silent for {silent_s:.0f} s"
            live.update(_status_table(statuses), refresh=not json)
    raise typer.Exit(0 if any("identity" in status for status in statuses.values()) else NO_ANSWER)


def schema(
    subject: Annotated[
        str | None, typer.Argument(metavar="[KIND]", help="A request kind, such as `maneuver.plan`. Default: all.")
    ] = None,
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print the reference as one Markdown page instead.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the message reference to this folder, one page for each service."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Print the JSON Schemas of requests, replies, telemetry and configuration."""
    if out is None:
        print(reference_page() if markdown else as_json(json_schemas(subject)), end="")
        return
    outputs = Outputs("schema", OutputOptions(out=out, overwrite=overwrite), names=[])
    for name, text in reference_pages().items():
        outputs.add(name, text)
    outputs.write()
