"""A learned policy as users store it: JSON, with no code in it."""

from typing import Literal

from pydantic import Field, model_validator

from messages.base import Output
from messages.errors import check_version

WEIGHTS_FORMAT = 1


class Layer(Output):
    inputs: int = Field(ge=1)
    outputs: int = Field(ge=1)
    data: str
    """Base64 of little-endian single-precision numbers: a row for each input, then the biases."""


class Weights(Output):
    """A network whose hidden layers are tanh."""

    version: int = WEIGHTS_FORMAT
    form: Literal["set", "published", "inspection"]
    """Which observation it takes."""
    command: str
    """That trained it."""
    seed: int
    steps: int
    layers: list[Layer] = Field(min_length=1, max_length=8)

    @model_validator(mode="before")
    @classmethod
    def _readable(cls, data: object) -> object:
        return check_version(data, "weights", WEIGHTS_FORMAT)
