"""The layouts of thrust arcs that are worth trying for one relaxed solution."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from services.maneuver.linear.model import LONGITUDE, LinearModel
from services.maneuver.problem.engine import Engine
from services.maneuver.transfer.arc_placement import ArcRules, add_spare_arcs, arcs_at_peaks, arcs_in_step
from services.maneuver.transfer.cone_program import Solution
from services.maneuver.transfer.goal import HEADROOM
from services.maneuver.transfer.open_time import OpenTime

_WAIT_SLACK_S = 1e-3  # keeps a rounded wait from falling short
# Arc lengths, in multiples of the minimum burn with its headroom. A burn with no room above that cannot be corrected.
_SHORTEST_WANTED = 1.1
_SHORTEST_ALLOWED = 1.05
_PADDING_ROOM = 4.0  # the least thrust time to allow for, in shortest arcs; a tiny need may take burns that large
_LONGEST_ARC = 1.5  # times the whole job's thrust time; a longer arc would only keep others out
_FEWEST_IN_STEP = 3  # `arcs_in_step` is used only for a job that needs more arcs than this
_PRIMER_MERIT = 0.1  # small, so that the primer only breaks ties


class LayoutStyle(NamedTuple):
    arc_orbits: float  # long arcs mean fewer burns, and short ones have less gravity loss
    in_step: bool  # `arcs_in_step`, or else `arcs_at_peaks`


_ARC_ORBITS = (1 / 4, 1 / 7, 1 / 12, 1 / 20, 1 / 40, 1 / 80)
_STYLES = [LayoutStyle(arc_orbits, in_step) for arc_orbits in _ARC_ORBITS for in_step in (False, True)]


def arc_inputs(model: LinearModel, engine: Engine, arcs: Floats) -> Floats:
    """The inputs of arcs given as rows of centre and length. They are zero along axes that the engine may not use."""
    centres_s, lengths_s = arcs.T.copy()
    return np.asarray(model.inputs_in(engine.frame, centres_s, lengths_s) * engine.axes[:, None])


class ArcLayouts:
    def __init__(self, engine: Engine, open_time: OpenTime, relaxed: Solution) -> None:
        self._engine = engine
        self._open_time = open_time
        self._relaxed = relaxed
        # Each cell's start and end, and the Δv that the relaxed solution has spent by then.
        cells = open_time.cells
        edges_s = cells.centres_s[:, None] + cells.lengths_s[:, None] * (-0.5, 0.5)
        self._edges_s = np.maximum.accumulate(edges_s.ravel())
        self._totals_mps = np.repeat(np.append(0.0, relaxed.sizes_mps.cumsum()), 2)[1:-1]

    def each(self, first: LayoutStyle | None) -> Iterator[tuple[LayoutStyle, Floats]]:
        """Yield each style with its arcs' centres and lengths, starting with `first` and skipping repeated layouts."""
        engine = self._engine
        least_s = _SHORTEST_WANTED * HEADROOM * engine.limits.min_burn_mps / engine.acceleration_mps2
        thrust_s = max(self._totals_mps[-1] / engine.acceleration_mps2, _PADDING_ROOM * least_s)
        styles = [first, *_STYLES] if first else _STYLES
        seen = set()
        for style in styles:
            wanted_s = min(style.arc_orbits * engine.period_s / engine.perigee_rate_ratio, _LONGEST_ARC * thrust_s)
            arc_s = engine.allowed_arc_s(max(wanted_s, least_s))
            in_step = style.in_step and thrust_s > _FEWEST_IN_STEP * arc_s
            if (arc_s, in_step) not in seen:
                seen.add((arc_s, in_step))
                yield style, self._layout(float(arc_s), in_step)

    def _merits(self, arc_s: float) -> Floats:
        """For each cell, the relaxed solution's Δv within half an arc of it."""
        cells = self._open_time.cells
        reach_s = np.maximum(arc_s, cells.lengths_s) / 2
        before_mps = np.interp(cells.centres_s - reach_s, self._edges_s, self._totals_mps)
        after_mps = np.interp(cells.centres_s + reach_s, self._edges_s, self._totals_mps)
        primers = self._relaxed.primers
        return np.asarray((after_mps - before_mps) * (1 + _PRIMER_MERIT * primers / primers.max(initial=1e-9)))

    def _layout(self, arc_s: float, in_step: bool) -> Floats:
        engine = self._engine
        cells = self._open_time.cells
        relaxed = self._relaxed
        merits = self._merits(arc_s)
        shortest_s = min(_SHORTEST_ALLOWED * HEADROOM * engine.limits.min_burn_mps / engine.acceleration_mps2, arc_s)
        wait_s = engine.limits.burn_wait_s + _WAIT_SLACK_S
        rules = ArcRules(arc_s, shortest_s, wait_s, engine.duty_period_s, engine.duty_s, engine.committed_s)
        if in_step:
            arcs = arcs_in_step(cells, rules, self._edges_s, self._totals_mps / engine.acceleration_mps2)
        else:
            effects = (relaxed.dv_mps[:, None] @ self._open_time.inputs)[:, 0, :LONGITUDE]
            unit_effects = np.ascontiguousarray(effects / relaxed.sizes_mps.clip(1e-300)[:, None])
            full_mps = min(engine.most_mps, engine.acceleration_mps2 * arc_s if arc_s else math.inf)
            arcs = arcs_at_peaks(cells, rules, relaxed.sizes_mps, unit_effects, merits, full_mps)
        add_spare_arcs(cells, rules, arcs, np.argsort(-merits))
        placed = np.isfinite(arcs[:, 0]).sum()
        starts_s, ends_s = arcs[np.argsort(arcs[:, 0])[:placed]].T  # NaN sorts last
        return np.column_stack([(starts_s + ends_s) / 2, ends_s - starts_s])
