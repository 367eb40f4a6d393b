"""The subcommands that fly scenarios in closed loop."""

import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bus.client import NoAnswer
from bus.recording import Recording
from ground.console.common import BAD_INPUT, INFEASIBLE, INTERRUPTED, NO_ANSWER, Connect, Json, Keys, as_json, say
from ground.console.outputs import Outputs, Overwrite, Report, warn_of_others
from ground.console.requests import Seed
from ground.console.sending import Ticker
from ground.console.tables import show_summary
from ground.files.documents import FileError
from ground.files.requests import read_request
from ground.hosting.faults import FAULTS
from ground.presentation.summaries import Summary
from ground.products.writing import Products, check_apart, naming, subject_of
from messages.base import FieldError
from messages.codec import Body
from messages.errors import Refusal

if TYPE_CHECKING:
    from ground.flying.rehearsal_folder import RehearsalFolder
    from ground.flying.run_files import RunFiles
    from sim.flight import Flight
    from sim.scenario import Scenario

ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="The scenario, in YAML, JSON or TOML.")]
Patience = Annotated[
    float, typer.Option("--time-limit", metavar="S", min=0.1, max=360, help="How long a service may take for one call.")
]


@contextmanager
def _blaming(file: Path) -> Iterator[None]:
    try:
        yield
    except (FieldError, Refusal) as error:
        raise FileError("\n".join(f"{file}: {line}" for line in str(error).splitlines())) from None


def _drawn(file: Path, document: Body, seed: int | None) -> "Scenario":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads
    from sim.scenario import drawn

    with _blaming(file):
        return drawn(document, seed)


def _checked(file: Path, scenario: "Scenario") -> "Flight":
    from sim.flight import Flight

    with _blaming(file):
        return Flight(scenario)


