"""The base classes and field types of all messages."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Discriminator, Field, model_validator

from astro.time_frames.time import Epoch
from messages.descriptions import describe
from messages.limits import MAX_TIME_LIMIT_S

StopReason = Literal["converged", "effort", "time_limit", "preempted", "cancelled", "error"]
_CONTROL = re.compile("[\\x00-\\x1f\\x7f-\\x9f]")


class Input(BaseModel):
    """Part of a request: unknown fields, NaN, and text or booleans for numbers are refused."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True, json_schema_extra=describe
    )


class Output(BaseModel):
    """Part of a reply: unknown fields are ignored, so that an old client can read a newer service."""

    model_config = ConfigDict(extra="ignore", allow_inf_nan=False, defer_build=True, json_schema_extra=describe)


class Reply(Output):
    elapsed_s: float = 0.0
    """From the request's arrival to this reply."""
    stop_reason: StopReason = "converged"
    """Why the work ended."""


class Assumed(Output):
    """A value that the request left out, and that the answer rests on."""

    field: str
    value: float | str
    basis: Literal["orbits", "element_set", "mass", "usual"]
    modules: list[str] = []


class Answer(Reply):
    """The reply to a request for work."""

    feasible: bool = False
    """Whether the answer is complete and meets every constraint."""
    warnings: list[str] = []
    """What may make the answer less accurate than usual."""
    assumed: list[Assumed] = []

    def rank(self) -> tuple[float, ...]:
        """A sort key among the answers to one request. Lower is better."""
        return (not self.feasible,)


class Request(Input):
    time_limit_s: float = Field(10.0, gt=0, le=MAX_TIME_LIMIT_S)
    """Counted from arrival. The reply is the best answer found by then."""
    seed: int = Field(0, ge=0, lt=2**63)
    """The same seed gives the same answer, unless the clock stops the search."""


class Task(Request):
    """A request for work, which runs off the socket thread."""

    def unanswered(self) -> Answer:
        """The reply when work stops before there is any answer."""
        raise NotImplementedError


class FieldError(ValueError):
    """A fault in a named field. A validator names it relative to its own model, a handler relative to the request."""

    def __init__(self, field: str, cause: str) -> None:
        super().__init__(f"{field}: {cause}")
        self.field = field
        self.cause = cause


def given_fields(source: BaseModel, model: type[BaseModel] | None = None) -> dict[str, Any]:
    """The fields that were given to `source`, or those of them that `model` has too, to build another model with."""
    known = (model or type(source)).model_fields
    return {name: getattr(source, name) for name in known if name in source.model_fields_set}


def _checked_epoch(text: str) -> str:
    Epoch.parse(text)
    return text


def _checked_name(text: str) -> str:
    if not text.strip() or _CONTROL.search(text):
        raise ValueError("a name cannot be blank or hold control characters")
    return text


def by_shape(first: str, second: str, is_second: Callable[[Any], bool]) -> Discriminator:
    """Choose one member of a union from the input's shape, so that errors speak of that member alone."""
    return Discriminator(lambda value: second if is_second(value) else first)


UtcTime = Annotated[str, Field(max_length=64), AfterValidator(_checked_epoch)]
Name = Annotated[str, Field(max_length=128), AfterValidator(_checked_name)]
# The bound keeps squares and cubes of any input finite.
Number = Annotated[float, Field(ge=-1e12, le=1e12)]
Positive = Annotated[float, Field(gt=0, le=1e12)]
NonNegative = Annotated[float, Field(ge=0, le=1e12)]
Vector = Annotated[list[Number], Field(min_length=3, max_length=3)]


class Range(Input):
    """The values min, min + step, … up to max."""

    min: Number
    max: Number
    step: Annotated[Positive, Field(ge=1e-9)]

    @model_validator(mode="after")
    def _ordered(self) -> "Range":
        if self.max < self.min:
            raise FieldError("max", f"{self.max:g} is below min, {self.min:g}")
        return self

    @property
    def count(self) -> int:
        return int((self.max - self.min) / self.step + 1e-9) + 1  # rounding must not lose the last value


def is_range(value: object) -> bool:
    return isinstance(value, dict | Range)
