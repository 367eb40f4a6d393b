"""How requests describe engines and their burns."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from messages.base import (
    FieldError,
    Input,
    NonNegative,
    Positive,
    Vector,
)
from messages.limits import MAX_NO_BURN_SPANS, MAX_SPAN_S

Seconds = Annotated[float, Field(ge=-MAX_SPAN_S, le=MAX_SPAN_S)]


BurnFrame = Literal["gcrf", "rtn"]


class Span(Input):
    start_s: Seconds
    end_s: Seconds

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end_s <= self.start_s:
            raise FieldError("end_s", f"the span ends at {self.end_s:g} s, not after its start_s, {self.start_s:g} s")
        return self


NoBurn = Annotated[list[Span], Field(max_length=MAX_NO_BURN_SPANS)]


class Propulsion(Input):
    fitted: bool = True
    """Whether there is an engine. It is false for a module that gives `drag_control` and no `propulsion`."""
    min_burn_mps: NonNegative = 0.0
    max_burn_mps: Positive | None = None
    burn_wait_s: Annotated[NonNegative, Field(le=MAX_SPAN_S)] = 0.0
    """From the end of one burn to the start of the next."""
    thrust_n: Annotated[Positive, Field(ge=1e-9)] | None = None
    """Makes planned burns finite. Needs `isp_s` and the module's `mass_kg`."""
    isp_s: Annotated[Positive, Field(ge=1)] | None = None
    """Makes burns use mass."""
    steering: Literal["inertial", "rtn"] = "inertial"
    """The frame in which a burn holds its direction: GCRF, or the module's own RTN."""
    directions: Literal["any", "no_radial", "along_track"] = "any"
    """Where a burn may point, in RTN at its middle. `along_track` is forwards or backwards."""
    max_duration_s: Annotated[Positive, Field(ge=1e-3, le=MAX_SPAN_S)] | None = None
    """Of one burn."""
    duty: float = Field(1.0, ge=1e-6, le=1)
    """The greatest share of any one orbit that is spent thrusting."""
    sunlit_only: bool = False
    """No thrust in the Earth's shadow, penumbra included."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.max_burn_mps is not None and self.max_burn_mps < self.min_burn_mps:
            raise FieldError("max_burn_mps", f"{self.max_burn_mps:g} is below min_burn_mps, {self.min_burn_mps:g}")
        if self.thrust_n is not None and self.isp_s is None:
            raise FieldError("isp_s", "required with thrust_n")
        return self


class CommittedBurn(Input):
    """A burn that will be flown as it stands. A reply's burns can be pasted here."""

    start_s: Seconds
    """Negative for a burn in progress at the epoch."""
    duration_s: Annotated[NonNegative, Field(le=MAX_SPAN_S)] = 0.0
    """0 for an impulse. A finite burn holds its direction, at constant thrust."""
    frame: BurnFrame = "gcrf"
    """In which it holds its direction: GCRF, or the module's own RTN."""
    dv_mps: Vector | None = None
    """The whole Δv of a `gcrf` burn. An `rtn` burn ignores it."""
    dv_rtn_mps: Vector | None = None
    """The whole Δv of an `rtn` burn. A `gcrf` burn ignores it."""
    committed: bool | None = None
    """Ignored."""

    @property
    def held_mps(self) -> list[float]:
        """The Δv in the burn's own frame."""
        return (self.dv_rtn_mps if self.frame == "rtn" else self.dv_mps) or []

    @model_validator(mode="after")
    def _credible(self) -> Self:
        field = "dv_rtn_mps" if self.frame == "rtn" else "dv_mps"
        if not self.held_mps:
            raise FieldError(field, f"required for a burn whose frame is {self.frame}")
        if math.hypot(*self.held_mps) > 20_000:
            raise FieldError(field, "over 20 km/s")
        return self


class Tolerance(Input):
    """How near its target a module must end."""

    position_m: Annotated[Positive, Field(ge=0.01, le=1e7)] = 1.0
    velocity_mps: Annotated[Positive, Field(ge=1e-5, le=1e4)] = 1e-3


class Execution(Input):
    """How far a burn is off, as standard deviations (Gates 1963)."""

    magnitude_share: float = Field(0.01, ge=0, le=1)
    magnitude_mps: Annotated[NonNegative, Field(le=100)] = 0.0
    pointing_deg: float = Field(0.5, ge=0, le=60)
    """About each axis across the burn."""
    pointing_mps: Annotated[NonNegative, Field(le=100)] = 0.0
    timing_s: float = Field(0.0, ge=0, le=600)
