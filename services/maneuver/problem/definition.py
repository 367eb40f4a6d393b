"""A plan request in numbers: states, engines, targets, the time grid and the rules."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import START, Spacecraft, burn_ends
from astro.propagation.transition import Gravity
from astro.relative.approaches import Sampled
from astro.relative.roe import ReferenceOrbit
from astro.time_frames.frames import rtn_axes
from messages.maneuver.plan import Cluster
from messages.maneuver.tuning import ManeuverTuning, SearchTuning
from messages.propulsion import Tolerance
from services.maneuver.problem.conjunctions import Threat
from services.maneuver.problem.distance_rules import DistanceRules
from services.maneuver.problem.engine import Engine
from services.maneuver.problem.targets import Choice, Targets

_LOW_ORBIT_RATE_RADPS = 1e-3  # an effect of 1 m/s moves a module by about its inverse, in metres
_LARGE_CLUSTER = 64  # a cluster with more planned modules than this is large
ARRIVED_SHARE = 0.7  # of the tolerance; a miss within it needs no burn, and the rest is for another propagator's error


class Discretisation(NamedTuple):
    """How finely time is divided. The planning strategy chooses it."""

    check_stride: int  # the tuning's `checks_per_orbit` is divided by this
    arcs_only: bool  # whether even short burns are planned in thrust arcs
    # Cells in an orbit, for the bound that allows for the engine.
    costate_cells: int  # on which its program is solved
    primer_cells: int  # on which the primer is then measured


@dataclass(frozen=True, eq=False)
class Mover:
    """A module to be planned."""

    index: int
    engine: Engine
    targets: Targets
    coasting_arrival: Floats  # its state at the end of its window, with no planned burn
    dv_limit_mps: float
    weight: float  # what one m/s adds to the objective
    committed_mps: float
    scatters: bool
    tuning: SearchTuning
    tolerance: Tolerance

    @property
    def tolerable_effect_mps(self) -> float:
        """About what the tolerance allows a plan's total effect to miss by."""
        return min(self.tolerance.velocity_mps, _LOW_ORBIT_RATE_RADPS * self.tolerance.position_m)

    def coasts_to(self, choice: Choice) -> bool:
        """Whether it reaches this target with no planned burn."""
        miss_m, miss_mps = np.linalg.norm((self.coasting_arrival - self.targets.state(choice)).reshape(2, 3), axis=1)
        tolerance = self.tolerance
        return bool(miss_m < ARRIVED_SHARE * tolerance.position_m and miss_mps < ARRIVED_SHARE * tolerance.velocity_mps)


class KeepOut(NamedTuple):
    """A scatter, with the coasting cluster at the moment from which it holds."""

    time_s: float
    distance_m: float
    positions_m: Floats
    rtn_axes: Floats  # the reference's


@dataclass(frozen=True, eq=False)
class Problem:
    request: Cluster
    tuning: ManeuverTuning
    discretisation: Discretisation
    propagator: Propagator
    names: list[str]
    initial: Floats
    fleet: list[Spacecraft]  # with committed burns only
    movers: list[Mover]
    reference_at: Callable[[float], ReferenceOrbit]
    reference_craft: Spacecraft
    period_s: float
    after_s: float
    times_s: Floats  # where constraints are sampled and burns may be, from the epoch to the horizon
    coast: Sampled  # the flight with no planned burn; the reference is its last satellite
    unscattered: Sampled  # the same, unless a scatter is under way
    rules: DistanceRules
    factor: Floats | None  # of the modules' covariance, if a constraint needs it
    threats: Sequence[Threat]
    warnings: list[str]

    @property
    def horizon_s(self) -> float:
        return float(self.times_s[-1])

    def sink_mps(self, craft: Spacecraft) -> float:
        """About how fast drag lowers a spacecraft, from what it does to the reference."""
        ballistic = craft.drag_area_m2 / craft.mass_kg
        reference_ballistic = self.reference_craft.drag_area_m2 / self.reference_craft.mass_kg
        if self.propagator.forces.atmosphere is None or reference_ballistic == 0:
            return 0.0
        lost_m = self.reference_at(0.0).a_m - self.reference_at(self.horizon_s).a_m
        return max(lost_m, 0.0) / self.horizon_s * ballistic / reference_ballistic

    @property
    def is_large(self) -> bool:
        """Whether it has so many planned modules that reaching a feasible plan soon matters most."""
        return len(self.movers) > _LARGE_CLUSTER

    @cached_property
    def gravity(self) -> Gravity:
        return self.propagator.gravity

    @cached_property
    def scatters(self) -> bool:
        return any(mover.scatters for mover in self.movers)

    @cached_property
    def keep_out(self) -> KeepOut:
        """The scatter's keep-out. Some module of the request must scatter."""
        scatter = self.request.scatter
        assert scatter is not None
        states = self.coast.states[:, int(np.searchsorted(self.times_s, scatter.time_s))]
        return KeepOut(scatter.time_s, scatter.distance_m, states[:-1, :3], rtn_axes(states[-1]))


def still_to_fly(burns: Floats) -> Floats:
    """The burns that had not ended before the epoch."""
    return burns[(burns[:, START] >= 0) | (burn_ends(burns) > 0)]
