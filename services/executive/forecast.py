"""Where a set of burns will take the cluster, in the flight software's force model."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.lanes import WIDTH
from astro.propagation.spacecraft import Spacecraft
from astro.propagation.trajectory import Trajectories
from astro.relative.approaches import CLOSEST, Sampled, extreme_approaches
from astro.relative.roe import slot_error_m
from astro.time_frames.time import Epoch
from messages.executive.step import BurnCommand
from services.executive.context import StepContext
from services.executive.engines import end_of_free_time_s
from services.executive.estimation import navigation
from services.executive.monitor.conjunctions import Assessment, Assessor
from services.executive.monitor.distances import drift_rate_mps
from services.executive.monitor.events import FARTHEST_EVENT_S
from services.executive.monitor.findings import Limits, limits_of
from services.executive.monitor.prediction import Pass, Prediction
from services.executive.state.records import LONG_AGO_S

_LOOK_AHEAD_ORBITS = 1.5
_LONGEST_EXTENSION_S = DAY  # of the horizon, for a weak engine or for `no_burn` spans


def horizon_s(context: StepContext) -> float:
    """The time up to which distances are checked: far enough ahead for the slowest module to move out of the way.

    That is 1.5 orbits in which it may burn, plus the time that its engine needs for the Δv.
    """
    first_s = context.now_s + context.reaction_s
    usual_s = _LOOK_AHEAD_ORBITS * context.orbit.period_s
    clearance_m = context.mission.constraints.min_distance_m + context.margin_m
    avoidance_mps = context.orbit.latitude_rate_radps * clearance_m
    until_s = max(first_s + usual_s, context.now_s + context.mission.predict_s)
    for name in context.movable():
        engine = context.members[name].propulsion
        mass_kg = context.state.modules[name].mass_kg
        burning_s = avoidance_mps * mass_kg / (engine.thrust_n * engine.duty) if engine.thrust_n and mass_kg else 0.0
        clear_s = end_of_free_time_s(context, name, first_s, usual_s + burning_s)
        until_s = max(until_s, min(clear_s, first_s + usual_s + _LONGEST_EXTENSION_S))
    return until_s


def _limits(context: StepContext) -> Limits:
    """The limits for the monitor.

    Pairs within a swarm are exempt from the minimum distance, since the swarm's safety filter keeps the agents from
    their target and each other.
    """
    state = context.state
    close_pairs: set[frozenset[str]] = set()
    swarms = [(target, *task.agents) for target, task in state.triangulations.items()]
    swarms += [(target, *task.agents) for target, task in state.inspections.items()]
    for swarm in swarms:
        close_pairs.update(frozenset((first, second)) for first in swarm for second in swarm)
    together = [name for name, record in state.modules.items() if record.kept_slot is not None]
    return limits_of(context.mission, together, close_pairs)


def _conjunction_times_s(context: StepContext) -> list[float]:
    epochs = [watched.event.epoch for watched in context.state.watched]
    epochs += [Epoch.parse(conjunction.epoch) for conjunction in context.state.unplaced]
    return [time_s for time_s in map(context.time_of, epochs) if time_s < context.now_s + FARTHEST_EVENT_S]


def _propagate(context: StepContext, states: Floats, fleet: list[Spacecraft], end_s: float) -> Trajectories:
    """Propagate the fleet, reusing each block of satellites that is unchanged since this step's last forecast."""
    signatures = [
        (state.tobytes(), craft.burns.tobytes(), craft.high_drag.tobytes())
        for state, craft in zip(states, fleet, strict=True)
    ]
    keys = {first: (end_s, *signatures[first : first + WIDTH]) for first in range(0, len(fleet), WIDTH)}
    known = {first: context.block_cache[key] for first, key in keys.items() if key in context.block_cache}
    paths = context.propagator.fly(states, fleet, context.now_s, end_s, known)
    context.block_cache = {key: paths.block_of(first) for first, key in keys.items()}
    return paths


def _covariances(
    context: StepContext, all_burns: Mapping[str, list[BurnCommand]], name: str, times_s: Floats
) -> Floats | None:
    """A module's predicted RTN covariances at these times, or None if navigation gives none.

    They are cached by the module's burns, so that one call to navigation serves all conjunctions and forecasts.
    """
    burns = all_burns[name]
    key = (name, *((burn.start_s, *burn.dv_mps) for burn in burns))
    by_time = context.covariance_cache.setdefault(key, {})
    if not by_time.keys() >= set(times_s.tolist()):
        wanted_s = np.union1d(times_s, _conjunction_times_s(context))
        covariances = navigation.predict_covariances(context, {name: burns}, wanted_s).get(name)
        if covariances is None:
            return None
        by_time.update(zip(wanted_s.tolist(), covariances, strict=True))
    return np.array([by_time[time_s] for time_s in times_s.tolist()])


