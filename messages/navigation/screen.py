"""`navigation.screen`: the collision probability of a conjunction, or of every pair in a cluster."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from messages.base import FieldError, Output, Positive, Task, UtcTime
from messages.dynamics import Dynamics
from messages.limits import MAX_MODULES
from messages.maneuver.plan_reply import PlanReply, check_plan_format
from messages.navigation.estimate import Filter
from messages.orbits import Reference, TrackedModule, check_names, is_uncertain
from messages.propulsion import Span
from messages.sky import FlownAnswer


class MonteCarlo(Output):
    pc: float
    interval: list[float]
    """The 95% Clopper-Pearson confidence interval."""
    hits: int
    samples: int


class Encounter(Output):
    """The course of an encounter, for drawing."""

    times_s: list[float]
    pc: list[float]
    """The probability accumulated up to each time."""
    distance_m: list[float]
    miss_m: list[float] = []
    """In the encounter plane, whose first axis points at the other object."""
    covariance_m2: list[list[float]] = []
    """Of the relative position in that plane."""


class PairRisk(Output):
    modules: list[str]
    pc: float
    """The probability of entering the hard body during the window, by `method`."""
    method: Literal["2d", "3d"]
    """`2d` only where it agrees with `3d` to 2%."""
    pc_2d: float | None = None
    """The encounter-plane integral. Left out if the two do not move past each other."""
    pc_3d: float
    """The expected number of entries, up to 1."""
    pc_at_start: float = 0.0
    """The probability that they overlap already when the window opens, which `pc` leaves out."""
    monte_carlo: MonteCarlo | None = None
    radius_m: float
    tca_s: float
    miss_distance_m: float
    relative_speed_mps: float
    encounter: Encounter | None = None
    """For the riskiest pair."""


class UnassessedModule(Output):
    module: str
    reason: Literal["no_covariance", "contradicted", "poorly_observed"]
    """`contradicted`: its orbit is from a `filter` whose recent measurements do not fit it.
    `poorly_observed`: that filter has only crosslinks for it, and they no longer fix its orbit."""


class ScreenReply(FlownAnswer):
    """The fields from `pc` to `relative_speed_mps` are those of the riskiest pair."""

    epoch: str
    pc: float | None = None
    method: str | None = None
    pc_2d: float | None = None
    pc_3d: float | None = None
    radius_m: float | None = None
    tca_s: float | None = None
    miss_distance_m: float | None = None
    relative_speed_mps: float | None = None
    window_s: list[float] = []
    pairs: list[PairRisk] = []
    """The riskiest first, and at most 1,000."""
    over_limit: bool = False
    """A pair is above `max_pc`."""
    unassessed: list[UnassessedModule] = []
    """The modules whose pairs cannot be held to `max_pc`, if it was given."""

    def rank(self) -> tuple[float, ...]:
        """Rank all answers equal, so that a later one, which has more samples, stands even if it is over the limit."""
        return ()


class ScreenRequest(Task):
    epoch: UtcTime
    modules: list[TrackedModule] = Field(min_length=2, max_length=MAX_MODULES)
    window: Span | None = None
    """For a conjunction, by default the whole approach: up to where the two are farthest apart on each side."""
    conjunction: bool = False
    """The two modules are at closest approach at `epoch`, as in a CDM. Motion is then two-body by default."""
    radius_m: Annotated[Positive, Field(ge=1e-3, le=2e4)] | None = None
    """Of the combined hard body; by default the sum of each pair's `radius_m`."""
    max_pc: float | None = Field(None, gt=0, lt=1)
    """A pair that is above it, or that cannot be assessed, makes the reply not `feasible`."""
    plan: PlanReply | None = None
    """Its burns are flown in place of the modules' own. In a request file, `{file: PATH}`."""
    filter: Filter | None = None
    """From `navigation.estimate`. It gives the orbits that it holds, with the errors that they share."""
    monte_carlo_samples: int = Field(0, ge=0, le=10**10)
    """Check the riskiest pair with this many samples, or as many as the time allows."""
    reference: Reference | None = None
    dynamics: Dynamics | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_names(self.modules, self.reference)
        check_plan_format(self.plan, "plan")
        if self.conjunction and len(self.modules) != 2:
            raise FieldError("modules", f"a conjunction has two, not {len(self.modules)}")
        if self.window is None and not self.conjunction:
            raise FieldError("window", "required, unless this is a conjunction")
        for index, module in enumerate(self.modules):
            if module.state is None and not (self.filter and module.name in self.filter.modules):
                raise FieldError(f"modules[{index}].state", "required, unless a filter holds the module")
        if self.filter is None and not any(map(is_uncertain, self.modules)):
            raise FieldError("modules", "none has a sigma_rtn, covariance_rtn or covariance, and there is no filter")
        return self

    def unanswered(self) -> ScreenReply:
        return ScreenReply(epoch=self.epoch)
