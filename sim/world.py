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
from messages.to_astro.assumptions import assumed_preset, settled, with_areas
from messages.to_astro.covariances import state_factor
from messages.to_astro.models import make_propagator
from messages.to_astro.states import SURFACE_M, Resolver
from sim.scenario import Fault, Scenario, stream

_WEATHER_TIME_S = 6 * 3600.0
_LONGEST_SAMPLE_S = 60.0


def _completed(scenario: Scenario, budget: Budget) -> Scenario:
    """With both force models settled, and with the areas that truth and flight code both start from."""
    believed, true = settled(scenario.flight.dynamics, scenario), settled(scenario.true_dynamics, scenario)
    budget.assumed = assumed_preset(scenario.flight.dynamics, believed)
    changes = {
        "flight": scenario.flight.model_copy(update={"dynamics": believed}),
        "truth": scenario.truth.model_copy(update={"dynamics": true}),
    }
    return with_areas(scenario, true, budget).model_copy(update=changes)


class World:
    def __init__(self, scenario: Scenario) -> None:
        budget = Budget(math.inf)
        scenario = _completed(scenario, budget)
        self.scenario, self.assumed, self.time_s = scenario, budget.assumed, 0.0
        self.names = [module.name for module in scenario.modules]
        self.propagator = make_propagator(scenario.epoch, scenario.true_dynamics, PropagatorTuning())
        self._resolver = Resolver(self.propagator, budget)
        start = self._resolver.cluster(scenario.modules, scenario.reference)
        assert start.reference is not None
        self._resolver.note_span(0.0, scenario.duration_s)
        self.states, self.reference, self.warnings = start.states, start.reference[0], self._resolver.warnings
        random, self._weather = stream(scenario.seed, "surfaces"), stream(scenario.seed, "weather")
        surface = scenario.truth.surface_sigma * (not scenario.perfect)
        self._density_sigma = scenario.truth.density_sigma * (not scenario.perfect)
        self._log_density, self._swing = self._weather.normal(0, self._density_sigma), 0.0
        self.fleet = [
            replace(craft, drag_area_m2=craft.drag_area_m2 * drag, light_area_m2=craft.light_area_m2 * light)
            for craft, (drag, light) in zip(
                start.fleet, random.lognormal(0, surface, (len(self.names), 2)), strict=True
            )
        ]
        self.paths = self.propagator.fly(self.states, self.fleet, 0.0, 0.0)  # of the last step
        self.sampled_s, self.sampled = np.zeros(1), Sampled(self.paths, self.states[:, None])
        self.flown = self.fleet  # with the burns of the last step
        self._faults = [event for event in scenario.events if isinstance(event, Fault)]

    def index(self, name: str) -> int:
        return self.names.index(name)

    def has_fault(self, kind: str, name: str, time_s: float) -> bool:
        return any(
            fault.fault == kind
            and name in (fault.modules or [name])
            and fault.time_s <= time_s < fault.time_s + (math.inf if fault.duration_s is None else fault.duration_s)
            for fault in self._faults
        )

    def is_linked(self, index: int, time_s: float) -> bool:
        return not (self.scenario.modules[index].passive or self.has_fault("link_outage", self.names[index], time_s))

    def first_guess(self, index: int) -> State | None:
        """Where flight code is told that a module starts, if it is told at all."""
        module, field = self.scenario.modules[index], f"modules[{index}]"
        factor = state_factor(module, self.states[index], self.fleet[index], field, self._resolver)
        if factor is None or not is_uncertain(module):
            return None
        errors = stream(self.scenario.seed, "guess", module.name).standard_normal(6) * (not self.scenario.perfect)
        return State(cartesian=cartesian_of(self.states[index] + factor @ errors, (factor @ factor.T).tolist()))

    def sunlight(self, index: int, times_s: Floats) -> Floats:
        """At times of the last step: rows of the direction to the Sun, and the share of its light."""
        tables = self.propagator.forces.tables(self.propagator.epoch, times_s[0], times_s[-1])
        return sunlight(tables, times_s, self.paths.of(index, times_s)[:, :3].copy())

    def ignite(self, index: int, row: list[float]) -> None:
        self.fleet[index] = self.fleet[index].with_burns(np.vstack([self.fleet[index].burns, row]))

    def turn(self, index: int, high_drag: Floats) -> None:
        self.fleet[index] = replace(self.fleet[index], high_drag=high_drag)

    def coast(self, states: Floats, start_s: float) -> Trajectories:
        """Where modules would have gone from these states in the last step, with no burn."""
        return self.propagator.fly(
            states, [craft.with_burns(craft.burns[:0]) for craft in self.flown], start_s, self.time_s
        )

    def advance(self, end_s: float) -> None:
        fading = math.exp((self.time_s - end_s) / _WEATHER_TIME_S)
        self._swing = fading * self._swing + self._weather.normal(0, self._density_sigma / 3 * math.sqrt(1 - fading**2))
        density = math.exp(self._log_density + self._swing)
        self.flown = [replace(craft, drag_area_m2=craft.drag_area_m2 * density) for craft in self.fleet]
        self.paths = self.propagator.fly(self.states, self.flown, self.time_s, end_s)
        self.sampled_s = np.linspace(self.time_s, end_s, math.ceil((end_s - self.time_s) / _LONGEST_SAMPLE_S) + 1)
        self.sampled = Sampled(self.paths, self.paths.sample(self.sampled_s))
        self.states, self.time_s = self.sampled.states[:, -1].copy(), end_s
        for index in range(len(self.states)):
            if self.paths.lowest(index)[1] < SURFACE_M:
                name = excerpt(self.names[index])
                raise FieldError(f"modules[{index}]", f"{name} reached the ground by {end_s:.0f} s")
        self.fleet = [_without_past_burns(craft, end_s) if len(craft.burns) else craft for craft in self.fleet]


def _without_past_burns(craft: Spacecraft, time_s: float) -> Spacecraft:
    past = burn_ends(craft.burns) < time_s
    mass_kg = craft.mass_kg * math.exp(-burn_sizes(craft.burns[past]).sum() / craft.exhaust_mps)
    return replace(craft, mass_kg=mass_kg, burns=craft.burns[~past])
