"""What the subcommands that ask a service for work share: their options, and how a reply is presented."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, NoReturn, TypeVar

import typer

from ground.console.common import INFEASIBLE, as_json, say
from ground.console.outputs import REPLY, Outputs
from ground.files.documents import FileError
from ground.files.requests import with_files_read
from messages.base import Answer
from messages.codec import Body
from messages.errors import excerpt

AnswerT = TypeVar("AnswerT", bound=Answer)

RequestFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="The request, in YAML, JSON or TOML; `-` is standard input.")
]
TimeLimit = Annotated[
    float | None, typer.Option("--time-limit", metavar="S", help="Override the request's `time_limit_s`.")
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Override the request's `seed`.")]
Priority = Annotated[int, typer.Option(metavar="N", help="A search pre-empts one of the same or lower priority.")]
Sigma = Annotated[
    str | None,
    typer.Option(metavar="R,T,N", help="Position sigmas to assume, in metres, where a CDM has no real covariance."),
]


def sigmas(text: str | None) -> list[float] | None:
    if text is None:
        return None
    if not re.fullmatch(r"(\s*\d+\.?\d*(e\d)?\s*,){3}", f"{text},"):
        raise FileError(f"--sigma: should be three errors in metres, such as 50,500,50, not {excerpt(text)!r}")
    return [float(part) for part in text.split(",")]


def present(
    body: Body, model: type[AnswerT], show: Callable[[AnswerT], None], json: bool, outputs: Outputs | None
) -> AnswerT:
    """Print first, so that the answer is not lost if a file cannot be written."""
    reply = model.model_validate(body)
    if json:
        print(as_json(body), end="")
    else:
        show(reply)
    for warning in reply.warnings:
        say(f"warning: {warning}")
    if outputs is not None:
        outputs.add(REPLY, as_json(body))
    return reply


def saved(field: str, path: Path | None) -> Body:
    """A field of a request, from a file that an option names."""
    return {} if path is None else dict(with_files_read({field: {"file": path}}, Path()))


def conclude(outputs: Outputs, reply: Answer) -> NoReturn:
    outputs.write()
    raise typer.Exit(0 if reply.feasible else INFEASIBLE)
