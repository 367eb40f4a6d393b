"""What `sim`, `replay` and `campaign` share: loading a scenario, and stopping on a signal."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ground.console.origins import Origins
from ground.files.documents import FileError
from messages.base import FieldError
from messages.codec import Body
from messages.errors import Refusal

if TYPE_CHECKING:
    from sim.flight import Flight
    from sim.scenario import Scenario

ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="The scenario, in YAML, JSON or TOML.")]


@contextmanager
def _errors_naming(origins: Origins) -> Iterator[None]:
    try:
        yield
    except (FieldError, Refusal) as error:
        raise FileError(origins.attributed(str(error))) from None


def checked_scenario(origins: Origins, document: Body, seed: int | None) -> "Scenario":
    """Validate the scenario and draw its dispersions. An error names the file or option at fault."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads
    from sim.scenario import draw_scenario

    with _errors_naming(origins):
        return draw_scenario(document, seed)


def make_flight(origins: Origins, scenario: "Scenario") -> "Flight":
    """Build the flight, which checks what the scenario's model cannot. An error names the file or option."""
    from sim.flight import Flight

    with _errors_naming(origins):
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
