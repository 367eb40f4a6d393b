"""What the subcommands share: options, exit statuses and plain output."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

INFEASIBLE, BAD_INPUT, NO_ANSWER, INTERRUPTED = 1, 2, 3, 130
NOT_THE_REQUESTS_FAULT = ("busy", "stopping", "internal")

Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
Connect = Annotated[
    str | None,
    typer.Option(
        metavar="tcp://HOST:PORT[,…]",
        envvar="CLUSTERFLIGHT_CONNECT",
        help="The instances to use, in order of preference, instead of those on the default ports.",
    ),
]
Keys = Annotated[Path | None, typer.Option(metavar="DIR", help="A folder of keys from `clusterflight keys`.")]


def say(message: str) -> None:
    """Tell the user something on standard error, which leaves standard output to the result."""
    print(message, file=sys.stderr, flush=True)


def as_json(value: object) -> str:
    return json.dumps(value, indent=1) + "\n"
