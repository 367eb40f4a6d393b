"""One request's run of one filter, from its stored state through its measurements."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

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
from services.navigation.filter.cycle import RESULT_COLUMNS, filter_cycle
from services.navigation.filter.layout import DRAG, MODULE_STATES, UNOBSERVED
from services.navigation.filter.state import FilterState
from services.navigation.filter.storage.migration import migrate
from services.navigation.filter.storage.stored_state import (
    BURN_KEY,
    BURN_ROW,
    STORED_BURN_COLUMNS,
    joint_filter,
    pack_state,
    unpack_recent,
    unpack_state,
    until_s,
)
from services.navigation.filter.time_update import MOST_ARC_STEPS, UNKNOWN_DRAG_SIGMA, ProcessModel
from services.navigation.measurements.table import TIME, key, merge_rows

_GUESS_FACTOR_RTN = np.diag([1000.0] * 3 + [1.0] * 3)  # of a first guess that has no covariance
_SAME_BURN_S = 1e-3  # burns that come this near each other are one burn
_LEAST_DRAG_FACTOR = 0.05  # the estimate may be negative, and a density scale may not
_MOST_RESTART_POINTS = 2  # one that is old enough to go back to, and the next, which will take its place


class _RestartPoint(NamedTuple):
    """A state to go back to, should a measurement come late."""

    last_update_s: float
    state: Snapshot | FilterState


def _with_stored_burns(craft: Spacecraft, stored: Floats) -> Spacecraft:
    """Add the stored filter's burns to the craft, except those that a burn of the request overlaps and so replaces."""
    if not len(stored):
        return craft
    # Two finite burns may follow one another with no gap.
    both_finite = np.minimum(stored[:, DURATION, None], craft.burns[:, DURATION]) > 2 * _SAME_BURN_S
    margin_s = np.where(both_finite, -_SAME_BURN_S, _SAME_BURN_S)
    starts_before_end = stored[:, START, None] <= burn_ends(craft.burns) + margin_s
    ends_after_start = craft.burns[:, START] <= burn_ends(stored)[:, None] + margin_s
    is_replaced = (starts_before_end & ends_after_start).any(axis=1)
    burns = np.concatenate([craft.burns, stored[~is_replaced]])
    return craft.with_burns(burns[np.argsort(burns[:, START])])


def _process_model(
    modules: Mapping[int, TrackedModule], burns: Floats, resolver: Resolver, tuning: FilterTuning, budget: Budget
) -> ProcessModel:
    fleet = {}
    for index, module in modules.items():
        craft = make_spacecraft(module, f"modules[{index}]")
        fleet[module.name] = _with_stored_burns(craft, burns[burns[:, BURN_KEY] == key(module.name), BURN_ROW])
    errors = {module.name: burn_errors(module.execution or Execution()) for module in modules.values()}
    assumed_areas = {name for assumed in budget.assumed if assumed.field == "area_m2" for name in assumed.modules}
    return ProcessModel(resolver.propagator, fleet, errors, tuning, budget, assumed_areas)


def _has_stale_drag(stored: JointFilter | None, budget: Budget) -> bool:
    """Whether the stored drag factors multiply an earlier release's defaults, and not those that were just assumed."""
    if stored is None or stored.version >= FILTER_FORMAT:
        return False
    return any(assumed.field in ("dynamics.preset", "area_m2") for assumed in budget.assumed)


def _with_drag_reset(state: FilterState) -> FilterState:
    indices = np.arange(len(state.modules)) * MODULE_STATES + DRAG
    mean = state.mean.copy()
    mean[indices] = 0.0
    noise = np.zeros((len(mean), len(indices)))
    noise[indices] = UNKNOWN_DRAG_SIGMA * np.eye(len(indices))
    return replace(state.with_noise(0, noise), mean=mean)


