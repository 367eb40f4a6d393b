"""`campaign`: one scenario, flown on many seeds."""

import os
import time
from pathlib import Path
from typing import Annotated

import typer

from bus.client import NoAnswer
from ground.console.bounds import LARGEST_WHOLE_NUMBER, between, whole_from
from ground.console.common import INFEASIBLE, INTERRUPTED, say
from ground.console.options import Json, Overwrite
from ground.console.origins import Origins
from ground.console.scenarios import ScenarioFile, checked_scenario, interruptible, make_flight
from ground.console.sending import ProgressLine
from ground.console.tables import show_result
from ground.files.documents import FileError
from ground.files.requests import read_request
from messages.codec import Body
from messages.errors import Refusal

_MOST_SEEDS_CHECKED = 1000  # before any is flown; more would delay the start


def _check_dispersions(file: Path, document: Body, seeds: list[int]) -> None:
    """Draw the scenario on each seed, since a dispersion may make it invalid on some seeds only."""
    from sim.scenario import draw_scenario

    for seed in seeds:
        try:
            draw_scenario(document, seed)
        except Refusal as refusal:
            raise FileError(f"{file}: on seed {seed}: {refusal.message}") from None


def campaign(
    file: ScenarioFile,
    runs: Annotated[
        int,
        typer.Option(metavar="N", callback=between(1, 1_000_000), help="How many runs to fly, each with its own seed."),
    ] = 20,
    seed: Annotated[
        int | None,
        typer.Option(metavar="N", callback=whole_from(0), help="The first run's seed. Default: the scenario's."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save each run here, and resume from it.")] = None,
    workers: Annotated[
        int, typer.Option(metavar="N", callback=between(1, 4096), help="How many local processes fly the runs.")
    ] = os.cpu_count() or 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Fly the runs on this Dask scheduler's workers.")
    ] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Fly a scenario on many seeds, and report pass rates and percentiles with confidence intervals."""
    document = read_request(file)
    origins = Origins(file)
    first_seed = make_flight(origins, checked_scenario(origins, document, seed)).scenario.seed
    if first_seed + runs - 1 > LARGEST_WHOLE_NUMBER:
        raise FileError(f"--runs: {runs} runs from seed {first_seed} would pass the last seed, {LARGEST_WHOLE_NUMBER}")
    from ground.flying import campaigns
    from ground.presentation import flight_summaries

    seeds = list(range(first_seed, first_seed + runs))
    progress = ProgressLine()
    started_s = time.monotonic()
    if document.get("disperse"):
        _check_dispersions(file, document, seeds[1:_MOST_SEEDS_CHECKED])
    store = campaigns.Store(out, document, seeds, overwrite=overwrite)
    done = store.count_done(seeds)
    if done:
        say(f"resuming: {done} of {runs} runs are done")
    if store.has_former_defaults:
        say(f"warning: {out} keeps the default forces and areas that it began with; a new folder gets today's")

    def show_progress(count: int) -> None:
        progress.show(f"{count} of {runs} runs, in {time.monotonic() - started_s:.0f} s")

    try:
        with interruptible():
            table = campaigns.run_campaign(store.scenario, seeds, store, scheduler, workers, show_progress)
    except KeyboardInterrupt:
        say("error: interrupted; the same command resumes it" if out else "error: interrupted")
        raise typer.Exit(INTERRUPTED) from None
    except NoAnswer as error:
        kept = f"are saved in {out}, and the same command resumes" if out else "had ended; `--out` would have kept them"
        raise NoAnswer(f"{error}; {store.count_done(seeds)} of {runs} runs {kept}") from None
    finally:
        progress.clear()
    show_result(flight_summaries.of_campaign(table), table, json=json, good=table["passed"])
    store.add_table(table)
    if out is not None:
        say(f"wrote {out / campaigns.TABLE}")
    raise typer.Exit(0 if table["passed"] else INFEASIBLE)
