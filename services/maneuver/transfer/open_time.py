"""When a module may thrust, cut into cells; and the relaxed program in which it may throttle freely in each."""

import math
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.forces.shadow import eclipses
from services.maneuver.linear.model import LinearModel
from services.maneuver.problem.engine import Engine, Span
from services.maneuver.transfer.arc_placement import Cells
from services.maneuver.transfer.goal import Goal
from services.maneuver.transfer.thrust_program import ThrustProgram

SHADOW_MARGIN_RAD = 0.012  # widens eclipses, so that burns stay sunlit on a path 50 km from the linearised one
_FEWEST_CELLS_PER_BUDGET = 2
_SHORTEST_CELL_S = 1e-4  # a shorter one lies between two edges that differ only by rounding


def open_spans(model: LinearModel, engine: Engine, span: Span, margin_rad: float) -> list[Span]:
    """The parts of a span in which the engine may fire. For a `sunlit_only` one, eclipses are widened by a margin."""
    dark = eclipses(engine.epoch, model.times_s, model.states, margin_rad) if engine.limits.sunlit_only else None
    return engine.free_spans(*span, dark)


class OpenTime:
    """The open spans, cut into cells of at most `cell_s` that fit evenly into the periods of any Δv budget."""

    def __init__(self, model: LinearModel, engine: Engine, spans: list[Span], cell_s: float) -> None:
        self._model = model
        self._engine = engine
        spans_s = np.array(spans).reshape(-1, 2)
        self._bin_s, self._budget_mps = engine.dv_budget(_FEWEST_CELLS_PER_BUDGET * cell_s)
        if self._bin_s < math.inf:
            cell_s = self._bin_s / math.ceil(self._bin_s / cell_s - 1e-6)
        edges_s = np.union1d(np.arange(engine.start_s, engine.end_s, cell_s), spans_s)
        centres_s = (edges_s[1:] + edges_s[:-1]) / 2
        lengths_s = np.diff(edges_s)
        edges_passed = np.searchsorted(spans_s.ravel(), centres_s)
        inside = (edges_passed % 2 == 1) & (lengths_s > _SHORTEST_CELL_S)
        self.cells = Cells(centres_s[inside], lengths_s[inside], spans_s[edges_passed[inside] // 2])

    @cached_property
    def inputs(self) -> Floats:
        """The cells' inputs [cell, RTN axis, effect]. They are zero along axes that the engine may not use."""
        return np.asarray(self._model.local_inputs(self.cells.centres_s) * self._engine.axes[:, None])

    def only(self, kept: NDArray[np.bool_]) -> "OpenTime":
        part = copy(self)
        part.cells = Cells._make(column[kept] for column in self.cells)
        part.__dict__.pop("inputs", None)
        return part

    def relaxed(self, goal: Goal, weights: Floats, thrust_factor: float = 1.0) -> ThrustProgram:
        """The program in which the engine may throttle freely in each cell, within its Δv budgets.

        Its optimum is a lower bound for any plan that keeps the rules and whose acceleration stays within
        `thrust_factor` times the initial one.
        """
        centres_s = self.cells.centres_s
        caps_mps = thrust_factor * self._engine.acceleration_mps2 * self.cells.lengths_s
        program = ThrustProgram.of(goal, centres_s, self.inputs, weights, caps_mps)
        if self._bin_s == math.inf:
            return program
        bins, groups = np.unique((centres_s - self._engine.start_s) // self._bin_s, return_inverse=True)
        return replace(program, groups=groups, budgets_mps=np.full(len(bins), thrust_factor * self._budget_mps))