class FilterRun:
    """Runs one filter through a request's measurements.

    It starts from the latest snapshot that is older than every new measurement, so late ones are processed in order.
    """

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
        self._epoch = resolver.propagator.epoch
        self._budget = budget
        air = resolver.propagator.forces.atmosphere
        self._density_scale = air.scale if isinstance(air, Thermosphere) else 1.0
        has_stale_drag = _has_stale_drag(stored, budget)
        stored = migrate(stored) if stored else None
        stored_rows, stored_burns = unpack_recent(stored, self._epoch)
        self.model = _process_model(modules, stored_burns, resolver, tuning, budget)

        snapshots = [*stored.earlier, Snapshot.model_construct(**dict(stored))] if stored else []
        oldest_s = until_s(snapshots[0], self._epoch) if snapshots else -math.inf
        timely_rows = new_rows[new_rows[:, TIME] > oldest_s]
        self._all_rows, self._all_new = merge_rows(stored_rows, timely_rows)
        self.late = len(new_rows) - len(timely_rows)
        self.repeated = len(stored_rows) + len(timely_rows) - len(self._all_rows)

        self.state = self._restore(snapshots)
        if has_stale_drag:
            self.state = _with_drag_reset(self.state)
        is_pending = self._all_rows[:, TIME] > self.state.last_update_s
        self.rows = self._all_rows[is_pending]
        self.is_new = self._all_new[is_pending]
        self.results = np.zeros((len(self.rows), RESULT_COLUMNS))
        self.newest_s = float(self.rows[:, TIME].max(initial=self.state.last_update_s))  # −∞ before any measurement
        self.upsets: list[Upset] = []
        self.had_orbit = set(self.state.modules)  # the modules that have had an orbit at any time in this run
        if not self.state.modules:
            self.state = replace(self.state, time_s=float(self.rows[:, TIME].min(initial=0.0)))
        self._add_first_guesses(modules, stored.modules if stored else [], resolver)

    def _restore(self, snapshots: list[Snapshot]) -> FilterState:
        """The state to start from. The snapshots up to it become the restart points."""
        first_new_s = self._all_rows[self._all_new > 0, TIME].min(initial=math.inf)
        points = [_RestartPoint(until_s(snapshot, self._epoch), snapshot) for snapshot in snapshots]
        self._restart_points = [point for point in points if point.last_update_s < first_new_s]
        if not self._restart_points:
            return FilterState(0.0)
        latest = snapshots[len(self._restart_points) - 1]
        return unpack_state(latest, self._epoch, self._density_scale).restricted_to(list(self.model.fleet))

    def _add_first_guesses(self, modules: Mapping[int, TrackedModule], held: list[str], resolver: Resolver) -> None:
        guessed = [index for index, module in modules.items() if module.state and module.name not in held]
        for index in sorted(guessed, key=lambda index: modules[index].name):
            module = modules[index]
            assert module.state is not None
            field = f"modules[{index}]"
            craft = self.model.fleet[module.name]
            orbit = resolver.absolute(module.state, craft, f"{field}.state")
            factor = state_factor(module, orbit, craft, field, resolver)
            if factor is None:
                factor = from_rtn(orbit) @ _GUESS_FACTOR_RTN
            self.state = self.model.add_module(self.state, module.name, 0.0, orbit, factor, UNOBSERVED)
            self.had_orbit.add(module.name)
        if guessed or not self._restart_points:  # going further back would lose the guesses
            self._restart_points = [_RestartPoint(self.state.last_update_s, self.state)]

    def process(
        self, late_s: float, before_cycle: Callable[[FilterState, float], FilterState] = lambda state, _: state
    ) -> None:
        """Filter all rows. `before_cycle` gets each state and the next measurement time, and may replace the state."""
        settled_s = self.newest_s - late_s  # no later request may bring a measurement older than this
        starts = np.flatnonzero(np.diff(self.rows[:, TIME], prepend=-math.inf))
        times_s = self.rows[starts, TIME].tolist()
        for number, (first, last) in enumerate(pairwise([*starts.tolist(), len(self.rows)])):
            self._budget.check("filtering")
            time_s, *later_s = times_s[number : number + MOST_ARC_STEPS]
            cycle = filter_cycle(before_cycle(self.state, time_s), self.rows[first:last], self.model, later_s)
            self.state = cycle.state
            self.had_orbit.update(self.state.modules)
            self.results[first:last] = cycle.results
            if self.is_new[first:last].any():
                self.upsets += cycle.upsets
            if time_s <= settled_s:
                self._restart_points = [_RestartPoint(time_s, self.state)]
        settled_count = sum(point.last_update_s <= settled_s for point in self._restart_points)
        oldest = max(settled_count - 1, 0)
        self._restart_points = self._restart_points[oldest : oldest + _MOST_RESTART_POINTS]

    def drag_scale(self) -> float | None:
        """The scale on NRLMSISE-00's density, from the inverse-variance mean of the modules' drag factors."""
        if not isinstance(self.model.propagator.forces.atmosphere, Thermosphere) or not self.state.modules:
            return None
        weights = 1 / np.square(self.state.module_factors[:, DRAG]).sum(axis=1)
        factor = 1 + float(np.average(self.state.module_states[:, DRAG], weights=weights))
        return min(self._density_scale * max(factor, _LEAST_DRAG_FACTOR), MAX_DRAG_SCALE)

    def _burns_since(self, since_s: float) -> Floats:
        burns = []
        for name, craft in self.model.fleet.items():
            for burn in craft.burns.tolist():
                if burn[START] + burn[DURATION] >= since_s and burn[START] <= self.newest_s:
                    burns.append([key(name), *burn])
        return np.array(burns).reshape(-1, STORED_BURN_COLUMNS)

    def stored(self, epoch: str) -> JointFilter:
        """Pack the filter as it stands, even in mid-run. New measurements that it has not reached are left out."""
        reached_s = self.state.last_update_s
        points = [point for point in self._restart_points if point.last_update_s < reached_s][:_MOST_RESTART_POINTS]
        since_s = points[0].last_update_s if points else reached_s
        times_s = self._all_rows[:, TIME]
        rows = self._all_rows[(times_s > since_s) & ((times_s <= reached_s) | (self._all_new == 0))]
        earlier = [self._snapshot(point.state, epoch) for point in points]
        return joint_filter(self._snapshot(self.state, epoch), earlier, rows, self._burns_since(since_s))

    def _snapshot(self, state: Snapshot | FilterState, epoch: str) -> Snapshot:
        return pack_state(state, epoch, self._density_scale) if isinstance(state, FilterState) else state
