"""The true orbits, and the forces on them that flight code knows only roughly."""

import math
from dataclasses import replace

import numpy as np

from astro.arrays import Floats
from astro.forces.model import sunlight
from astro.propagation.spacecraft import Spacecraft, burn_ends, burn_sizes
from astro.propagation.trajectory import Trajectories
from astro.relative.approaches import Sampled
from bus.budget import Budget
from messages.base import FieldError
from messages.errors import excerpt
from messages.maneuver.tuning import PropagatorTuning
from messages.orbits import State, cartesian_of, is_uncertain
from messages.to_astro.assumptions import assumed_preset, with_areas, with_preset_resolved
from messages.to_astro.covariances import state_factor
from messages.to_astro.models import make_propagator
from messages.to_astro.states import SURFACE_M, Resolver
from sim.scenario import Fault, Scenario, random_stream

_DENSITY_CORRELATION_S = 6 * 3600.0
_LONGEST_SAMPLE_INTERVAL_S = 60.0


def _with_defaults(scenario: Scenario, budget: Budget) -> Scenario:
    """The scenario with both presets resolved, and with the areas that truth and flight code start from."""
    flight_dynamics = with_preset_resolved(scenario.flight.dynamics, scenario)
    true_dynamics = with_preset_resolved(scenario.true_dynamics, scenario)
    budget.assumed = assumed_preset(scenario.flight.dynamics, flight_dynamics)
    changes = {
        "flight": scenario.flight.model_copy(update={"dynamics": flight_dynamics}),
        "truth": scenario.truth.model_copy(update={"dynamics": true_dynamics}),
    }
    return with_areas(scenario, true_dynamics, budget).model_copy(update=changes)


def _with_area_errors(fleet: list[Spacecraft], scenario: Scenario) -> list[Spacecraft]:
    sigma = 0.0 if scenario.perfect else scenario.truth.surface_sigma
    factors = random_stream(scenario.seed, "surfaces").lognormal(0, sigma, (len(fleet), 2))
    return [
        replace(craft, drag_area_m2=craft.drag_area_m2 * drag, light_area_m2=craft.light_area_m2 * light)
        for craft, (drag, light) in zip(fleet, factors.tolist(), strict=True)
    ]


def _without_past_burns(craft: Spacecraft, time_s: float) -> Spacecraft:
    if not len(craft.burns):
        return craft
    past = burn_ends(craft.burns) < time_s
    mass_kg = craft.mass_kg * math.exp(-burn_sizes(craft.burns[past]).sum() / craft.exhaust_mps)
    return replace(craft, mass_kg=mass_kg, burns=craft.burns[~past])


def without_burns(fleet: list[Spacecraft]) -> list[Spacecraft]:
    return [craft.with_burns(craft.burns[:0]) for craft in fleet]


class _DensityError:
    """The logarithm of the true density over the model's: a constant, plus a first-order Gauss-Markov process."""

    def __init__(self, scenario: Scenario) -> None:
        self._random = random_stream(scenario.seed, "weather")
        self._sigma = 0.0 if scenario.perfect else scenario.truth.density_sigma
        self._bias = self._random.normal(0, self._sigma)
        self._variation = 0.0

    def advance(self, step_s: float) -> float:
        """Returns the factor on the density over this step."""
        decay = math.exp(-step_s / _DENSITY_CORRELATION_S)
        noise = self._random.normal(0, self._sigma / 3 * math.sqrt(1 - decay**2))
        self._variation = decay * self._variation + noise
        return math.exp(self._bias + self._variation)


