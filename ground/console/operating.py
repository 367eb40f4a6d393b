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


def _whole_second(text: str) -> "Epoch":
    from astro.time_frames.time import Epoch
    from ground.files.times import as_iso

    try:
        return Epoch.parse(str(Epoch.parse(as_iso(text)))[:19] + "Z")
    except ValueError as error:
        raise FileError(f"--now: {excerpt(text)!r}: {error}") from None


def operate(
    folder: Annotated[Path, typer.Argument(help="The operation's folder, which holds cluster.yaml and inbox/.")],
    states: Annotated[
        list[Path] | None, typer.Argument(help="With `--init`, the modules' orbit files. Default: those in the inbox.")
    ] = None,
    now: Annotated[
        str | None, typer.Option(metavar="UTC", help="Run the cycle as of this time. Default: the system clock.")
    ] = None,
    init: Annotated[bool, typer.Option("--init", help="Write a cluster.yaml from the modules' states.")] = False,
    approve: Annotated[bool, typer.Option("--approve", help="Commit the last cycle's plan.")] = False,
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

    if (init and approve) or (states and not init):
        raise FileError(
            "--init and --approve go apart" if init else f"{states and states[0]}: only --init takes states"
        )
    given, place = _whole_second(now) if now else None, Folder(folder)
    clock = _whole_second(time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()))
    if init:
        path = starting.initialise(place, states or [], given)
        print(
            as_json({"cluster": str(path)}) if json else f"Wrote {path}. Check it, and put data in {place.inbox}.\n",
            end="",
        )
        return
    written_epoch(folder)
    with place.locked():
        if approve:
            path, found, news = cycle.approve(place, given, clock)
            done = (
                "has no plan to approve" if found.proposal is None else "is approved" if news else "was approved before"
            )
            body = {"cycle": str(path), "approved": found.proposal is not None}
            print(as_json(body) if json else f"{path} {done}." + " Send up its burns.csv." * news + "\n", end="")
            return
        with Crew((), connect, keys, time_limit, say) as crew:
            path, found = cycle.run_cycle(place, given or clock, crew, timed_by_hand=given is not None)
    if json:
        print(as_json(found.model_dump()), end="")
    else:
        summary = page.summary(found)
        show_summary(
            summary._replace(facts=[*summary.facts, ("Page", str(path / PAGE_FILE))]), summary.outcome, found.safe
        )
    raise typer.Exit(0 if found.safe else INFEASIBLE)
