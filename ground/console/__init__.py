"""The `clusterflight` command. Each subcommand imports what it alone needs when it runs."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from bus.client import NoAnswer
from bus.host import SetupError
from ground.console import (
    files,
    flying,
    hosting,
    learning,
    maneuver,
    monitoring,
    navigation,
    operating,
    pointing,
    screening,
    swarm,
)
from ground.console.catalogue import with_lists_spelt_out
from ground.console.common import BAD_INPUT, NO_ANSWER, NOT_THE_REQUESTS_FAULT, say
from ground.files.documents import FileError
from ground.files.encoding import CODE_PAGE_VARIABLE
from ground.files.sources import STANDARD_INPUT
from messages.contracts import RELEASE
from messages.errors import Refusal

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown")
for _panel, _commands in (
    ("Maneuvers", (maneuver.plan, maneuver.propagate, maneuver.design)),
    ("Pointing", (pointing.point,)),
    ("Navigation", (navigation.navigate, screening.screen, navigation.dv99, navigation.decide)),
    ("Swarms", (swarm.guide, swarm.inspect)),
    ("Closed loop", (flying.sim, flying.replay, flying.campaign)),
    ("Operations", (operating.operate,)),
    ("Files", (files.show, files.convert, files.examples)),
    ("Running services", (hosting.serve, hosting.up, hosting.keys, hosting.compile)),
    ("Monitoring", (monitoring.status, monitoring.config, monitoring.watch, monitoring.schema)),
):
    for _command in _commands:
        app.command(rich_help_panel=_panel)(_command)
app.add_typer(learning.train, name="train", rich_help_panel="Learning")
app.add_typer(learning.evaluate, name="evaluate", rich_help_panel="Learning")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"clusterflight {RELEASE}")
        raise typer.Exit


@app.callback()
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


def main() -> None:
    atexit.register(gc.freeze)  # collecting numba's objects at exit would take half a second
    if isinstance(sys.stdout, io.TextIOWrapper):  # a locale without Δ, or a module's name, must not cost the plan
        sys.stdout.reconfigure(encoding="utf-8" if sys.stdout.encoding == "ascii" else None, errors="replace")
    try:
        app(with_lists_spelt_out(sys.argv[1:]), prog_name="clusterflight")
    except (FileError, SetupError, Refusal, NoAnswer) as error:
        for line in str(error).splitlines():
            say(f"error: {'standard input' + line[1:] if line.startswith(f'{STANDARD_INPUT}: ') else line}")
        unanswered = isinstance(error, NoAnswer) or (
            isinstance(error, Refusal) and error.code in NOT_THE_REQUESTS_FAULT
        )
        sys.exit(NO_ANSWER if unanswered else BAD_INPUT)
    except BrokenPipeError:
        os._exit(0)  # whoever read our output, such as `head`, has had enough