class World:
    def __init__(self, scenario: Scenario) -> None:
        budget = Budget(math.inf)
        scenario = _with_defaults(scenario, budget)
        self.scenario = scenario
        self.assumed = budget.assumed
        self.names = [module.name for module in scenario.modules]
        self._indices = {name: index for index, name in enumerate(self.names)}
        self.propagator = make_propagator(scenario.epoch, scenario.true_dynamics, PropagatorTuning())

        self._resolver = Resolver(self.propagator, budget)
        start = self._resolver.cluster(scenario.modules, scenario.reference)
        assert start.reference is not None
        self._resolver.note_span(0.0, scenario.duration_s)
        self.warnings = self._resolver.warnings
        self.reference = start.reference[0]
        self.time_s = 0.0
        self.states = start.states
        self.fleet = _with_area_errors(start.fleet, scenario)
        self._density_error = _DensityError(scenario)

        # The last step: the fleet with that step's burns and density, its paths, and samples of them.
        self.flown = self.fleet
        self.paths = self.propagator.fly(self.states, self.fleet, 0.0, 0.0)
        self.sampled_s = np.zeros(1)
        self.sampled = Sampled(self.paths, self.states[:, None])

        self._faults_by_kind: dict[str, list[Fault]] = {}
        for event in scenario.events:
            if isinstance(event, Fault):
                self._faults_by_kind.setdefault(event.fault, []).append(event)

    def index(self, name: str) -> int:
        return self._indices[name]

    def has_fault(self, kind: str, name: str, time_s: float) -> bool:
        for fault in self._faults_by_kind.get(kind, ()):
            duration_s = math.inf if fault.duration_s is None else fault.duration_s
            if fault.applies_to(name) and fault.time_s <= time_s < fault.time_s + duration_s:
                return True
        return False

    def is_linked(self, index: int, time_s: float) -> bool:
        return not (self.scenario.modules[index].passive or self.has_fault("link_outage", self.names[index], time_s))

    def first_guess(self, index: int) -> State | None:
        """Where flight code is told that a module starts, if it is told at all."""
        module = self.scenario.modules[index]
        factor = state_factor(module, self.states[index], self.fleet[index], f"modules[{index}]", self._resolver)
        if factor is None or not is_uncertain(module):
            return None
        draws = np.zeros(6)
        if not self.scenario.perfect:
            draws = random_stream(self.scenario.seed, "guess", module.name).standard_normal(6)
        covariance = factor @ factor.T
        return State(cartesian=cartesian_of(self.states[index] + factor @ draws, covariance.tolist()))

    def sunlight(self, index: int, times_s: Floats) -> Floats:
        """The sunlight on a module at times in the last step: rows of the direction to the Sun, and the share of its
        light.
        """
        tables = self.propagator.forces.tables(self.propagator.epoch, times_s[0], times_s[-1])
        return sunlight(tables, times_s, self.paths.of(index, times_s)[:, :3].copy())

    def add_burn(self, index: int, burn_row: list[float]) -> None:
        craft = self.fleet[index]
        self.fleet[index] = craft.with_burns(np.vstack([craft.burns, burn_row]))

    def set_high_drag(self, index: int, spans: Floats) -> None:
        self.fleet[index] = replace(self.fleet[index], high_drag=spans)

    def coast(self, states: Floats, start_s: float) -> Trajectories:
        """Where modules would have gone from these states in the last step, with no burn."""
        return self.propagator.fly(states, without_burns(self.flown), start_s, self.time_s)

    def advance(self, end_s: float) -> None:
        step_s = end_s - self.time_s
        density_factor = self._density_error.advance(step_s)
        self.flown = [replace(craft, drag_area_m2=craft.drag_area_m2 * density_factor) for craft in self.fleet]
        self.paths = self.propagator.fly(self.states, self.flown, self.time_s, end_s)
        self.sampled_s = np.linspace(self.time_s, end_s, math.ceil(step_s / _LONGEST_SAMPLE_INTERVAL_S) + 1)
        self.sampled = Sampled(self.paths, self.paths.sample(self.sampled_s))
        self.states = self.sampled.states[:, -1].copy()
        self.time_s = end_s
        self._check_above_ground()
        self.fleet = [_without_past_burns(craft, end_s) for craft in self.fleet]

    def _check_above_ground(self) -> None:
        for index, name in enumerate(self.names):
            _, lowest_radius_m = self.paths.lowest(index)
            if lowest_radius_m < SURFACE_M:
                raise FieldError(f"modules[{index}]", f"{excerpt(name)} reached the ground by {self.time_s:.0f} s")
