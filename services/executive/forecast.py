"""Where a set of burns will take the cluster, in flight code's own model."""

from collections.abc import Iterable, Mapping
from functools import cache, cached_property

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.lanes import WIDTH
from astro.propagation.spacecraft import Spacecraft
from astro.propagation.trajectory import Trajectories
from astro.relative.approaches import CLOSEST, Sampled, extreme_approaches
from astro.relative.roe import ReferenceOrbit, slot_error_m
from astro.time_frames.time import Epoch
from messages.executive.step import BurnCommand
from services.executive.engines import after_free_time_s
from services.executive.estimation import navigating
from services.executive.monitor.conjunctions import Assessment, Assessor
from services.executive.monitor.distances import Pass, drift_rate_mps
from services.executive.monitor.events import FARTHEST_EVENT_S
from services.executive.monitor.findings import Limits, limits_of
from services.executive.monitor.prediction import Prediction
from services.executive.situation import Situation
from services.executive.state.records import LONG_AGO_S

_LOOK_AHEAD_ORBITS = 1.5
_LONGEST_NOTICE_S = DAY


def judged_until_s(situation: Situation) -> float:
    """Far enough for the slowest module to step aside: 1.5 orbits in which it may burn, and more for a weak engine."""
    first_s, usual_s = situation.now_s + situation.lead_s, _LOOK_AHEAD_ORBITS * situation.orbit.period_s
    step_mps = situation.orbit.latitude_rate_radps * (situation.mission.constraints.min_distance_m + situation.margin_m)
    horizon_s = max(first_s + usual_s, situation.now_s + situation.mission.predict_s)
    for name in situation.movable():
        engine, mass_kg = situation.members[name].propulsion, situation.state.modules[name].mass_kg
        burning_s = step_mps * mass_kg / (engine.thrust_n * engine.duty) if engine.thrust_n and mass_kg else 0.0
        ready_s = after_free_time_s(situation, name, first_s, usual_s + burning_s)
        horizon_s = max(horizon_s, min(ready_s, first_s + usual_s + _LONGEST_NOTICE_S))
    return horizon_s


def limits(situation: Situation) -> Limits:
    """A swarm's own shield keeps its agents from their target and from each other."""
    state = situation.state
    swarms = [
        (target, *task.agents) for tasks in (state.triangulations, state.inspections) for target, task in tasks.items()
    ]
    close_pairs = {frozenset((one, other)) for swarm in swarms for one in swarm for other in swarm}
    together = [name for name, record in state.modules.items() if record.kept_slot is not None]
    return limits_of(situation.mission, together, close_pairs)


def _event_times_s(situation: Situation) -> list[float]:
    state, origin = situation.state, situation.propagator.epoch
    times = [*(watched.event.epoch for watched in state.watched), *(Epoch.parse(new.epoch) for new in state.unplaced)]
    return [time - origin for time in times if time - origin < situation.now_s + FARTHEST_EVENT_S]


def _flown(situation: Situation, states: Floats, fleet: list[Spacecraft], end_s: float) -> Trajectories:
    """A plan changes few modules, so most blocks are those of the last forecast."""
    marks = [
        (state.tobytes(), craft.burns.tobytes(), craft.high_drag.tobytes())
        for state, craft in zip(states, fleet, strict=True)
    ]
    keys = {first: (end_s, *marks[first : first + WIDTH]) for first in range(0, len(fleet), WIDTH)}
    known = {first: situation.blocks[key] for first, key in keys.items() if key in situation.blocks}
    paths = situation.propagator.fly(states, fleet, situation.now_s, end_s, known)
    situation.blocks = {key: paths.block_of(first) for first, key in keys.items()}
    return paths


