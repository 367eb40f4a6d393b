"""`maneuver.plan`: the request."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from astro.constants import DAY
from astro.time_frames.time import Epoch
from messages.base import (
    FieldError,
    Input,
    Name,
    NonNegative,
    Number,
    Positive,
    Range,
    Task,
    UtcTime,
    is_range,
)
from messages.dynamics import Dynamics
from messages.errors import excerpt, suggestion
from messages.limits import (
    MAX_CONJUNCTIONS,
    MAX_MODULES,
    MAX_OUTPUT_STATES,
    MAX_PLANNED_MODULES,
    MAX_SPAN_S,
    MAX_WINDOW_S,
)
from messages.maneuver.phasing import Phasing, check_phasing
from messages.maneuver.plan_reply import ModulePlan, PlanReply, Violation, check_plan_format
from messages.orbits import Cartesian, Module, OneOf, Reference, check_names, is_bare_element_set, is_uncertain
from messages.propulsion import NoBurn, Tolerance

Maneuver = Literal["station_keep", "ingress", "egress", "reconfigure", "scatter", "regather", "phase"]
Elapsed = Annotated[float, Field(ge=0, le=MAX_SPAN_S)]

LOWEST_ALTITUDE_M = 100e3
_MOST_GRID_VALUES = 1_000_000


def _element_shape(value: object) -> str:
    if is_range(value):
        return "<range>"
    return "<free>" if value == "free" else "<number>"


# Tags in angle brackets are left out of error paths.
TargetElement = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[Range, Tag("<range>")] | Annotated[Literal["free"], Tag("<free>")],
    Discriminator(_element_shape),
]


class Window(Input):
    start_s: Elapsed
    """Burns start no earlier."""
    end_s: NonNegative
    """Burns end no later, and targets hold then."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end_s > MAX_WINDOW_S:
            raise FieldError(
                "end_s", f"is {self.end_s / DAY:.4g} days from the epoch; the limit is {MAX_WINDOW_S // DAY}"
            )
        if self.end_s <= self.start_s:
            raise FieldError("end_s", f"the window ends at {self.end_s:g} s, not after its start_s, {self.start_s:g} s")
        return self


class Constraints(Input):
    """They hold for every pair with a planned module, from the epoch until `after_s` past the last window."""

    min_distance_m: NonNegative
    max_distance_m: Positive | None = None
    after_s: Elapsed | None = None
    """By default one orbit."""
    passive_safety: bool = False
    """A module that stops thrusting before or during any one of its burns keeps `min_distance_m` for `after_s` from
    then. If any module has `execution` or a covariance, that holds at three sigma."""
    max_pc: float | None = Field(None, gt=0, lt=1)
    """Each pair's collision probability stays below it, if the modules have covariances; and so does that of
    each of `conjunctions`."""
    min_altitude_m: float = Field(LOWEST_ALTITUDE_M, ge=LOWEST_ALTITUDE_M, le=1e9)
    """No planned module comes nearer than this to the sphere of the Earth's equatorial radius."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.max_distance_m is not None and self.max_distance_m <= self.min_distance_m:
            raise FieldError("max_distance_m", f"{self.max_distance_m:g} is not above min_distance_m")
        return self


class Scatter(Input):
    distance_m: Positive
    """How far each scattering module keeps from where any module would have been."""
    time_s: Annotated[Elapsed, Field(gt=0)]
    """From when."""


class TargetRoe(Input):
    """Relative elements at the window's end: each a number, a range for the planner to choose from, or `free`."""

    ae_m: TargetElement = 0.0
    xd_m: TargetElement = 0.0
    yd_m: TargetElement = 0.0
    zmax_m: TargetElement = 0.0
    beta_deg: TargetElement = 0.0
    gamma_deg: TargetElement = 0.0

    @model_validator(mode="after")
    def _usable(self) -> Self:
        for name, value in self:
            if value == "free":
                continue
            if name in ("ae_m", "zmax_m") and (value.min if isinstance(value, Range) else value) < 0:
                raise FieldError(name, "an amplitude cannot be negative")
            if isinstance(value, Range) and value.count > _MOST_GRID_VALUES:
                raise FieldError(f"{name}.step", f"gives more than {_MOST_GRID_VALUES} values")
        return self


class Target(OneOf):
    """Exactly one form."""

    roe: TargetRoe | None = None
    cartesian: Cartesian | None = None


