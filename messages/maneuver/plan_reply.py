"""The reply to `maneuver.plan`. Users store it, and send it back as a warm start."""

from typing import Annotated, Any, Self

from pydantic import Field

from messages.base import FieldError, Number, Output, UtcTime, Vector
from messages.dynamics import Preset
from messages.maneuver.phasing import HighDragSpan, PhasingOutcome
from messages.orbits import Craft, StateVector
from messages.propulsion import BurnFrame
from messages.sky import FlownAnswer

PLAN_FORMAT = 1


class Burn(Output):
    start_s: Number
    duration_s: Annotated[Number, Field(ge=0)]
    """0 for an impulse."""
    dv_mps: Vector
    """In GCRF, at the middle of the burn. Thrust is constant."""
    dv_rtn_mps: list[float] = []
    """The same vector in the module's own RTN axes at the middle of the burn."""
    committed: bool = False
    """Whether it came with the request."""
    frame: BurnFrame = "gcrf"
    """A `gcrf` burn holds the direction of `dv_mps`, and an `rtn` burn that of `dv_rtn_mps`."""

    @property
    def held_mps(self) -> list[float]:
        """The Δv in the burn's own frame."""
        return self.dv_rtn_mps if self.frame == "rtn" else self.dv_mps


class ChosenRoe(Output):
    ae_m: float
    xd_m: float
    yd_m: float
    zmax_m: float
    beta_deg: float
    gamma_deg: float


class FlownCraft(Output):
    """What a module's path depends on, beside its state, its burns and the force model."""

    mass_kg: float | None = None
    area_m2: float
    cd: float
    cr: float
    isp_s: float | None = None
    drag_areas_m2: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    """The low and the high one, if it has `drag_control`."""

    @classmethod
    def of(cls, craft: Craft) -> Self:
        control = craft.drag_control
        areas_m2 = None if control is None else [control.low_area_m2, control.high_area_m2]
        hull = craft.model_dump(include={"mass_kg", "cd", "cr"})
        return cls(**hull, area_m2=craft.flown_area_m2, isp_s=craft.propulsion.isp_s, drag_areas_m2=areas_m2)

    def as_module(self) -> dict[str, Any]:
        """The fields of a request's module."""
        fields = self.model_dump(exclude={"isp_s", "drag_areas_m2"}) | {"propulsion": {"isp_s": self.isp_s}}
        if self.drag_areas_m2:
            fields["drag_control"] = dict(zip(("low_area_m2", "high_area_m2"), self.drag_areas_m2, strict=True))
        return fields


class ModulePlan(Output):
    name: str
    initial: StateVector | None = None
    """In GCRF, at the epoch."""
    craft: FlownCraft | None = None
    """So that a saved plan can be flown again."""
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
    high_drag: list[HighDragSpan] = []
    """The same for its spans of high drag. At other times it has its low area."""
    height_lost_m: float | None = None
    """If it phases or steers by drag: how far its mean radius has fallen by the end of the schedule."""


class Approach(Output):
    modules: list[str]
    time_s: float
    distance_m: float


class MissedBurn(Approach):
    """The first of the two modules stops thrusting for good, in its burn at `burn_start_s`."""

    burn_start_s: float
    share: float = 0.0
    """How much of that burn it makes: of its duration, or of an impulse's Δv."""
    sigmas: float = 0.0
    """The distance is to the nearest point of the error ellipsoid of this many standard deviations."""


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

    preset: Preset = "gravity_only"
    """The other fields override it. A plan that names none was made when this was the default."""
    degree: int
    order: int
    sun_moon: bool
    srp: bool
    drag: dict[str, Any] | None = None
    gravity: str | dict[str, Any] = "jgm3"
    degree_by_height: bool = False
    tides: bool = False
    relativity: bool = False
    earth_orientation: dict[str, Any] | None = None


class Violation(Output):
    constraint: str
    """`min_distance`, `max_distance`, `scatter`, `passive_safety`, `max_pc`, `conjunction`, `target_position`,
    `target_velocity`, `dv_limit`, `min_burn`, `max_burn`, `burn_wait`, `window`, `no_burn`, `directions`,
    `max_duration`, `duty`, `sunlit`, `altitude`, `gap`, `drift`, `min_hold`, `max_share`, `committed_thrust`; `thrust`
    or `drag` if that cannot do the job in the window; or `unanswered` if the search stopped with no plan."""
    modules: list[str] = []
    time_s: float = 0.0
    excess: float = 0.0
    """By how much, in `unit`."""
    unit: str = ""
    inherited: bool = False
    """The pair starts in violation, or the burn is committed, so no plan could have prevented it."""
    needed_s: float | None = None
    """For `thrust` and `drag`: about how long a window the job needs, unless no length would do. For
    `min_distance`: the window in which a pair that changes its order in a line could pass on rings."""
    message: str


class Paths(Output):
    """The flown plan, sampled for drawing. In a long plan, each distance is the extreme since the time before."""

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
    roe: list[list[list[float]]] = []
    """[module, time, element]: mean relative elements in the order and units of `target_roe`. Long plans only."""
    eclipses_s: list[list[list[float]]] = []
    """[module, eclipse, 2]: when each enters and leaves the Earth's shadow."""


class AnnealTrace(Output):
    """The course of an annealing search, thinned."""

    step: list[int]
    energy: list[float]
    best_energy: list[float]
    temperature: list[float]


class PlanReply(FlownAnswer):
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
    """The closest that any one module would come to another within `after_s` of stopping before a burn. With
    `passive_safety` it covers a stop at any point of a burn, and the errors."""
    riskiest: Risk | None = None
    """With `max_pc`, the pair most likely to collide."""
    conjunctions: list[Avoidance] = []
    dynamics: ForceModel | None = None
    horizon_s: float | None = None
    """Until when the constraints were checked."""
    replan_by_s: float | None = None
    """For a plan of more than a day: when three standard deviations of the execution and density errors would first
    carry a module out of its tolerance, or inside the least distance."""
    modules: list[ModulePlan]
    """In request order."""
    phasing: PhasingOutcome | None = None
    """If any module phases or steers by drag."""
    paths: Paths | None = None
    """If `path_samples` asked for them."""
    anneal: AnnealTrace | None = None

    def rank(self) -> tuple[float, ...]:
        return (not self.feasible, self.objective is None, self.severity or 0.0, self.objective or 0.0)


def check_plan_format(plan: PlanReply | None, field: str) -> None:
    if plan is not None and plan.version > PLAN_FORMAT:
        raise FieldError(f"{field}.version", f"this release reads plans up to version {PLAN_FORMAT}")
