"""`operate`: a day's cycle for satellites in orbit."""

import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ground.console.bounds import between
from ground.console.common import INFEASIBLE, print_json, say
from ground.console.option_groups import with_option_groups
from ground.console.options import ConnectionOptions, Json
from ground.console.tables import show_summary
from ground.files.documents import FileError
from messages.errors import excerpt
from messages.limits import MAX_TIME_LIMIT_S

if TYPE_CHECKING:
    from astro.time_frames.time import Epoch
    from ground.operating.folder import Folder


@dataclass(frozen=True)
class ActionOptions:
    """What to do in place of a cycle."""

    init: Annotated[bool, typer.Option("--init", help="Write a cluster.yaml from the modules' states.")] = False
    frame: Annotated[
        str | None, typer.Option(metavar="NAME", help="With `--init`, the frame of tables that name none.")
    ] = None
    overwrite: Annotated[bool, typer.Option("--overwrite", help="With `--init`, replace a cluster.yaml.")] = False
    approve: Annotated[bool, typer.Option("--approve", help="Commit the last cycle's plan.")] = False
    accept: Annotated[str | None, typer.Option(metavar="ID", help="Accept this hazard of the last cycle.")] = None
    why: Annotated[str | None, typer.Option(metavar="TEXT", help="With `--accept`, the reason.")] = None

    def check(self, arguments: list[str]) -> None:
        if sum([self.init, self.approve, self.accept is not None]) > 1:
            raise FileError("--init, --approve and --accept go apart")
        if arguments and not (self.init or self.approve):
            raise FileError(f"{arguments[0]}: only --init takes states")
        if (self.frame or self.overwrite) and not self.init:
            raise FileError("--frame and --overwrite go with --init; a cycle takes its tables' frame from `fixes`")
        is_reason_blank = self.why is not None and not self.why.strip()
        if (self.accept is None) != (self.why is None) or is_reason_blank:
            raise FileError("--accept ID and --why TEXT go together")


def _whole_second(text: str) -> "Epoch":
    from astro.time_frames.time import Epoch
    from ground.files.times import as_iso

    try:
        iso = str(Epoch.parse(as_iso(text)))
        return Epoch.parse(iso[: len("YYYY-MM-DDThh:mm:ss")] + "Z")
    except ValueError as error:
        raise FileError(f"--now: {excerpt(text)!r}: {error}") from None


def _print_outcome(body: dict[str, object], text: str, *, json: bool) -> None:
    if json:
        print_json(body)
    else:
        print(text)


def _approve(folder: "Folder", now: "Epoch | None", clock: "Epoch", arguments: list[str], *, json: bool) -> None:
    from ground.operating.decisions import approve

    dv_text = " ".join(arguments)
    try:
        dv_mps = float(dv_text) if arguments else None
    except ValueError:
        raise FileError(f"--approve: takes the plan's Δv in m/s, and not {excerpt(dv_text)!r}") from None
    path, cycle, is_new = approve(folder, now, clock, dv_mps)
    if cycle.proposal is None:
        outcome = "has no plan to approve"
    elif is_new:
        outcome = "is approved. Send up its burns.csv"
    else:
        outcome = "was approved before"
    _print_outcome({"cycle": str(path), "approved": cycle.proposal is not None}, f"{path} {outcome}.", json=json)


def _accept(folder: "Folder", hazard_id: str, why: str, now: "Epoch", *, json: bool) -> None:
    from ground.operating.decisions import accept

    reason = os.fsencode(why).decode(errors="replace")  # an argument may hold bytes that are not UTF-8
    path, hazard = accept(folder, hazard_id, reason, now)
    text = f"Accepted from the next cycle on, unless it gets worse: {hazard.text}."
    _print_outcome({"cycle": str(path), "accepted": hazard.id}, text, json=json)


@with_option_groups
def operate(
    folder: Annotated[Path, typer.Argument(help="The operation's folder, which holds cluster.yaml and inbox/.")],
    states: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="STATES|DV",
            help="With `--init`, the modules' orbit files; by default those in the inbox. With `--approve`, the plan's "
            "Δv in m/s, which a costly one needs.",
        ),
    ] = None,
    *,
    now: Annotated[
        str | None, typer.Option(metavar="UTC", help="Run the cycle as of this time. Default: the system clock.")
    ] = None,
    action: ActionOptions,
    time_limit: Annotated[
        float,
        typer.Option(
            metavar="S",
            callback=between(1, MAX_TIME_LIMIT_S),
            help="The time limit of each call to a service, in seconds.",
        ),
    ] = 300.0,
    json: Json = False,
    connection: ConnectionOptions,
) -> None:
    """Run one cycle: read the inbox, update the orbits, screen, plan if needed, and write the products."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from ground.hosting.service_pool import ServicePool
    from ground.operating import cycle, initialisation, page
    from ground.operating.cluster import written_epoch
    from ground.operating.folder import PAGE_FILE, Folder

    arguments = states or []
    action.check(arguments)
    given_now = _whole_second(now) if now else None
    operation = Folder(folder)
    clock = _whole_second(time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()))
    if action.init:
        orbit_files = list(map(Path, arguments))
        path = initialisation.initialise(operation, orbit_files, given_now, action.frame, overwrite=action.overwrite)
        _print_outcome({"cluster": str(path)}, f"Wrote {path}. Check it, and put data in {operation.inbox}.", json=json)
        return
    written_epoch(folder)  # refuses a folder whose cluster.yaml is missing or has no epoch, before it is locked
    with operation.locked():
        if action.approve:
            _approve(operation, given_now, clock, arguments, json=json)
            return
        if action.accept is not None and action.why is not None:
            _accept(operation, action.accept, action.why, given_now or clock, json=json)
            return
        with ServicePool((), connection.connect, connection.keys, time_limit, say) as pool:
            path, result = cycle.run_cycle(operation, given_now or clock, pool, timed_by_hand=given_now is not None)
    if json:
        print_json(result.model_dump())
    else:
        summary = page.summary(result)
        summary.facts.append(("Page", str(path / PAGE_FILE)))
        show_summary(summary, summary.outcome, result.safe)
    raise typer.Exit(0 if result.safe else INFEASIBLE)