class PlanModule(Module):
    """A module with no `maneuver` is not planned: it flies its `burns`, and the others avoid it."""

    maneuver: Maneuver | None = None
    """Selects the tuning. A `phase` module has no target: it takes a place in the request's `phasing`."""
    target: Target | None = None
    dv_limit_mps: Annotated[Positive, Field(ge=1e-9)] | None = None
    """Committed burns count. If left out there is no limit, and the module is weighted as the best supplied is."""
    window: Window | None = None
    """In place of the request's."""
    no_burn: NoBurn = []
    """When it may not thrust, besides the request's `no_burn`."""
    tolerance: Tolerance = Tolerance()
    loose: bool = False
    """The greatest distance does not hold for it, as for an object that the cluster only has to avoid."""
    unscattered: Cartesian | None = None
    """To correct a scatter under way: where it would now be with none. Planned modules keep `scatter` from all such."""

    @property
    def holds_by_drag(self) -> bool:
        """Whether it has a target of its own, and no engine to reach it with."""
        return self.maneuver not in (None, "phase") and not self.propulsion.fitted

    @model_validator(mode="after")
    def _reachable_target(self) -> Self:
        if self.maneuver == "phase" and self.target is not None:
            raise FieldError("target", "a module that phases has none: the planner chooses its place")
        if not self.holds_by_drag or self.target is None:
            return self
        if self.maneuver == "scatter":
            raise FieldError("propulsion", "required to scatter")
        if self.target.roe is None:
            raise FieldError("target.cartesian", "needs `propulsion`; drag alone can hold a roe's yd_m and xd_m")
        for name, value in self.target.roe:
            if name not in ("yd_m", "xd_m") and value != "free":
                raise FieldError(f"target.roe.{name}", "should be `free`, since drag alone steers only yd_m and xd_m")
        return self

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.maneuver is None and self.target is not None:
            raise FieldError("maneuver", "required with a target")
        if self.maneuver is not None and self.propulsion.thrust_n is not None and self.mass_kg is None:
            raise FieldError("mass_kg", "required with propulsion.thrust_n")
        return self


class Conjunction(Input):
    """A module's close approach to another object, as in a CDM. In a request file, `{file: PATH}` reads one."""

    epoch: UtcTime
    """Of the closest approach."""
    objects: list[Module] = Field(min_length=2, max_length=2)
    """Their states and covariances then, with the module's committed burns and no other."""
    radius_m: Annotated[Positive, Field(ge=1e-3, le=2e4)]
    """Of the combined hard body."""
    module: Name | None = None
    """By default the one that has an object's name, or else the one that will clearly be there."""

    @model_validator(mode="after")
    def _absolute_and_uncertain(self) -> Self:
        for index, body in enumerate(self.objects):
            if body.state.roe is not None:
                raise FieldError(f"objects[{index}].state.roe", "a conjunction has no reference")
        if not any(map(is_uncertain, self.objects)):
            raise FieldError("objects", "neither has a sigma_rtn, covariance_rtn or covariance")
        return self


def _check_assessable(modules: list[PlanModule]) -> None:
    """Refuse a pair with no uncertainty at all, since it has no collision probability."""
    exact = [module for module in modules if not is_uncertain(module)]
    if len(exact) == len(modules):
        raise FieldError("constraints.max_pc", "no module has a sigma_rtn, covariance_rtn or covariance")
    for module in filter(is_bare_element_set, modules):
        cause = f"{excerpt(module.name)!r} needs a sigma_rtn, since an element set is off by kilometres"
        raise FieldError("constraints.max_pc", cause)
    planned = next((module for module in exact if module.maneuver), None)
    if planned is not None and len(exact) > 1:
        other = next(module for module in exact if module is not planned)
        pair = f"{excerpt(planned.name)!r} nor {excerpt(other.name)!r}"
        raise FieldError("constraints.max_pc", f"neither {pair} has a sigma_rtn, covariance_rtn or covariance")