@contextmanager
def _ending_tidily() -> Iterator[None]:
    """Either signal ends a run, even in a script's background job, which starts with SIGINT ignored."""
    before = {number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _closing(*folders: "RunFiles | RehearsalFolder | None") -> Iterator[None]:
    """However a run ends, what it wrote is recorded as its own. Failing at that must not hide why it ended."""
    try:
        yield
    except BaseException:
        for folder in filter(None, folders):
            with suppress(FileError):
                folder.close()
        raise
    for folder in filter(None, folders):
        folder.close()


def _show(summary: Summary, body: Body, json: bool, passed: bool) -> None:
    print(as_json(body), end="") if json else show_summary(summary, summary.outcome, passed)


def _lasting(document: Body, duration_s: float) -> Body:
    """A shorter flight is the start of the whole one: the same numbers are drawn, and later events stay ahead."""
    whole_s = document.get("duration_s")
    shorter = isinstance(whole_s, int | float) and duration_s < whole_s
    return document | {"stop_s" if shorter else "duration_s": duration_s}


def _prepared(
    flight: "Flight", document: Body, out: Path | None, operate: Path | None, overwrite: bool
) -> tuple["RunFiles | None", "RehearsalFolder | None"]:
    """Everything that can be refused is, before an earlier run is removed."""
    from ground.flying import run_files

    subject, rehearsed, files = subject_of(document), None, None
    if operate is not None:
        from ground.flying.rehearsal import check_rehearsable
        from ground.flying.rehearsal_folder import RehearsalFolder

        check_rehearsable(flight.scenario)
        rehearsed = RehearsalFolder(operate, subject, overwrite=overwrite)
    for conflict in flight.conflicts():
        say(f"warning: {conflict}")
    if out is not None:
        products, truth = (
            Products(out, "sim", overwrite=overwrite, subject=subject),
            run_files.truth_names(flight.world),
        )
        products.claim([run_files.RECORDING, run_files.SUMMARY, run_files.REPORT, *truth])
        files = run_files.RunFiles(products, document, flight.world)
        warn_of_others(out / run_files.TRUTH, [Path(name).name for name in truth])
    if rehearsed is not None:
        rehearsed.clear()
    return files, rehearsed


def _report_outputs(out: Path | None, report: Path | None, overwrite: bool) -> Outputs | None:
    """None if the folder's own report is all that is asked for."""
    from ground.flying import run_files

    if report is None or (out is not None and report.resolve() == (out / run_files.REPORT).resolve()):
        return None
    if out is not None:
        check_apart([*(out / name for name in (run_files.RECORDING, run_files.SUMMARY, run_files.REPORT)), report])
    return Outputs("sim", None, report, overwrite)


def sim(
    file: ScenarioFile,
    json: Json = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the summary, truth, recording and report.")
    ] = None,
    overwrite: Overwrite = False,
    report: Report = None,
    seed: Seed = None,
    speed: Annotated[float | None, typer.Option(metavar="X", min=1e-3, help="Run at X times real time.")] = None,
    pause_at: Annotated[float | None, typer.Option(metavar="S", help="Pause at this simulated time.")] = None,
    perfect: Annotated[bool, typer.Option("--perfect", help="Fly with no sensor, burn or force model errors.")] = False,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Fly for this long, in place of `duration_s`.")
    ] = None,
    operate: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Rehearse `operate`, in this folder.")] = None,
    time_limit: Patience = 60.0,
    connect: Connect = None,
    keys: Keys = None,
) -> None:
    """Fly a scenario in closed loop against the real services. It starts any that `--connect` does not give."""
    document = read_request(file, {"perfect": True} if perfect else {})
    if duration is not None:
        document = _lasting(document, duration)
    scenario = _drawn(file, document, seed)
    from ground.flying.rig import Rig, services_of

    rig = Rig(services_of(scenario), connect, keys, time_limit, say)  # they load while truth does
    try:
        flight, outputs = _checked(file, scenario), _report_outputs(out, report, overwrite)
        files, rehearsed = _prepared(flight, document | {"seed": scenario.seed}, out, operate, overwrite)
    except BaseException:
        rig.close()
        raise
    from ground.flying import run_files
    from ground.flying.pacing import Pacer
    from ground.presentation import flight_summaries
    from sim.flight import ServiceSilent

    if operate is not None:
        from ground.flying.rehearsal import Rehearsal
    stopped, status, ticker = None, 0, Ticker()
    try:
        with _ending_tidily(), _closing(files, rehearsed), rig:
            rig.recorder, pacer = files.recorder if files else None, Pacer(speed, pause_at, say)
            with naming((out or Path()) / run_files.RECORDING):
                for next_s in flight.steps(Rehearsal(flight.world, operate, rig) if operate else rig):
                    if files is not None:
                        files.add_step()
                    ticker.show(f"{pacer.now_s:,.0f} of {flight.scenario.end_s:,.0f} s")
                    pacer.wait(next_s)
    except KeyboardInterrupt:
        stopped, status = "interrupted", INTERRUPTED
    except (NoAnswer, ServiceSilent) as error:
        stopped, status = str(error), NO_ANSWER
    except (FileError, FieldError, Refusal) as error:
        stopped, status = str(error), BAD_INPUT
    ticker.clear()
    summary = flight.summary(stopped)
    _show(flight_summaries.of_run(summary), summary.model_dump(), json, summary.passed)
    for warning in summary.warnings:
        say(f"warning: {warning}")
    if stopped and not FAULTS:
        say(f"error: the run ended at {summary.simulated_s:g} s: {stopped}")
    with suppress(*(FileError,) * (status == BAD_INPUT)):  # a full disk has been reported once
        if files is not None:
            files.products.write({run_files.SUMMARY: as_json(summary.model_dump()).encode()})
        if files or outputs:
            from ground.presentation.reports.flight import flight_report

            text = flight_report(file.name, flight, summary)
            if files is not None:
                files.products.write({run_files.REPORT: text.encode()})
                say(f"wrote the run in {out}")
            if outputs is not None:
                outputs.add_report(text)
                outputs.write()
    raise typer.Exit(status or (0 if summary.passed else INFEASIBLE))


