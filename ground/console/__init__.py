"""The `clusterflight` command. Each subcommand imports what it alone needs when it runs."""

import atexit
import gc
import os
import sys
from functools import cache
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from bus.client import NoAnswer
from bus.host import SetupError
from ground.console.common import BAD_INPUT, NO_ANSWER, NOT_THE_REQUESTS_FAULT, say, with_lists_spelt_out
from ground.console.fault_log import fault_of, report
from ground.console.streams import check_output, steady_streams
from ground.files.documents import FileError
from ground.files.encoding import CODE_PAGE_VARIABLE
from ground.files.reading import Reading, watched
from ground.files.sources import STANDARD_INPUT
from ground.hosting.faults import EXIT_FAULT, FAULTS, ServiceFault
from messages.contracts import RELEASE
from messages.errors import Refusal

# By panel of the help: each subcommand, after the module of this package that holds it.
_PANELS = {
    "Maneuvers": ("maneuver.plan", "maneuver.propagate", "maneuver.design"),
    "Pointing": ("pointing.point",),
    "Navigation": ("navigation.navigate", "screening.screen", "navigation.dv99", "navigation.decide"),
    "Swarms": ("swarm.guide", "swarm.inspect"),
    "Closed loop": ("flying.sim", "flying.replay", "flying.campaign"),
    "Operations": ("operating.operate",),
    "Files": ("files.show", "files.convert", "files.examples"),
    "Running services": ("hosting.serve", "hosting.up", "hosting.keys", "hosting.compile"),
    "Monitoring": ("monitoring.status", "monitoring.config", "monitoring.watch", "monitoring.schema"),
    "Learning": ("learning.train", "learning.evaluate"),
}
_OBJECTS_PER_COLLECTION = 50_000  # at Python's 700, a tenth of a short command goes to searching modules for garbage


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"clusterflight {RELEASE}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
    encoding: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            envvar=CODE_PAGE_VARIABLE,
            help="The code page of files that are not Unicode. Default: cp1252.",
        ),
    ] = None,
) -> None:
    """Flight software for clusters of satellites.

    Exit status: 0 done, 1 no feasible answer, 2 bad input, 3 no service answered, 4 a fault of our own.
    """
    if encoding:
        os.environ[CODE_PAGE_VARIABLE] = encoding


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except (EOFError, BrokenPipeError) as error:  # Typer would exit with 1, which is a verdict
            raise RuntimeError(repr(error)) from error


def _app(arguments: list[str]) -> typer.Typer:
    """With only the subcommand that comes first, if one does, since loading them all takes a third of a second."""
    app = typer.Typer(cls=_Commands, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown")
    app.callback()(_options)
    known = [(panel, *path.split(".")) for panel, paths in _PANELS.items() for path in paths]
    for panel, module, name in [own for own in known if own[-1] in arguments[:1]] or known:
        command = getattr(import_module(f"{__name__}.{module}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panel)
        else:
            app.command(rich_help_panel=panel)(command)
    return app


def _run(arguments: list[str]) -> int | str | None:
    """The command's exit status."""
    status: int | str | None = 0
    try:
        with watched(Reading(cache(lambda note: say(f"note: {note}")))):  # each once, however often a file is read
            _app(arguments)(with_lists_spelt_out(arguments), prog_name="clusterflight")
    except SystemExit as end:
        status = end.code
    check_output()
    return status


def _refused(error: Exception) -> int:
    for line in str(error).splitlines():
        say(f"error: {'standard input' + line[1:] if line.startswith(f'{STANDARD_INPUT}: ') else line}")
    unanswered = isinstance(error, NoAnswer) or (isinstance(error, Refusal) and error.code in NOT_THE_REQUESTS_FAULT)
    return NO_ANSWER if unanswered else BAD_INPUT


def main() -> None:
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # collecting numba's objects at exit would take half a second
    steady_streams()
    FAULTS.keep()
    status: int | str | None = EXIT_FAULT
    try:
        status = _run(sys.argv[1:])
    except (FileError, SetupError, Refusal, NoAnswer) as error:
        if not FAULTS:  # or it only follows from the fault
            status = _refused(error)
    except ServiceFault as error:
        for fault in error.faults:
            FAULTS.add(fault)
    except Exception as error:
        FAULTS.add(fault_of(error))
    if FAULTS:
        report(FAULTS.take())
        status = EXIT_FAULT
    sys.exit(status)