class Forecast:
    def __init__(
        self,
        situation: Situation,
        ends_s: Iterable[float] = (),
        burns: Mapping[str, list[BurnCommand]] | None = None,
    ) -> None:
        """The paths reach to `ends_s` and to every conjunction. `burns` stand in for those modules' own."""
        self._situation, names = situation, situation.known()
        self.burns = {name: situation.burns(name) for name in names} | dict(burns or {})
        self.scheduled = situation.scheduled
        judged_s = judged_until_s(situation)
        end_s = max([judged_s, *ends_s, *_event_times_s(situation)])
        states = np.array([*(situation.estimate(name).state for name in names), situation.state.reference.state])
        fleet = [*(situation.spacecraft(name, self.burns[name]) for name in names), situation.reference_craft]
        last_burns_s = {name: situation.last_burn_s(name) for name in names}
        self.prediction = Prediction(
            propagator=situation.propagator,
            names=names,
            fleet=fleet,
            paths=_flown(situation, states, fleet, end_s),
            start_s=situation.now_s,
            judged_s=judged_s,
            end_s=end_s,
            covariances=self._covariances,
            drift_sigmas_m=[situation.estimate(name).drift_sigma_m for name in names],
            tracked=set(filter(situation.is_tracked, names)),
            last_burns_s={name: time_s for name, time_s in last_burns_s.items() if time_s > LONG_AGO_S},
        )
        self.limits = limits(situation)
        self.reference_at = cache(self._reference_at)

    def _reference_at(self, time_s: float) -> ReferenceOrbit:
        state = self.prediction.paths.of(len(self.prediction.names), np.array([time_s]))[0]
        return self._situation.orbit_at(time_s, state)

    def _covariances(self, name: str, times_s: Floats) -> Floats | None:
        """One call gives them for all the conjunctions, and serves every forecast in which the module burns alike."""
        situation, burns = self._situation, self.burns[name]
        known = situation.covariances.setdefault((name, *((burn.start_s, *burn.dv_mps) for burn in burns)), {})
        if not known.keys() >= set(times_s.tolist()):
            wanted_s = np.union1d(times_s, _event_times_s(situation))
            found = navigating.covariances(situation, {name: burns}, wanted_s).get(name)
            if found is None:
                return None
            known.update(zip(wanted_s.tolist(), found, strict=True))
        return np.array([known[time_s] for time_s in times_s.tolist()])

    @cached_property
    def assessor(self) -> Assessor:
        return Assessor(self.prediction, self.limits)

    @cached_property
    def assessments(self) -> list[Assessment]:
        return self.assessor.assess_all([watched.event for watched in self._situation.state.watched])

    def reaches(self, time_s: float) -> bool:
        return time_s <= self.prediction.end_s

    def roe(self, name: str, time_s: float) -> Floats:
        index = self.prediction.names.index(name)
        state = self.prediction.paths.of(index, np.array([time_s]), after_impulses=True)[0]
        return self.reference_at(time_s).roe_of(state)

    def slot_error_m(self, name: str, time_s: float) -> float:
        record = self._situation.state.modules[name]
        slot = (record.move and record.move.aside) or record.kept_slot
        assert slot is not None
        return slot_error_m(self.roe(name, time_s), self._situation.slot_at(slot, time_s))

    def drift_sigma_m(self, name: str, time_s: float) -> float:
        """How far along the track its estimate could be off by then."""
        return drift_rate_mps(self.prediction, name) * (time_s - self._situation.now_s)

    def inside_keep_out(self, from_s: float, limit_m: float) -> list[Pass]:
        """Of a module to where the second of the pair would have been with no scatter."""
        situation, prediction = self._situation, self.prediction
        unscattered, times_s = situation.state.scatter.unscattered, prediction.times_s
        ghosts = [name for name in unscattered if name in prediction.names]
        if not ghosts or from_s >= prediction.judged_s:
            return []
        fleet = [situation.spacecraft(name, []) for name in ghosts]
        paths = situation.propagator.fly(np.array([unscattered[name] for name in ghosts]), fleet, *times_s[[0, -1]])
        pairs = np.array([(prediction.names.index(name), ghost) for name in ghosts for ghost in range(len(ghosts))])
        spans_s = np.tile([max(from_s, situation.now_s), times_s[-1]], (len(pairs), 1))
        coasting = Sampled(paths, paths.sample(times_s))
        found = extreme_approaches(times_s, prediction.sampled, coasting, pairs, spans_s, CLOSEST, float(limit_m))
        return [
            Pass((prediction.names[module], ghosts[ghost]), time_s, distance_m)
            for (module, ghost), (time_s, distance_m) in zip(pairs.tolist(), found.tolist(), strict=True)
            if distance_m < limit_m
        ]
