"""What the subcommands share: options, exit statuses and plain output."""

import json
import sys
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import typer

INFEASIBLE, BAD_INPUT, NO_ANSWER, INTERRUPTED = 1, 2, 3, 130
NOT_THE_REQUESTS_FAULT = ("busy", "stopping")
_LISTS = ("--catalogue", "--against")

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


def with_lists_spelt_out(arguments: list[str]) -> list[str]:
    """`--catalogue A B` as `--catalogue A --catalogue B`, unless B may be the request that `plan` needs."""
    if any(word == "plan" and following.startswith("--") for word, following in pairwise(arguments)):
        return arguments
    spelt, option = list[str](), None
    for word in arguments:
        if word.startswith("-"):
            option = name if (name := word.partition("=")[0]) in _LISTS else None
        elif option is not None and spelt[-1] != option:
            spelt.append(option)
        spelt.append(word)
    return spelt