class Forecast:
    """The paths of the modules that have an orbit, and after them that of the reference."""

    def __init__(
        self,
        context: StepContext,
        ends_s: Iterable[float] = (),
        burns: Mapping[str, list[BurnCommand]] | None = None,
    ) -> None:
        """The paths reach the horizon, `ends_s` and every conjunction. `burns` replace the commanded ones."""
        self._context = context
        names = context.known()
        self.burns = {name: context.burns(name) for name in names} | dict(burns or {})
        self._schedule_count = context.schedule_count
        judged_s = horizon_s(context)
        end_s = max([judged_s, *ends_s, *_conjunction_times_s(context)])
        states = np.array([*(context.estimate(name).state for name in names), context.state.reference.state])
        fleet = [*(context.spacecraft(name, self.burns[name]) for name in names), context.reference_craft]
        last_burns_s = {name: context.last_burn_s(name) for name in names}
        self.prediction = Prediction(
            propagator=context.propagator,
            names=names,
            fleet=fleet,
            paths=_propagate(context, states, fleet, end_s),
            start_s=context.now_s,
            judged_s=judged_s,
            end_s=end_s,
            covariances=partial(_covariances, context, self.burns),  # a bound method would make a reference cycle
            drift_sigmas_m=[context.estimate(name).drift_sigma_m for name in names],
            tracked=set(filter(context.is_tracked, names)),
            screening_m=context.near_pass_m,
            last_burns_s={name: time_s for name, time_s in last_burns_s.items() if time_s > LONG_AGO_S},
        )
        self.limits = _limits(context)

    @property
    def is_current(self) -> bool:
        """Whether no burns have been commanded or withdrawn since it was made."""
        return self._schedule_count == self._context.schedule_count

    @cached_property
    def assessor(self) -> Assessor:
        return Assessor(self.prediction, self.limits)

    @cached_property
    def assessments(self) -> list[Assessment]:
        return self.assessor.assess_all([watched.event for watched in self._context.state.watched])

    def reaches(self, time_s: float) -> bool:
        return time_s <= self.prediction.end_s

    def slot_errors_m(self, names: Sequence[str], time_s: float) -> list[float]:
        """Each module's predicted distance from its slot, or from the parking orbit that its move aims at."""
        if not names:
            return []
        records = self._context.state.modules
        slots = self._context.slot_at([records[name].destination for name in names], time_s)
        *states, reference_state = self.prediction.paths.sample(np.array([time_s]), after_impulses=True)[:, 0]
        reference = self._context.orbit_at(time_s, reference_state)
        roes = [reference.roe_of(states[self.prediction.names.index(name)]) for name in names]
        return [slot_error_m(roe, slot) for roe, slot in zip(roes, slots, strict=True)]

    def drift_sigma_m(self, name: str, time_s: float) -> float:
        """One sigma of the along-track error that the module's estimate will have grown to by then."""
        return drift_rate_mps(self.prediction, name) * (time_s - self._context.now_s)

    def inside_keep_out(self, from_s: float, limit_m: float) -> list[Pass]:
        """Find the passes that break the scatter's keep-out distance.

        In each, the first module comes within `limit_m` of where the second would have been with no scatter.
        """
        context = self._context
        prediction = self.prediction
        unscattered = context.state.scatter.unscattered
        names = [name for name in unscattered if name in prediction.names]
        if not names or from_s >= prediction.judged_s:
            return []
        times_s = prediction.times_s
        states = np.array([unscattered[name] for name in names])
        fleet = [context.spacecraft(name, []) for name in names]
        paths = context.propagator.fly(states, fleet, times_s[0], times_s[-1])
        coasting = Sampled(paths, paths.sample(times_s))
        pairs = np.array([(prediction.names.index(name), other) for name in names for other in range(len(names))])
        spans_s = np.tile([max(from_s, context.now_s), times_s[-1]], (len(pairs), 1))
        closest = extreme_approaches(times_s, prediction.sampled, coasting, pairs, spans_s, CLOSEST, float(limit_m))
        return [
            Pass((prediction.names[module], names[other]), time_s, distance_m)
            for (module, other), (time_s, distance_m) in zip(pairs.tolist(), closest.tolist(), strict=True)
            if distance_m < limit_m
        ]
