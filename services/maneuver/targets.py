"""The targets that a module may choose from."""

import math

import numpy as np

from astro.arrays import Floats
from astro.relative import ReferenceOrbit
from messages.base import Range
from messages.plan import TargetRoe
from messages.plan_reply import ChosenRoe

# An index into the grid of each relative element.
Choice = tuple[int, ...]

ELEMENTS = tuple(ChosenRoe.model_fields)
AE, XD, YD, ZMAX, BETA, GAMMA = range(6)
_TO_RADIANS = np.array([1, 1, 1, 1, math.pi / 180, math.pi / 180])
_MOST_REMEMBERED = 4096


class Targets:
    """A grid of relative elements at the end of a window. A fixed target is a grid of one."""

    def __init__(self, orbit: ReferenceOrbit, given: TargetRoe | Floats) -> None:
        self._orbit = orbit
        self._states: dict[Choice, Floats] = {}
        if isinstance(given, TargetRoe):
            values = [getattr(given, name) for name in ELEMENTS]
        else:
            values = np.nan_to_num(orbit.roe_of(given) / _TO_RADIANS).tolist()
            self._states[(0,) * 6] = given
        self._first = np.array([value.min if isinstance(value, Range) else value for value in values])
        self._steps = np.array([value.step if isinstance(value, Range) else 1.0 for value in values])
        self.counts = tuple(value.count if isinstance(value, Range) else 1 for value in values)
        self.free = [element for element, count in enumerate(self.counts) if count > 1]
        self.middle: Choice = tuple(count // 2 for count in self.counts)

    def values(self, choice: Choice) -> Floats:
        """In metres and degrees, as messages have them."""
        return np.asarray(self._first + self._steps * choice)

    def roe(self, choice: Choice) -> ChosenRoe:
        return ChosenRoe(**dict(zip(ELEMENTS, self.values(choice).tolist(), strict=True)))

    def nearest(self, roe: ChosenRoe) -> Choice:
        steps = (np.array([getattr(roe, name) for name in ELEMENTS]) - self._first) / self._steps
        return tuple(np.clip(np.round(steps), 0, np.array(self.counts) - 1).astype(int).tolist())

    def state(self, choice: Choice) -> Floats:
        if choice not in self._states:
            if len(self._states) >= _MOST_REMEMBERED:
                self._states.clear()
            self._states[choice] = self._state_of(self.values(choice))
        return self._states[choice]

    def _state_of(self, values: Floats) -> Floats:
        return self._orbit.state_of(values * _TO_RADIANS)

    def corners(self) -> list[Choice]:
        """The choices at the ends of every range."""
        choices = [self.middle]
        for element in self.free:
            ends = (0, self.counts[element] - 1)
            choices = [moved(choice, element, end) for choice in choices for end in ends]
        return choices

    def enclosure(self) -> list[Floats]:
        """The centre of a box that holds every target, then the middle of one face on each of its axes."""
        if not self.free:
            return [self.state(self.middle)]
        high = self.values(tuple(count - 1 for count in self.counts))
        centre = (self._first + high) / 2
        # A free phase sweeps a circle, which a square around the origin holds.
        circles = {AE: BETA} if BETA in self.free else {}
        if BETA in self.free or GAMMA in self.free:
            circles[ZMAX] = GAMMA
        centre[list(circles)] = 0.0
        edits = [{element: high[element]} for element in self.free if element < BETA and element not in circles]
        edits += [{size: high[size], phase: angle} for size, phase in circles.items() for angle in (0.0, 90.0)]
        faces = [np.array([edit.get(element, centre[element]) for element in range(6)]) for edit in edits]
        return [self._state_of(values) for values in (centre, *faces)]


def moved(choice: Choice, element: int, index: int) -> Choice:
    return (*choice[:element], index, *choice[element + 1 :])