class Cluster(Task):
    """What planning and slot assignment both need to know."""

    epoch: UtcTime
    reference: Reference
    window: Window
    constraints: Constraints
    no_burn: NoBurn = []
    """When no planned burn may fire."""
    density_error_share: float = Field(0.15, ge=0, le=10)
    """The standard deviation of the atmosphere's density, as a share of it, for `replan_by_s`."""
    modules: list[PlanModule] = Field(min_length=1, max_length=MAX_PLANNED_MODULES)
    scatter: Scatter | None = None
    """Required if any module's maneuver is `scatter`."""
    phasing: Phasing | None = None
    """For the modules whose maneuver is `phase`. By default they spread evenly right round."""
    conjunctions: list[Conjunction] = Field([], max_length=MAX_CONJUNCTIONS)
    """Each is brought under `max_pc`. Its module, if it has no `maneuver`, returns to where it would have coasted."""
    dynamics: Dynamics = Dynamics()
    method: Literal["convex", "anneal"] = "convex"
    warm_start: PlanReply | None = None
    """An earlier reply. In a request file, `{file: PATH}` reads one saved with `--json`."""
    path_samples: int = Field(0, ge=0, le=MAX_OUTPUT_STATES)
    """How many times to sample the flown plan at, for `paths` in the reply."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_names(self.modules, self.reference)
        for index, module in enumerate(self.modules):
            if module.unscattered is not None and (self.scatter is None or module.maneuver == "scatter"):
                raise FieldError(f"modules[{index}].unscattered", "needs `scatter`, and a maneuver other than that")
            if module.maneuver != "scatter":
                continue
            if self.scatter is None:
                raise FieldError("scatter", f"required, since modules[{index}] scatters")
            window = module.window or self.window
            if not window.start_s < self.scatter.time_s < window.end_s:
                raise FieldError("scatter.time_s", f"is not inside the window of modules[{index}]")
        if self.constraints.max_pc is not None and not self.conjunctions:
            _check_assessable(self.modules)
        if self.path_samples * len(self.modules) > MAX_OUTPUT_STATES:
            raise FieldError("path_samples", f"times the number of modules is over the limit, {MAX_OUTPUT_STATES}")
        check_plan_format(self.warm_start, "warm_start")
        return self

    @model_validator(mode="after")
    def _avoidable(self) -> Self:
        names = [module.name for module in self.modules]
        for index, given in enumerate(self.conjunctions):
            if self.constraints.max_pc is None:
                raise FieldError("constraints.max_pc", "required to avoid a conjunction (`--max-pc` on the console)")
            if given.module is not None and given.module not in names:
                cause = f"no module is named {excerpt(given.module)!r}{suggestion(given.module, names)}"
                raise FieldError(f"conjunctions[{index}].module", cause)
            if not 0 < Epoch.parse(given.epoch) - Epoch.parse(self.epoch) <= MAX_SPAN_S:
                cause = f"{given.epoch} is not in the {MAX_SPAN_S // DAY} days after the request's epoch, {self.epoch}"
                raise FieldError(f"conjunctions[{index}].epoch", cause)
        return self


class PlanRequest(Cluster):
    @model_validator(mode="after")
    def _targets_given(self) -> Self:
        for index, module in enumerate(self.modules):
            if module.maneuver not in (None, "phase") and module.target is None:
                raise FieldError(f"modules[{index}].target", "required with a maneuver")
        return self

    @model_validator(mode="after")
    def _phaseable(self) -> Self:
        names = [module.name for module in self.modules if module.maneuver == "phase"]
        if names or (self.phasing and not any(module.holds_by_drag for module in self.modules)):
            check_phasing(self.phasing or Phasing(), names, "phasing")
        for index, module in enumerate(self.modules):
            if module.maneuver != "phase" and not module.holds_by_drag:
                continue
            if len(self.modules) > MAX_MODULES:
                raise FieldError("modules", f"has {len(self.modules)} entries; the limit for phasing is {MAX_MODULES}")
            if module.window and module.window.end_s != self.window.end_s:
                raise FieldError(f"modules[{index}].window.end_s", "should be the request's, when the pattern is made")
            if module.propulsion.fitted:
                continue
            if self.dynamics.drag is None:
                raise FieldError(
                    "dynamics.drag", f"required, since modules[{index}] steers by drag (try `preset: leo`)"
                )
            if self.constraints.max_pc is not None:
                cause = f"cannot be kept by drag alone, which is all that modules[{index}] has; give it no maneuver"
                raise FieldError("constraints.max_pc", cause)
        return self

    def unanswered(self) -> PlanReply:
        violation = Violation(constraint="unanswered", message="the search stopped before any plan had been flown")
        modules = [ModulePlan(name=module.name) for module in self.modules]
        return PlanReply(epoch=self.epoch, violations=[violation], modules=modules)
