"""The targets that a module may choose from."""

import math

import numpy as np

from astro.arrays import Floats
from astro.relative.roe import ReferenceOrbit
from messages.base import Range
from messages.maneuver.plan import TargetRoe
from messages.maneuver.plan_reply import ChosenRoe

# An index into the grid of each relative element.
Choice = tuple[int, ...]

ELEMENTS = tuple(ChosenRoe.model_fields)
AE, XD, YD, ZMAX, BETA, GAMMA = range(6)
_TO_RADIANS = np.array([1, 1, 1, 1, math.pi / 180, math.pi / 180])
_MOST_CACHED = 4096  # the most target states to keep
_PROBE_M = 100.0  # the step of a finite difference; the elements are linear far beyond it
_QUADRATURE_DEG = (0.0, 90.0)  # two phases that between them span a circle's plane

_Edit = dict[int, float]  # new values of some elements


class Targets:
    """A grid of relative elements at the end of a window. A fixed target is a grid of one.

    A `free` element has no grid. It takes the value with which the module last arrived.
    """

    def __init__(self, orbit: ReferenceOrbit, given: TargetRoe | Floats) -> None:
        self._orbit = orbit
        self._states: dict[Choice, Floats] = {}
        if isinstance(given, TargetRoe):
            values = [getattr(given, name) for name in ELEMENTS]
        else:
            values = np.nan_to_num(orbit.roe_of(given) / _TO_RADIANS).tolist()
            self._states[(0,) * 6] = given
        self.free = [element for element, value in enumerate(values) if value == "free"]
        values = [0.0 if value == "free" else value for value in values]
        self._first = np.array([value.min if isinstance(value, Range) else value for value in values])
        self._steps = np.array([value.step if isinstance(value, Range) else 1.0 for value in values])
        self.counts = tuple(value.count if isinstance(value, Range) else 1 for value in values)
        self.ranged = [element for element, count in enumerate(self.counts) if count > 1]
        self.middle: Choice = tuple(count // 2 for count in self.counts)

    def values(self, choice: Choice) -> Floats:
        """A choice's relative elements in metres and degrees, as messages have them."""
        return np.asarray(self._first + self._steps * choice)

    def roe(self, choice: Choice) -> ChosenRoe:
        return ChosenRoe(**dict(zip(ELEMENTS, self.values(choice).tolist(), strict=True)))

    def nearest(self, roe: ChosenRoe) -> Choice:
        steps = (np.array([getattr(roe, name) for name in ELEMENTS]) - self._first) / self._steps
        return tuple(np.clip(np.round(steps), 0, np.array(self.counts) - 1).astype(int).tolist())

    def state(self, choice: Choice) -> Floats:
        if choice not in self._states:
            if len(self._states) >= _MOST_CACHED:
                self._states.clear()
            self._states[choice] = self._state_of(self.values(choice))
        return self._states[choice]

    def _state_of(self, values: Floats) -> Floats:
        return self._orbit.state_of(values * _TO_RADIANS)

    def follow(self, arrival: Floats) -> None:
        """Give the free elements the values that bring the target nearest to this state."""
        if not self.free:
            return
        reached = self._orbit.roe_of(arrival) / _TO_RADIANS
        if not np.isfinite(reached).all():
            return
        values = self.values(self.middle)
        node_deg = reached[BETA] + reached[GAMMA]  # the phase of the cross-track motion
        if BETA in self.free:
            in_plane_phase = self._may_be_nonzero(AE) or GAMMA in self.free
            values[BETA] = reached[BETA] if in_plane_phase else (node_deg - values[GAMMA]) % 360
        if GAMMA in self.free:
            values[GAMMA] = (node_deg - values[BETA]) % 360
        values[[XD, YD]] = reached[[XD, YD]]
        phase_errors_deg = {AE: reached[BETA] - values[BETA], ZMAX: node_deg - values[BETA] - values[GAMMA]}
        for amplitude, error_deg in phase_errors_deg.items():
            values[amplitude] = max(reached[amplitude] * math.cos(math.radians(error_deg)), 0.0)
        self._first[self.free] = values[self.free]
        self._states.clear()

    def _may_be_nonzero(self, amplitude: int) -> bool:
        return amplitude in self.free or amplitude in self.ranged or self._first[amplitude] > 0

    def free_lines(self, choice: Choice, *, relaxed: bool = False) -> list[tuple[Floats, Floats]]:
        """Pairs of states that show each straight line along which the free elements let the target move.

        A free phase on a set amplitude is a circle. It stays where the module arrives, or if `relaxed` fills a plane.
        """
        values = self.values(choice)
        free = set(self.free)
        node_deg = values[BETA] + values[GAMMA]
        has_cross_track = self._may_be_nonzero(ZMAX)
        lines: list[tuple[_Edit, _Edit]] = []
        lines += [({}, {element: values[element] + _PROBE_M}) for element in (XD, YD) if element in free]

        in_plane_is_free = AE in free and (GAMMA in free or not has_cross_track)
        if BETA in free and (relaxed or in_plane_is_free):
            lines += [({AE: 0.0}, {AE: _PROBE_M, BETA: beta, GAMMA: node_deg - beta}) for beta in _QUADRATURE_DEG]
        elif AE in free and (relaxed or values[AE] > 0):
            lines.append(({}, {AE: values[AE] + _PROBE_M}))

        node_is_free = GAMMA in free or (BETA in free and not self._may_be_nonzero(AE))
        has_free_phase = BETA in free or GAMMA in free
        if (ZMAX in free and node_is_free) or (relaxed and has_free_phase and has_cross_track):
            lines += [({ZMAX: 0.0}, {ZMAX: _PROBE_M, GAMMA: gamma}) for gamma in _QUADRATURE_DEG]
        elif ZMAX in free and (relaxed or values[ZMAX] > 0):
            lines.append(({}, {ZMAX: values[ZMAX] + _PROBE_M}))
        return [(self._edited(values, start), self._edited(values, end)) for start, end in lines]

    def _edited(self, values: Floats, edit: _Edit) -> Floats:
        return self._state_of(np.array([edit.get(element, values[element]) for element in range(6)]))

    def corners(self) -> list[Choice]:
        """The choices at the ends of every range."""
        choices = [self.middle]
        for element in self.ranged:
            ends = (0, self.counts[element] - 1)
            choices = [moved(choice, element, end) for choice in choices for end in ends]
        return choices

    def enclosure(self) -> list[Floats]:
        """States that define a box around every target: its centre, then the middle of one face on each axis."""
        if not self.ranged:
            return [self.state(self.middle)]
        high = self.values(tuple(count - 1 for count in self.counts))
        centre = (self._first + high) / 2
        # A free phase sweeps a circle, which a square around the origin holds.
        circles = {AE: BETA} if BETA in self.ranged else {}
        if BETA in self.ranged or GAMMA in self.ranged:
            circles[ZMAX] = GAMMA
        centre[list(circles)] = 0.0
        edits = [{element: high[element]} for element in self.ranged if element < BETA and element not in circles]
        for amplitude, phase in circles.items():
            edits += [{amplitude: high[amplitude], phase: angle} for angle in _QUADRATURE_DEG]
        return [self._edited(centre, edit) for edit in ({}, *edits)]


def moved(choice: Choice, element: int, index: int) -> Choice:
    return (*choice[:element], index, *choice[element + 1 :])
