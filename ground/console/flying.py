"""`sim`: one scenario, flown in closed loop."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from bus.client import NoAnswer
from ground.console.bounds import between
from ground.console.common import BAD_INPUT, INFEASIBLE, INTERRUPTED, NO_ANSWER, as_json, say
from ground.console.option_groups import with_option_groups
from ground.console.options import ConnectionOptions, Json, OutputOptions, Overwrite, Report, Seed
from ground.console.origins import Origins
from ground.console.outputs import Outputs, warn_of_unrelated_orbits
from ground.console.scenarios import ScenarioFile, checked_scenario, interruptible, make_flight
from ground.console.sending import ProgressLine
from ground.console.tables import show_result
from ground.files.documents import FileError
from ground.files.requests import read_request
from ground.hosting.faults import FAULTS
from ground.products.writing import Products, check_distinct, subject_of, writing_to
from messages.base import FieldError
from messages.codec import Body
from messages.errors import Refusal
from messages.limits import MAX_SPAN_S

if TYPE_CHECKING:
    from ground.flying.rehearsal_folder import RehearsalFolder
    from ground.flying.rig import Rig
    from ground.flying.run_files import RunFiles
    from sim.flight import Flight, Harness, Summary


@dataclass(frozen=True)
class RunOutputOptions:
    """The output options of `sim`.

    Unlike other commands' `--out`, this one is written as the run goes, with a report.
    """

    json: Json = False
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the summary, truth, recording and report.")] = (
        None
    )
    overwrite: Overwrite = False
    report: Report = None


@dataclass(frozen=True)
class RunOptions:
    seed: Seed = None
    speed: Annotated[
        float | None, typer.Option(metavar="X", callback=between(1e-3, 1e12), help="Run at X times real time.")
    ] = None
    pause_at: Annotated[
        float | None, typer.Option(metavar="S", callback=between(0, MAX_SPAN_S), help="Pause at this simulated time.")
    ] = None
    perfect: Annotated[bool, typer.Option("--perfect", help="Fly with no sensor, burn or force model errors.")] = False
    duration: Annotated[
        float | None,
        typer.Option(metavar="S", callback=between(1, MAX_SPAN_S), help="Fly for this long, in place of `duration_s`."),
    ] = None
    operate: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Rehearse `operate`, in this folder.")] = None


class _EarlyEnd(NamedTuple):
    reason: str
    exit_status: int


@contextmanager
def _closing(*folders: "RunFiles | RehearsalFolder | None") -> Iterator[None]:
    """Close the folders however a run ends, which records their files as its products.

    A failure to close must not hide why the run ended.
    """
    try:
        yield
    except BaseException:
        for folder in filter(None, folders):
            with suppress(FileError):
                folder.close()
        raise
    for folder in filter(None, folders):
        folder.close()


def _with_duration(document: Body, duration_s: float, origins: Origins) -> Body:
    """Apply `--duration`.

    A shorter flight is the start of the whole one: it draws the same numbers, and later events do not happen.
    """
    whole_s = document.get("duration_s")
    is_shorter = isinstance(whole_s, int | float) and duration_s < whole_s
    return document | origins.from_option("stop_s" if is_shorter else "duration_s", "--duration", duration_s)


def _open_folders(
    flight: "Flight", document: Body, output: RunOutputOptions, operate: Path | None
) -> tuple["RunFiles | None", "RehearsalFolder | None"]:
    """The folders of `--out` and `--operate`. Every check is made before an earlier run is removed."""
    from ground.flying import run_files

    subject = subject_of(document)
    rehearsal_folder = None
    if operate is not None:
        from ground.flying.rehearsal import check_rehearsable
        from ground.flying.rehearsal_folder import RehearsalFolder

        check_rehearsable(flight.scenario)
        rehearsal_folder = RehearsalFolder(operate, subject, overwrite=output.overwrite)
    for conflict in flight.conflicts():
        say(f"warning: {conflict}")
    files = None
    if output.out is not None:
        products = Products(output.out, "sim", overwrite=output.overwrite, subject=subject)
        truth_names = run_files.truth_names(flight.world)
        products.claim([run_files.RECORDING, run_files.SUMMARY, run_files.REPORT, *truth_names])
        files = run_files.RunFiles(products, document, flight.world)
        warn_of_unrelated_orbits(output.out / run_files.TRUTH, [Path(name).name for name in truth_names])
    if rehearsal_folder is not None:
        rehearsal_folder.clear()
    return files, rehearsal_folder


def _separate_report(output: RunOutputOptions) -> Outputs | None:
    """The outputs for `--report`; None if it is not given, or names the report that `--out` holds anyway."""
    from ground.flying import run_files

    if output.report is None:
        return None
    if output.out is not None:
        if output.report.resolve() == (output.out / run_files.REPORT).resolve():
            return None
        paths = [output.out / name for name in (run_files.RECORDING, run_files.SUMMARY, run_files.REPORT)]
        check_distinct([*paths, output.report])
    return Outputs("sim", OutputOptions(report=output.report, overwrite=output.overwrite))


def _fly(
    flight: "Flight", rig: "Rig", run: RunOptions, files: "RunFiles | None", rehearsal_folder: "RehearsalFolder | None"
) -> _EarlyEnd | None:
    """Fly to the end if possible, and close the services and the folders."""
    from ground.flying import run_files
    from ground.flying.pacing import Pacer
    from sim.flight import ServiceSilent

    progress = ProgressLine()
    folder = files.products.folder if files else Path()
    early_end = None
    try:
        with interruptible(), _closing(files, rehearsal_folder), rig:
            rig.recorder = files.recorder if files else None
            pacer = Pacer(run.speed, run.pause_at, say)
            harness: Harness = rig
            if run.operate is not None:
                from ground.flying.rehearsal import Rehearsal

                harness = Rehearsal(flight.world, run.operate, rig)
            with writing_to(folder / run_files.RECORDING):
                for next_s in flight.steps(harness):
                    if files is not None:
                        files.add_step()
                    progress.show(f"{pacer.now_s:,.0f} of {flight.scenario.end_s:,.0f} s")
                    pacer.wait(next_s)
    except KeyboardInterrupt:
        early_end = _EarlyEnd("interrupted", INTERRUPTED)
    except (NoAnswer, ServiceSilent) as error:
        early_end = _EarlyEnd(str(error), NO_ANSWER)
    except (FileError, FieldError, Refusal) as error:
        early_end = _EarlyEnd(str(error), BAD_INPUT)
    progress.clear()
    return early_end


def _write_results(
    title: str, flight: "Flight", summary: "Summary", files: "RunFiles | None", separate_report: Outputs | None
) -> None:
    from ground.flying import run_files

    if files is None and separate_report is None:
        return
    if files is not None:
        files.products.write({run_files.SUMMARY: as_json(summary.model_dump()).encode()})
    from ground.presentation.reports.flight import flight_report

    report = flight_report(title, flight, summary)
    if files is not None:
        files.products.write({run_files.REPORT: report.encode()})
        say(f"wrote the run in {files.products.folder}")
    if separate_report is not None:
        separate_report.add_report(report)
        separate_report.write()


@with_option_groups
def sim(
    file: ScenarioFile,
    *,
    output: RunOutputOptions,
    run: RunOptions,
    time_limit: Annotated[
        float,
        typer.Option(
            "--time-limit", metavar="S", callback=between(0.1, 360), help="How long a service may take for one call."
        ),
    ] = 60.0,
    connection: ConnectionOptions,
) -> None:
    """Fly a scenario in closed loop against the real services. It starts any that `--connect` does not give."""
    document = read_request(file, {"perfect": True} if run.perfect else {})
    origins = Origins(file)
    if run.duration is not None:
        document = _with_duration(document, run.duration, origins)
    scenario = checked_scenario(origins, document, run.seed)
    from ground.flying.rig import Rig, services_of

    rig = Rig(services_of(scenario), connection.connect, connection.keys, time_limit, say)  # they load while truth does
    try:
        flight = make_flight(origins, scenario)
        separate_report = _separate_report(output)
        files, rehearsal_folder = _open_folders(flight, document | {"seed": scenario.seed}, output, run.operate)
    except BaseException:
        rig.close()
        raise
    from ground.presentation import flight_summaries

    early_end = _fly(flight, rig, run, files, rehearsal_folder)
    summary = flight.summary(early_end.reason if early_end else None)
    show_result(flight_summaries.of_run(summary), summary.model_dump(), json=output.json, good=summary.passed)
    for warning in summary.warnings:
        say(f"warning: {warning}")
    if early_end and not FAULTS:
        say(f"error: the run ended at {summary.simulated_s:g} s: {early_end.reason}")
    try:
        _write_results(file.name, flight, summary, files, separate_report)
    except FileError:
        already_reported = early_end is not None and early_end.exit_status == BAD_INPUT  # such as a full disk
        if not already_reported:
            raise
    if early_end:
        raise typer.Exit(early_end.exit_status)
    raise typer.Exit(0 if summary.passed else INFEASIBLE)
