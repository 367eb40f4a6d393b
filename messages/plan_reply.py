"""The reply to `maneuver.plan`. Users store it, and send it back as a warm start."""

from typing import Annotated

from pydantic import Field

from messages.base import Answer, FieldError, Number, Output, UtcTime, Vector
from messages.orbits import StateVector

PLAN_FORMAT = 1


class Burn(Output):
    start_s: Number
    duration_s: Annotated[Number, Field(ge=0)]
    """0 for an impulse."""
    dv_mps: Vector
    """In GCRF. A finite burn holds this direction, at constant thrust."""
    dv_rtn_mps: list[float] = []
    """The same vector in the module's own RTN axes at the middle of the burn."""
    committed: bool = False
    """Whether it came with the request."""


class ChosenRoe(Output):
    ae_m: float
    xd_m: float
    yd_m: float
    zmax_m: float
    beta_deg: float
    gamma_deg: float


class ModulePlan(Output):
    name: str
    initial: StateVector | None = None
    """In GCRF, at the epoch."""
    target: StateVector | None = None
    """In GCRF, at `target_time_s`."""
    target_time_s: float | None = None
    """The end of this module's window."""
    target_roe: ChosenRoe | None = None
    miss_m: float | None = None
    miss_mps: float | None = None
    total_dv_mps: float = 0.0
    """The sum of the sizes of `burns`."""
    burns: list[Burn] = []
    """Planned and committed burns in time order, without those that ended before the epoch."""


class Approach(Output):
    modules: list[str]
    time_s: float
    distance_m: float


class MissedBurn(Approach):
    """The first of the two modules stops thrusting for good, before its burn at `burn_start_s`."""

    burn_start_s: float


class Risk(Output):
    modules: list[str]
    time_s: float
    """When the probability grows fastest."""
    pc: float


class Avoidance(Output):
    """One of the request's conjunctions, without the plan and with it."""

    module: str
    object: str
    time_s: float
    pc_before: float
    pc: float
    """The greater of `pc_2d` and `pc_3d`, which are those of `navigation.screen`."""
    pc_2d: float
    pc_3d: float
    miss_distance_before_m: float
    miss_distance_m: float


class ForceModel(Output):
    """What a plan was flown in. It can be a request's `dynamics`."""

    degree: int
    order: int
    sun_moon: bool
    srp: bool
    drag: dict[str, float] | None = None


class Violation(Output):
    constraint: str
    """`min_distance`, `max_distance`, `scatter`, `passive_safety`, `max_pc`, `conjunction`, `target_position`,
    `target_velocity`, `dv_limit`, `min_burn`, `max_burn`, `burn_wait`, `window`, `altitude`, or `unanswered` if the
    search stopped with no plan."""
    modules: list[str] = []
    time_s: float = 0.0
    excess: float = 0.0
    """By how much, in `unit`."""
    unit: str = ""
    message: str


class Paths(Output):
    """The flown plan, sampled for drawing."""

    times_s: list[float]
    rtn_m: list[list[list[float]]]
    """[module, time, axis]: curvilinear position about the reference."""
    burn_rtn_m: list[list[list[float]]]
    """[module, burn, axis]: the same at the middle of each burn."""
    nearest_m: list[list[float]]
    """[module, time]: the distance to the nearest module with which it makes a constrained pair."""
    farthest_m: list[float]
    """[time]: the distance of the widest constrained pair."""
    keep_out_m: list[float] = []
    """[time]: how near any scattering module is to where any module would have been."""


class AnnealTrace(Output):
    """The course of an annealing search, thinned."""

    step: list[int]
    energy: list[float]
    best_energy: list[float]
    temperature: list[float]


class PlanReply(Answer):
    version: int = Field(PLAN_FORMAT, ge=1)
    """Of this format."""
    epoch: UtcTime | None = None
    violations: list[Violation] = []
    """At most 100, the worst first."""
    objective: float | None = None
    """The mean over planned modules of Δv ÷ `dv_limit_mps`."""
    severity: float | None = None
    """0 for a feasible plan. Each violation adds between 1 and 2, growing with its size."""
    total_dv_mps: float = 0.0
    """The sum over planned modules."""
    dv_lower_bound_mps: float = 0.0
    """In the linear model, no plan that reaches the targets has a smaller sum."""
    closest: Approach | None = None
    farthest: Approach | None = None
    missed_burn: MissedBurn | None = None
    """The closest that any one module would come to another within `after_s` of stopping before a burn."""
    riskiest: Risk | None = None
    """With `max_pc`, the pair most likely to collide."""
    conjunctions: list[Avoidance] = []
    dynamics: ForceModel | None = None
    horizon_s: float | None = None
    """Until when the constraints were checked."""
    modules: list[ModulePlan]
    """In request order."""
    paths: Paths | None = None
    """If `path_samples` asked for them."""
    anneal: AnnealTrace | None = None

    def rank(self) -> tuple[float, ...]:
        return (not self.feasible, self.objective is None, self.severity or 0.0, self.objective or 0.0)


def check_plan_format(plan: PlanReply | None, field: str) -> None:
    if plan is not None and plan.version > PLAN_FORMAT:
        raise FieldError(f"{field}.version", f"this release reads plans up to version {PLAN_FORMAT}")
