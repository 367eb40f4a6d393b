"""Checks of what modules are commanded to do: their burns, and their spans of high drag."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import START, Spacecraft, burn_ends, burn_sizes
from messages.drag_control import DragControl
from messages.maneuver.plan import Window
from messages.to_astro.drag_rules import ROUNDING_S, drag_breaches
from messages.to_astro.engine_rules import Breach, breaches
from services.maneuver.problem.definition import Mover
from services.maneuver.verification.findings import Fault
from services.maneuver.verification.leg import FlownLeg

_THRUST_SLACK = 1.05  # for a mass or a thrust that is known only so well


def _fault_of(breach: Breach, module: int) -> Fault:
    return Fault(breach.rule, (module,), breach.time_s, breach.value, breach.limit, breach.unit)


@dataclass(frozen=True, eq=False)
class EngineCheck:
    """Checks a module's planned burns against its Δv limit, window and engine rules. One leg must hold them all."""

    mover: Mover
    planned: Floats

    def faults(self, leg: FlownLeg) -> Iterator[Fault]:
        mover = self.mover
        total_mps = float(burn_sizes(self.planned).sum()) + mover.committed_mps
        if total_mps > mover.dv_limit_mps:
            yield Fault("dv_limit", (mover.index,), mover.engine.end_s, total_mps, mover.dv_limit_mps, "m/s")
        if len(self.planned):
            for breach in (*self._size_breaches(), *self._window_breaches(), *self._timing_breaches(leg)):
                yield _fault_of(breach, mover.index)

    def _size_breaches(self) -> Iterator[Breach]:
        engine = self.mover.engine
        sizes_mps = burn_sizes(self.planned)
        starts_s = self.planned[:, START]
        if sizes_mps.min() < engine.limits.min_burn_mps:
            yield Breach("min_burn", starts_s[sizes_mps.argmin()], sizes_mps.min(), engine.limits.min_burn_mps, "m/s")
        if sizes_mps.max() > engine.most_mps:
            yield Breach("max_burn", starts_s[sizes_mps.argmax()], sizes_mps.max(), engine.most_mps, "m/s")

    def _window_breaches(self) -> Iterator[Breach]:
        engine = self.mover.engine
        first_s = self.planned[:, START].min()
        if first_s < engine.start_s:
            yield Breach("window", first_s, first_s, engine.start_s, "s")
        last_s = burn_ends(self.planned).max()
        if last_s > engine.end_s:
            yield Breach("window", last_s, last_s, engine.end_s, "s")

    def _timing_breaches(self, leg: FlownLeg) -> Iterator[Breach]:
        """Breaches of the rules in which committed burns count too. A wait between two of those is not checked."""
        engine = self.mover.engine
        burns = leg.fleet[self.mover.index].burns
        is_planned = np.isin(burns[:, START], self.planned[:, START])
        waits_s = np.where(is_planned[1:] | is_planned[:-1], burns[1:, START] - burn_ends(burns)[:-1], math.inf)
        if waits_s.min(initial=math.inf) < engine.limits.burn_wait_s:
            yield Breach("burn_wait", burns[waits_s.argmin() + 1, START], waits_s.min(), engine.limits.burn_wait_s, "s")
        path_at = partial(leg.paths.of, self.mover.index)
        yield from breaches(engine.limits, engine.no_burn, burns, is_planned, engine.epoch, path_at, engine.period_s)


@dataclass(frozen=True, eq=False)
class CommittedThrustCheck:
    """Checks that no committed burn needs more thrust than the module's engine has."""

    module: int
    craft: Spacecraft  # with its committed burns, of which there is at least one
    thrust_n: float

    def faults(self, leg: FlownLeg) -> Iterator[Fault]:
        needed_n = np.where(burn_ends(self.craft.burns) > 0, self.craft.thrusts_n(), 0.0)
        if leg.includes(0.0) and needed_n.max() > _THRUST_SLACK * self.thrust_n:
            start_s = self.craft.burns[needed_n.argmax(), START]
            yield Fault("committed_thrust", (self.module,), start_s, needed_n.max(), self.thrust_n, "N", inherited=True)


def without(spans: Floats, holes: Floats) -> Floats:
    """The times in `spans` that are not in `holes`. Both are rows of start and end, in order and apart."""
    edges_s = np.unique(np.concatenate([spans.ravel(), holes.ravel()]))
    pieces = np.column_stack([edges_s[:-1], edges_s[1:]])
    middles_s = pieces.mean(axis=1)
    in_span = np.searchsorted(spans.ravel(), middles_s) % 2 == 1
    in_hole = np.searchsorted(holes.ravel(), middles_s) % 2 == 1
    return np.asarray(pieces[in_span & ~in_hole & (np.diff(edges_s) > ROUNDING_S)])


@dataclass(frozen=True, eq=False)
class DragCheck:
    """Checks a module's planned spans of high drag against its window, `no_burn` spans and `drag_control`.

    They are judged in the leg that reaches the horizon, when all of them are known.
    """

    module: int
    control: DragControl
    committed: Floats
    window: Window
    no_burn: Floats
    horizon_s: float

    def faults(self, leg: FlownLeg) -> Iterator[Fault]:
        if not leg.includes(self.horizon_s):
            return
        planned = without(leg.fleet[self.module].high_drag, self.committed)
        outside_window = without(planned, np.array([[self.window.start_s, self.window.end_s]]))
        forbidden = np.vstack([self.no_burn, outside_window])
        for breach in drag_breaches(self.control, forbidden, planned, self.committed):
            yield _fault_of(breach, self.module)
