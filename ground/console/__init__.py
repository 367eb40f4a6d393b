"""The `clusterflight` command. Each subcommand imports what it alone needs when it runs."""

import atexit
import gc
import os
import sys
from functools import cache
from importlib import import_module
from itertools import pairwise
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from bus.client import NoAnswer
from bus.host import SetupError
from ground.console.common import BAD_INPUT, NO_ANSWER, UNAVAILABLE_CODES, say
from ground.console.fault_log import fault_of, report_faults
from ground.console.streams import check_output, guard_streams
from ground.files.documents import FileError
from ground.files.encoding import CODE_PAGE_VARIABLE
from ground.files.reading import Reading, watched
from ground.files.sources import STANDARD_INPUT
from ground.hosting.faults import EXIT_FAULT, FAULTS, ServiceFault
from messages.contracts import RELEASE
from messages.errors import Refusal

# The subcommands by panel of the help, each as MODULE.NAME within this package.
_PANELS = {
    "Maneuvers": ("maneuver.plan", "maneuver.propagate", "maneuver.design"),
    "Pointing": ("pointing.point",),
    "Navigation": ("navigation.navigate", "screening.screen", "navigation.dv99", "navigation.decide"),
    "Swarms": ("swarm.guide", "swarm.inspect"),
    "Closed loop": ("flying.sim", "replaying.replay", "campaigns.campaign"),
    "Operations": ("operating.operate",),
    "Files": ("files.show", "files.convert", "files.examples"),
    "Running services": ("hosting.serve", "hosting.up", "hosting.keys", "hosting.compile"),
    "Monitoring": ("monitoring.status", "monitoring.config", "monitoring.watch", "monitoring.schema"),
    "Learning": ("learning.train", "learning.evaluate"),
}
_MULTIPLE_VALUE_OPTIONS = ("--catalogue", "--against")
_OBJECTS_PER_COLLECTION = 50_000  # at Python's 700, a tenth of a short command goes to searching modules for garbage


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"clusterflight {RELEASE}")
        raise typer.Exit


def _global_options(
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
        except (EOFError, BrokenPipeError) as error:  # Typer would exit with 1, which means "not feasible"
            raise RuntimeError(repr(error)) from error


def _app(arguments: list[str]) -> typer.Typer:
    """Build the Typer app.

    If the first argument names a subcommand, only that is loaded, since loading all takes a third of a second.
    """
    app = typer.Typer(cls=_Commands, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown")
    app.callback()(_global_options)
    homes = {}
    for panel, paths in _PANELS.items():
        for path in paths:
            module, name = path.split(".")
            homes[name] = (panel, module)
    names = [arguments[0]] if arguments and arguments[0] in homes else list(homes)
    for name in names:
        panel, module = homes[name]
        command = getattr(import_module(f"{__name__}.{module}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panel)
        else:
            app.command(rich_help_panel=panel)(command)
    return app


def _options_with_values(command: Any) -> set[str]:
    return {name for option in command.params if not getattr(option, "is_flag", True) for name in option.opts}


def _with_options_repeated(app: typer.Typer, arguments: list[str]) -> list[str]:
    """Rewrite `--catalogue A B` as `--catalogue A --catalogue B`, since Typer takes one value for each option.

    If that would leave `plan` with no request file, the last such value is its request.
    """
    if not any(word.startswith(_MULTIPLE_VALUE_OPTIONS) for word in arguments):
        return arguments
    group: Any = typer.main.get_command(app)
    takes_value = _options_with_values(group).union(*map(_options_with_values, group.commands.values()))
    rewritten: list[str] = []
    positional: list[str] = []
    open_option = None
    last_repeat = None
    for previous, word in pairwise(["", *arguments]):
        if previous in takes_value:
            pass
        elif word.startswith("-") and word != str(STANDARD_INPUT):
            name = word.partition("=")[0]
            open_option = name if name in _MULTIPLE_VALUE_OPTIONS else None
        elif open_option is None:
            positional.append(word)
        else:
            last_repeat = len(rewritten)
            rewritten.append(open_option)
        rewritten.append(word)
    if positional == ["plan"] and last_repeat is not None:
        del rewritten[last_repeat]
    return rewritten


def _run(arguments: list[str]) -> int | str | None:
    """Run the command, and return its exit status."""

    @cache  # so that each is said once, however often a file is read
    def say_note(note: str) -> None:
        say(f"note: {note}")

    status: int | str | None = 0
    try:
        with watched(Reading(say_note)):
            app = _app(arguments)
            app(_with_options_repeated(app, arguments), prog_name="clusterflight")
    except SystemExit as end:
        status = end.code
    check_output()
    return status


def _report_error(error: Exception) -> int:
    """Print an error that is no fault of the program's, and return its exit status."""
    for line in str(error).splitlines():
        if line.startswith(f"{STANDARD_INPUT}: "):
            line = "standard input" + line.removeprefix(f"{STANDARD_INPUT}")
        say(f"error: {line}")
    is_unavailable = isinstance(error, Refusal) and error.code in UNAVAILABLE_CODES
    return NO_ANSWER if is_unavailable or isinstance(error, NoAnswer) else BAD_INPUT


def main() -> None:
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # collecting numba's objects at exit would take half a second
    guard_streams()
    FAULTS.start_collecting()
    status: int | str | None = EXIT_FAULT
    try:
        status = _run(sys.argv[1:])
    except (FileError, SetupError, Refusal, NoAnswer) as error:
        if not FAULTS:  # otherwise the error is only a consequence of the fault
            status = _report_error(error)
    except ServiceFault as error:
        for fault in error.faults:
            FAULTS.add(fault)
    except Exception as error:
        FAULTS.add(fault_of(error))
    if FAULTS:
        report_faults(FAULTS.take())
        status = EXIT_FAULT
    sys.exit(status)