def replay(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="What `sim --out` wrote, or the recording itself.")],
    json: Json = False,
    connect: Connect = None,
    keys: Keys = None,
) -> None:
    """Feed a run's recorded requests to the services again. Exits with 1 if any reply differs."""
    from ground.flying import replaying, run_files
    from ground.flying.rig import Rig, services_of

    path, ticker = folder / run_files.RECORDING if folder.is_dir() else folder, Ticker()
    try:
        with path.open("rb") as file, _ending_tidily():
            recording = Recording(file)
            scenario = _checked(path, _drawn(path, replaying.scenario_of(recording), None)).scenario
            with Rig(dict.fromkeys(services_of(scenario)), connect, keys, notify=say) as rig:
                result = replaying.replay(recording, rig.ask, lambda time_s: ticker.show(f"{time_s:,.0f} s"))
    except (OSError, ValueError) as error:
        raise FileError(f"{path}: {getattr(error, 'strerror', error)}") from None
    finally:
        ticker.clear()
    rows = [[d["kind"], f"{d['time_s']:g}", d["field"], d["recorded"], d["now"]] for d in result.differences]
    facts = [("Skipped", f"{result.skipped} requests, for which a service was down or a filter is missing")] * bool(
        result.skipped
    )
    facts += [("Recording", "it was cut short; what is whole was replayed")] * recording.cut_short
    outcome = f"{result.different or 'None'} of {result.compared} replies differ"
    summary = Summary(outcome, facts, {"Differences": [["request", "at s", "field", "recorded", "now"], *rows]})
    _show(summary, asdict(result) | {"cut_short": recording.cut_short}, json, not result.different)
    raise typer.Exit(INFEASIBLE if result.different else 0)


def campaign(
    file: ScenarioFile,
    runs: Annotated[
        int, typer.Option(metavar="N", min=1, max=1_000_000, help="How many runs to fly, each with its own seed.")
    ] = 20,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="The first run's seed. Default: the scenario's.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save each run here, and resume from it.")] = None,
    workers: Annotated[
        int, typer.Option(metavar="N", min=1, help="How many local processes fly the runs.")
    ] = os.cpu_count() or 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Fly the runs on this Dask scheduler's workers.")
    ] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Fly a scenario on many seeds, and report pass rates and percentiles with confidence intervals."""
    document = read_request(file)
    first = _checked(file, _drawn(file, document, seed)).scenario.seed
    from ground.flying import campaigns
    from ground.presentation import flight_summaries
    from sim.scenario import drawn

    seeds, ticker, started_s = list(range(first, first + runs)), Ticker(), time.monotonic()
    for later in seeds[1:1000] if document.get("disperse") else []:
        try:
            drawn(document, later)
        except Refusal as refusal:
            raise FileError(f"{file}: on seed {later}: {refusal.message}") from None
    store = campaigns.Store(out, document, seeds, overwrite=overwrite)
    if done := sum(one in store.runs for one in seeds):
        say(f"resuming: {done} of {runs} runs are done")
    if store.has_former_defaults:
        say(f"warning: {out} keeps the default forces and areas that it began with; a new folder gets today's")
    try:
        with _ending_tidily():
            table = campaigns.run_campaign(
                store.scenario, seeds, store, scheduler, workers,
                lambda count: ticker.show(f"{count} of {runs} runs, in {time.monotonic() - started_s:.0f} s"),
            )  # fmt: skip
    except KeyboardInterrupt:
        say("error: interrupted" + ("; the same command resumes it" if out else ""))
        raise typer.Exit(INTERRUPTED) from None
    except NoAnswer as error:
        kept = f"are saved in {out}, and the same command resumes" if out else "had ended; `--out` would have kept them"
        raise NoAnswer(f"{error}; {sum(one in store.runs for one in seeds)} of {runs} runs {kept}") from None
    finally:
        ticker.clear()
    _show(flight_summaries.of_campaign(table), table, json, table["passed"])
    store.add_table(table)
    if out is not None:
        say(f"wrote {out / campaigns.TABLE}")
    raise typer.Exit(0 if table["passed"] else INFEASIBLE)
