"""`navigation.dispersion`: the Δv that covers 99% of a plan's outcomes."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from messages.base import FieldError, Output, Task, UtcTime
from messages.dynamics import Dynamics
from messages.limits import MAX_MODULES, MAX_OUTPUT_STATES
from messages.maneuver.plan import Elapsed
from messages.maneuver.plan_reply import PlanReply, check_plan_format
from messages.orbits import Module, Reference, Sigma, check_names
from messages.sky import FlownAnswer


class Delivery(Output):
    """The distance from the nominal state at `time_s`."""

    time_s: float
    rms_m: float
    p99_m: float
    rms_mps: float
    p99_mps: float


class ModuleDispersion(Output):
    name: str
    nominal_dv_mps: float
    mean_dv_mps: float
    dv99_mps: float
    dv99_interval_mps: list[float]
    """The 95% confidence interval, from order statistics. With under 368 samples there is no upper end."""
    delivery: Delivery
    dv_mps: list[float] = []
    """The samples' Δv in rising order, thinned to 2,000."""
    miss_m: list[float] = []
    """In the same order."""


class DispersionReply(FlownAnswer):
    epoch: str
    samples: int
    modules: list[ModuleDispersion] = []
    """Those that burn, in request order."""


class DispersionRequest(Task):
    epoch: UtcTime
    modules: list[Module] = Field(min_length=1, max_length=MAX_MODULES)
    """With their nominal states and `burns`, the covariance of those states, and their `execution` errors."""
    plan: PlanReply | None = None
    """Its burns are flown in place of the modules' own. In a request file, `{file: PATH}`."""
    corrections_s: list[Elapsed] = Field([], max_length=100)
    """When correction burns follow."""
    end_s: Elapsed | None = None
    """When each module should be on its nominal path; by default at its target, or after its last burn."""
    navigation: Sigma | None = None
    """The error of later orbit solutions; by default that of the first."""
    updates: Literal["every_burn", "corrections"] = "every_burn"
    """The burns before which a new orbit solution is available."""
    samples: Annotated[int, Field(ge=100, le=MAX_OUTPUT_STATES)] = 500
    reference: Reference | None = None
    dynamics: Dynamics = Dynamics()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_names(self.modules, self.reference)
        check_plan_format(self.plan, "plan")
        if self.samples * len(self.modules) > 10 * MAX_OUTPUT_STATES:
            raise FieldError("samples", f"times the number of modules is over the limit, {10 * MAX_OUTPUT_STATES}")
        if self.end_s is not None and max(self.corrections_s, default=0) > self.end_s:
            raise FieldError("corrections_s", f"reach past end_s, {self.end_s:g} s")
        return self

    def unanswered(self) -> DispersionReply:
        return DispersionReply(epoch=self.epoch, samples=self.samples)
