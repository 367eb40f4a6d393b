"""What the subcommands that ask a service for work share: request fields from options, and showing the reply."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn, TypeVar

import typer

from ground.console.common import INFEASIBLE, as_json, print_json, say
from ground.console.outputs import REPLY, Outputs
from ground.files.documents import FileError
from messages.base import Answer
from messages.codec import Body
from messages.errors import excerpt

AnswerT = TypeVar("AnswerT", bound=Answer)

_MOST_FILES_IN_TITLE = 3
_MOST_SIGMA_M = 1e12


def parse_sigmas(text: str | None) -> list[float] | None:
    if text is None:
        return None
    if not re.fullmatch(r"(\s*\d+\.?\d*(e\d)?\s*,){3}", f"{text},"):
        raise FileError(f"--sigma: should be three errors in metres, such as 50,500,50, not {excerpt(text)!r}")
    sigmas_m = [float(part) for part in text.split(",")]
    if not 0 < max(sigmas_m) <= _MOST_SIGMA_M:
        raise FileError(f"--sigma: each should be at most {_MOST_SIGMA_M:g} m, and not all 0; not {excerpt(text)!r}")
    return sigmas_m


def title_of(paths: Sequence[Path]) -> str:
    """What a report calls its input files."""
    return ", ".join(path.name for path in paths[:_MOST_FILES_IN_TITLE])


def print_reply(body: Body, model: type[AnswerT], show: Callable[[AnswerT], None], *, json: bool) -> AnswerT:
    reply = model.model_validate(body)
    if json:
        print_json(body)
    else:
        show(reply)
    for warning in reply.warnings:
        say(f"warning: {warning}")
    return reply


def present(body: Body, model: type[AnswerT], show: Callable[[AnswerT], None], outputs: Outputs) -> AnswerT:
    """Print a reply, and add it to the outputs. It is printed first, so it is not lost if a file cannot be written."""
    reply = print_reply(body, model, show, json=outputs.options.json)
    outputs.add(REPLY, as_json(body))
    return reply


def write_and_exit(outputs: Outputs, reply: Answer) -> NoReturn:
    outputs.write()
    raise typer.Exit(0 if reply.feasible else INFEASIBLE)
