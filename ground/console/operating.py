"""`operate`: a day's cycle for satellites in orbit."""

import os
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ground.console.common import INFEASIBLE, Connect, Json, Keys, as_json, say
from ground.console.tables import show_summary
from ground.files.documents import FileError
from messages.errors import excerpt

if TYPE_CHECKING:
    from astro.time_frames.time import Epoch
    from ground.operating.folder import Folder


def _whole_second(text: str) -> "Epoch":
    from astro.time_frames.time import Epoch
    from ground.files.times import as_iso

    try:
        return Epoch.parse(str(Epoch.parse(as_iso(text)))[:19] + "Z")
    except ValueError as error:
        raise FileError(f"--now: {excerpt(text)!r}: {error}") from None


def _tell(body: dict[str, object], text: str, *, json: bool) -> None:
    print(as_json(body) if json else f"{text}\n", end="")


def _approved(folder: "Folder", now: "Epoch | None", clock: "Epoch", words: list[str]) -> tuple[dict[str, object], str]:
    from ground.operating.approving import approve

    try:
        dv_mps = float(" ".join(words)) if words else None
    except ValueError:
        raise FileError(f"--approve: takes the plan's Δv in m/s, and not {excerpt(' '.join(words))!r}") from None
    path, found, news = approve(folder, now, clock, dv_mps)
    done = "is approved. Send up its burns.csv" if news else "was approved before"
    text = f"{path} {'has no plan to approve' if found.proposal is None else done}."
    return {"cycle": str(path), "approved": found.proposal is not None}, text


def _accepted(folder: "Folder", hazard_id: str, why: str, now: "Epoch") -> tuple[dict[str, object], str]:
    from ground.operating.approving import accept

    path, hazard = accept(folder, hazard_id, os.fsencode(why).decode(errors="replace"), now)
    text = f"Accepted from the next cycle on, unless it gets worse: {hazard.text}."
    return {"cycle": str(path), "accepted": hazard.id}, text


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
    now: Annotated[
        str | None, typer.Option(metavar="UTC", help="Run the cycle as of this time. Default: the system clock.")
    ] = None,
    init: Annotated[bool, typer.Option("--init", help="Write a cluster.yaml from the modules' states.")] = False,
    frame: Annotated[
        str | None, typer.Option(metavar="NAME", help="With `--init`, the frame of tables that name none.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="With `--init`, replace a cluster.yaml.")] = False,
    approve: Annotated[bool, typer.Option("--approve", help="Commit the last cycle's plan.")] = False,
    accept: Annotated[str | None, typer.Option(metavar="ID", help="Accept this hazard of the last cycle.")] = None,
    why: Annotated[str | None, typer.Option(metavar="TEXT", help="With `--accept`, the reason.")] = None,
    time_limit: Annotated[
        float, typer.Option(metavar="S", min=1, max=3600, help="The time limit of each call to a service, in seconds.")
    ] = 300.0,
    json: Json = False,
    connect: Connect = None,
    keys: Keys = None,
) -> None:
    """Run one cycle: read the inbox, update the orbits, screen, plan if needed, and write the products."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from ground.hosting.crew import Crew
    from ground.operating import cycle, page, starting
    from ground.operating.cluster import written_epoch
    from ground.operating.folder import PAGE_FILE, Folder

    if init + approve + (accept is not None) > 1:
        raise FileError("--init, --approve and --accept go apart")
    if states and not (init or approve):
        raise FileError(f"{states[0]}: only --init takes states")
    if (frame or overwrite) and not init:
        raise FileError("--frame and --overwrite go with --init; a cycle takes its tables' frame from `fixes`")
    if (accept is None) != (why is None) or not (why is None or why.strip()):
        raise FileError("--accept ID and --why TEXT go together")
    given, place = _whole_second(now) if now else None, Folder(folder)
    clock = _whole_second(time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()))
    if init:
        path = starting.initialise(place, list(map(Path, states or [])), given, frame, overwrite=overwrite)
        return _tell({"cluster": str(path)}, f"Wrote {path}. Check it, and put data in {place.inbox}.", json=json)
    written_epoch(folder)
    with place.locked():
        if approve:
            return _tell(*_approved(place, given, clock, states or []), json=json)
        if accept is not None and why is not None:
            return _tell(*_accepted(place, accept, why, given or clock), json=json)
        with Crew((), connect, keys, time_limit, say) as crew:
            path, found = cycle.run_cycle(place, given or clock, crew, timed_by_hand=given is not None)
    if json:
        print(as_json(found.model_dump()), end="")
    else:
        summary = page.summary(found)
        summary.facts.append(("Page", str(path / PAGE_FILE)))
        show_summary(summary, summary.outcome, found.safe)
    raise typer.Exit(0 if found.safe else INFEASIBLE)
