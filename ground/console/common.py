"""What the subcommands share: exit statuses and plain output."""

import json
import sys

INFEASIBLE = 1
BAD_INPUT = 2
NO_ANSWER = 3
INTERRUPTED = 130  # as a shell reports SIGINT

UNAVAILABLE_CODES = ("busy", "stopping")  # refusals that say nothing about the request itself


def say(message: str) -> None:
    """Tell the user something on standard error, which leaves standard output to the result."""
    print(message, file=sys.stderr, flush=True)


def as_json(value: object) -> str:
    return json.dumps(value, indent=1) + "\n"


def print_json(value: object) -> None:
    print(as_json(value), end="")
