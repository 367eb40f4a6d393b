"""The `clusterflight` command. Each subcommand imports what it alone needs when it runs."""

import atexit
import gc
import io
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from bus.client import NoAnswer
from bus.host import SetupError
from ground.console.common import BAD_INPUT, NO_ANSWER, NOT_THE_REQUESTS_FAULT, say, with_lists_spelt_out
from ground.files.documents import FileError
from ground.files.encoding import CODE_PAGE_VARIABLE
from ground.files.sources import STANDARD_INPUT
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
            help="The code page of files that are not Unicode, such as cp1252.",
        ),
    ] = None,
) -> None:
    """Flight software for clusters of satellites.

    Exit status: 0 done, 1 no feasible answer, 2 bad input, 3 no service answered.
    """
    if encoding:
        os.environ[CODE_PAGE_VARIABLE] = encoding


def _app(arguments: list[str]) -> typer.Typer:
    """With only the subcommand that comes first, if one does, since loading them all takes a third of a second."""
    app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown")
    app.callback()(_options)
    known = [(panel, *path.split(".")) for panel, paths in _PANELS.items() for path in paths]
    for panel, module, name in [own for own in known if own[-1] in arguments[:1]] or known:
        command = getattr(import_module(f"{__name__}.{module}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panel)
        else:
            app.command(rich_help_panel=panel)(command)
    return app


def main() -> None:
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # collecting numba's objects at exit would take half a second
    if isinstance(sys.stdout, io.TextIOWrapper):  # a locale without Δ, or a module's name, must not cost the plan
        sys.stdout.reconfigure(encoding="utf-8" if sys.stdout.encoding == "ascii" else None, errors="replace")
    try:
        _app(sys.argv[1:])(with_lists_spelt_out(sys.argv[1:]), prog_name="clusterflight")
    except (FileError, SetupError, Refusal, NoAnswer) as error:
        for line in str(error).splitlines():
            say(f"error: {'standard input' + line[1:] if line.startswith(f'{STANDARD_INPUT}: ') else line}")
        unanswered = isinstance(error, NoAnswer) or (
            isinstance(error, Refusal) and error.code in NOT_THE_REQUESTS_FAULT
        )
        sys.exit(NO_ANSWER if unanswered else BAD_INPUT)
    except BrokenPipeError:
        os._exit(0)  # whoever read our output, such as `head`, has had enough
