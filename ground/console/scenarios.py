"""What `sim`, `replay` and `campaign` share: loading a scenario, and stopping on a signal."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ground.files.documents import FileError
from messages.base import FieldError
from messages.codec import Body
from messages.errors import Refusal

if TYPE_CHECKING:
    from sim.flight import Flight
    from sim.scenario import Scenario

ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="The scenario, in YAML, JSON or TOML.")]


@contextmanager
def _errors_naming(file: Path) -> Iterator[None]:
    try:
        yield
    except (FieldError, Refusal) as error:
        raise FileError("\n".join(f"{file}: {line}" for line in str(error).splitlines())) from None


def checked_scenario(file: Path, document: Body, seed: int | None) -> "Scenario":
    """The scenario with its dispersions drawn. An error names the file."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads
    from sim.scenario import draw_scenario

    with _errors_naming(file):
        return draw_scenario(document, seed)


def make_flight(file: Path, scenario: "Scenario") -> "Flight":
    """This also checks what the scenario's model cannot. An error names the file."""
    from sim.flight import Flight

    with _errors_naming(file):
        return Flight(scenario)


@contextmanager
def interruptible() -> Iterator[None]:
    """SIGINT and SIGTERM raise KeyboardInterrupt, even in a script's background job, which starts ignoring SIGINT."""
    previous = {number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
