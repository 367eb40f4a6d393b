"""One request's run of the filter, from its memory through its measurements."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from astro.arrays import Floats
from astro.forces.air.thermosphere import Thermosphere
from astro.propagation.spacecraft import DURATION, START, Spacecraft, burn_ends
from astro.risk.covariance import from_rtn
from bus.budget import Budget
from messages.dynamics import MAX_DRAG_SCALE
from messages.navigation.estimate import FILTER_FORMAT, JointFilter, Snapshot, Upset
from messages.navigation.tuning import FilterTuning
from messages.orbits import TrackedModule
from messages.propulsion import Execution
from messages.to_astro.covariances import burn_errors, state_factor
from messages.to_astro.models import make_spacecraft
from messages.to_astro.states import Resolver
from services.navigation.filter.belief import DRAG, UNSEEN, WIDTH, Belief
from services.navigation.filter.cycle import taken_in
from services.navigation.filter.storage.migration import migrated
from services.navigation.filter.storage.stored_state import (
    BURN_COLUMNS,
    joint_filter,
    packed,
    unpacked,
    unpacked_recent,
    until_s,
)
from services.navigation.filter.time_update import UNKNOWN_DRAG_SIGMA, Motion
from services.navigation.measurements.table import TIME, key, merged

_GUESS_SIGMAS = np.diag([1000.0] * 3 + [1.0] * 3)
_SAME_BURN_S = 1e-3
_LEAST_DRAG_FACTOR = 0.05

_Mark = tuple[float, Snapshot | Belief]  # with the time of its last measurement


def _with_earlier_burns(craft: Spacecraft, earlier: Floats) -> Spacecraft:
    """A burn that the filter remembers stands, unless the request has one in its place."""
    if not len(earlier):
        return craft
    # Two burns that last may follow one another with no gap.
    lasting = np.minimum(earlier[:, DURATION, None], craft.burns[:, DURATION]) > 2 * _SAME_BURN_S
    near_s = np.where(lasting, -_SAME_BURN_S, _SAME_BURN_S)
    replaced = (earlier[:, START, None] <= burn_ends(craft.burns) + near_s) & (
        craft.burns[:, START] <= burn_ends(earlier)[:, None] + near_s
    )
    burns = np.concatenate([craft.burns, earlier[~replaced.any(axis=1)]])
    return craft.with_burns(burns[np.argsort(burns[:, START])])


def _with_drag_unknown(belief: Belief) -> Belief:
    rows = np.arange(len(belief.modules)) * WIDTH + DRAG
    mean, doubt = belief.mean.copy(), np.zeros((len(belief.mean), len(rows)))
    mean[rows], doubt[rows] = 0.0, UNKNOWN_DRAG_SIGMA * np.eye(len(rows))
    return replace(belief, mean=mean, factor=np.hstack([belief.factor, doubt]))


class Run:
    """It starts from the latest snapshot that is older than every new measurement, so a late one finds its place."""

    def __init__(
        self,
        modules: Mapping[int, TrackedModule],
        stored: JointFilter | None,
        new_rows: Floats,
        resolver: Resolver,
        tuning: FilterTuning,
        budget: Budget,
    ) -> None:
        """`modules` are by their index in the request."""
        self._epoch, self._budget = resolver.propagator.epoch, budget
        air = resolver.propagator.forces.atmosphere
        self._scale = air.scale if isinstance(air, Thermosphere) else 1.0
        # An earlier format's drag factors multiply the defaults of its day, and not those that were just assumed.
        assumed = {own.field for own in budget.assumed}
        forgets_drag = stored and stored.version < FILTER_FORMAT and assumed & {"dynamics.preset", "area_m2"}
        stored = migrated(stored) if stored else None
        held_rows, burns = unpacked_recent(stored, self._epoch)
        fleet = {
            module.name: _with_earlier_burns(
                make_spacecraft(module, f"modules[{index}]"), burns[burns[:, 0] == key(module.name), 1:]
            )
            for index, module in modules.items()
        }
        errors = {module.name: burn_errors(module.execution or Execution()) for module in modules.values()}
        unsized = {name for own in budget.assumed if own.field == "area_m2" for name in own.modules}
        self.motion = Motion(resolver.propagator, fleet, errors, tuning, budget, unsized)

        snapshots = [*stored.earlier, Snapshot.model_construct(**dict(stored))] if stored else []
        marks: list[_Mark] = [(until_s(snapshot, self._epoch), snapshot) for snapshot in snapshots]
        timely = new_rows[new_rows[:, TIME] > (marks[0][0] if marks else -math.inf)]
        self._all_rows, self._all_new = merged(held_rows, timely)
        self.late, self.repeated = len(new_rows) - len(timely), len(held_rows) + len(timely) - len(self._all_rows)
        first_s = self._all_rows[self._all_new > 0, TIME].min(initial=math.inf)
        self._marks = [mark for mark in marks if mark[0] < first_s]
        self.belief = Belief(0.0)
        if self._marks:
            self.belief = unpacked(snapshots[len(self._marks) - 1], self._epoch, self._scale).restricted(list(fleet))
        if forgets_drag:
            self.belief = _with_drag_unknown(self.belief)
        ahead = self._all_rows[:, TIME] > self.belief.closed_s
        self.rows, self.is_new, self.fates = self._all_rows[ahead], self._all_new[ahead], np.zeros((ahead.sum(), 4))
        self.newest_s = float(self.rows[:, TIME].max(initial=self.belief.closed_s))  # −∞ before any measurement
        self.upsets: list[Upset] = []
        if not self.belief.modules:
            self.belief = replace(self.belief, time_s=float(self.rows[:, TIME].min(initial=0.0)))
        guessed = [
            item for item in modules.items() if item[1].state and not (stored and item[1].name in stored.modules)
        ]
        for index, module in sorted(guessed, key=lambda item: item[1].name):
            self._guess(module, f"modules[{index}]", resolver)
        if guessed or not self._marks:  # going further back would lose the guesses
            self._marks = [(self.belief.closed_s, self.belief)]

    def _guess(self, module: TrackedModule, field: str, resolver: Resolver) -> None:
        assert module.state is not None
        craft = self.motion.fleet[module.name]
        state = resolver.absolute(module.state, craft, f"{field}.state")
        factor = state_factor(module, state, craft, field, resolver)
        factor = from_rtn(state) @ _GUESS_SIGMAS if factor is None else factor
        self.belief = self.motion.started(self.belief, module.name, 0.0, state, factor, UNSEEN)

    def filter(self, late_s: float, before: Callable[[Belief, float], Belief] = lambda belief, _: belief) -> None:
        """Take in every instant. `before` sees each belief with the time of the next instant, and may alter it."""
        starts = np.flatnonzero(np.diff(self.rows[:, TIME], prepend=-math.inf))
        for first, last in pairwise([*starts.tolist(), len(self.rows)]):
            self._budget.check("filtering")
            time_s = float(self.rows[first, TIME])
            outcome = taken_in(before(self.belief, time_s), self.rows[first:last], self.motion)
            self.belief, self.fates[first:last] = outcome.belief, outcome.fates
            self.upsets += outcome.upsets if self.is_new[first:last].any() else []
            if time_s <= self.newest_s - late_s:
                self._marks = [(time_s, self.belief)]
        # One snapshot is old enough to go back to, and the next waits to take its place.
        old_enough = sum(time_s <= self.newest_s - late_s for time_s, _ in self._marks)
        self._marks = self._marks[max(old_enough - 1, 0) :][:2]

    def drag_scale(self) -> float | None:
        """Of the real atmosphere: the modules' drag factors, each weighed by how well it is known."""
        if not isinstance(self.motion.propagator.forces.atmosphere, Thermosphere) or not self.belief.modules:
            return None
        weights = 1 / np.square(self.belief.state_factors[:, DRAG]).sum(axis=1)
        factor = 1 + float(np.average(self.belief.states[:, DRAG], weights=weights))
        return min(self._scale * max(factor, _LEAST_DRAG_FACTOR), MAX_DRAG_SCALE)

    def stored(self, epoch: str) -> JointFilter:
        """At any time during the run. New measurements that it has not reached yet are left out."""
        marks = [mark for mark in self._marks if mark[0] < self.belief.closed_s][:2]
        since_s, times_s = marks[0][0] if marks else self.belief.closed_s, self._all_rows[:, TIME]
        rows = self._all_rows[(times_s > since_s) & ((times_s <= self.belief.closed_s) | (self._all_new == 0))]
        burns = [
            [key(name), *burn]
            for name, craft in self.motion.fleet.items()
            for burn in craft.burns.tolist()
            if burn[START] + burn[DURATION] >= since_s and burn[START] <= self.newest_s
        ]
        earlier = [packed(own, epoch, self._scale) if isinstance(own, Belief) else own for _, own in marks]
        latest = packed(self.belief, epoch, self._scale)
        return joint_filter(latest, earlier, rows, np.array(burns).reshape(-1, BURN_COLUMNS))
