"""The layouts of slots that are worth trying for one relaxed solution."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from services.maneuver.linear.model import LONGITUDE, LinearModel
from services.maneuver.problem.engine import Engine
from services.maneuver.transfer.cone_program import Solution
from services.maneuver.transfer.goal import HEADROOM
from services.maneuver.transfer.open_time import OpenTime
from services.maneuver.transfer.slots import SlotRules, add_spare_slots, slots_at_peaks, slots_in_step

_WAIT_SLACK_S = 1e-3
_PADDING_ROOM = 4.0  # least burns: a need below one may take burns of several to meet


class Style(NamedTuple):
    arc_share: float  # of an orbit: long arcs mean fewer burns, and short ones steer better
    in_step: bool


_STYLES = [
    Style(share, in_step) for share in (1 / 4, 1 / 7, 1 / 12, 1 / 20, 1 / 40, 1 / 80) for in_step in (False, True)
]


def slot_inputs(model: LinearModel, engine: Engine, slots: Floats) -> Floats:
    """For rows of centre and length, along the axes that the engine may use."""
    return np.asarray(model.inputs_in(engine.frame, *slots.T.copy()) * engine.axes[:, None])


class Layouts:
    def __init__(self, engine: Engine, open_time: OpenTime, relaxed: Solution) -> None:
        self._engine, self._open_time, self._relaxed = engine, open_time, relaxed
        centres_s, lengths_s, _ = open_time.cells
        self._edges_s = np.maximum.accumulate((centres_s[:, None] + lengths_s[:, None] * (-0.5, 0.5)).ravel())
        self._totals_mps = np.repeat(np.append(0.0, relaxed.sizes_mps.cumsum()), 2)[1:-1]

    def each(self, first: Style | None) -> Iterator[tuple[Style, Floats]]:
        """Rows of the slots' centres and lengths, in each style that differs from those before it."""
        engine, seen = self._engine, set()
        least_s = 1.1 * HEADROOM * engine.limits.min_burn_mps / engine.acceleration_mps2
        all_s = max(self._totals_mps[-1] / engine.acceleration_mps2, _PADDING_ROOM * least_s)
        for style in [first, *_STYLES] if first else _STYLES:
            arc_s = engine.slot_s(
                max(min(style.arc_share * engine.period_s / engine.perigee_haste, 1.5 * all_s), least_s)
            )
            # Keeping step is for an engine that needs many slots.
            in_step = style.in_step and all_s > 3 * arc_s
            if (arc_s, in_step) not in seen:
                seen.add((arc_s, in_step))
                yield style, self._laid(float(arc_s), in_step)

    def _merits(self, arc_s: float) -> Floats:
        """A seed's is the thrust within half an arc of it. Where that is level, the primer decides."""
        centres_s, lengths_s, _ = self._open_time.cells
        reach_s, primers = np.maximum(arc_s, lengths_s) / 2, self._relaxed.primers
        before, after = (np.interp(centres_s + side * reach_s, self._edges_s, self._totals_mps) for side in (-1, 1))
        return np.asarray((after - before) * (1 + 0.1 * primers / primers.max(initial=1e-9)))

    def _laid(self, arc_s: float, in_step: bool) -> Floats:
        engine, cells, relaxed, merits = self._engine, self._open_time.cells, self._relaxed, self._merits(arc_s)
        shortest_s = min(1.05 * HEADROOM * engine.limits.min_burn_mps / engine.acceleration_mps2, arc_s)
        wait_s = engine.limits.burn_wait_s + _WAIT_SLACK_S
        rules = SlotRules(arc_s, shortest_s, wait_s, engine.duty_period_s, engine.duty_s, engine.committed_s)
        if in_step:
            slots = slots_in_step(cells, rules, self._edges_s, self._totals_mps / engine.acceleration_mps2)
        else:
            effects = (relaxed.dv_mps[:, None] @ self._open_time.inputs)[:, 0, :LONGITUDE]
            effects = np.ascontiguousarray(effects / relaxed.sizes_mps.clip(1e-300)[:, None])
            full_mps = min(engine.most_mps, engine.acceleration_mps2 * arc_s if arc_s else math.inf)
            slots = slots_at_peaks(cells, rules, relaxed.sizes_mps, effects, merits, full_mps)
        add_spare_slots(cells, rules, slots, np.argsort(-merits))
        starts_s, ends_s = slots[np.argsort(slots[:, 0])[: np.isfinite(slots[:, 0]).sum()]].T
        return np.column_stack([(starts_s + ends_s) / 2, ends_s - starts_s])
