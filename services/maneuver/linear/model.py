"""What both linear models have in common. Each is about a path that the module has flown.

A burn's *effect* is the change that it makes to the orbit elements at the end of the window, scaled to m/s.
Elements stay nearly linear over hundreds of kilometres, where position and velocity do not. Once a burn is over,
its effect also fixes how far it has moved the module at any time, so a path is a running sum of effects.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.constants import MU_EARTH
from astro.orbits.elements import mean_motion
from astro.propagation.spacecraft import BURN_COLUMNS, DURATION, DV, FRAME, GCRF, RTN, START, no_burns
from astro.propagation.trajectory import interval
from astro.time_frames.frames import rtn_axes
from astro.vectors import Vector, combine, cross, dot, norm, put_at, scale, unit, vector_at

# The columns of an effect: energy, the eccentricity vector, the inclination vector, and mean longitude.
ENERGY = 0
ECCENTRICITY = slice(1, 3)
INCLINATION = slice(3, 5)
LONGITUDE = 5
# Three-point Gauss-Legendre quadrature on a span of unit length.
_GAUSS_POINTS = np.array([-1.0, 0.0, 1.0]) * math.sqrt(0.15)
_GAUSS_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18
_IMPULSIVE_RAD = 1e-3  # of the orbit; a shorter burn has the effect of an impulse to better than a part in a million


class Diverged(Exception):
    """A plan has left the orbits that elements can describe."""


@kernel
def scaled_elements(elements: Floats, a_m: float) -> Floats:
    """Equinoctial elements, scaled so that a burn of 1 m/s changes them by about 1."""
    scaled = elements.copy()
    scaled[0] = -a_m / elements[0]  # energy is more nearly linear in a burn than the axis is
    for index in range(6):
        scaled[index] *= a_m * mean_motion(a_m)
    return scaled


@kernel
def _add_running_effects(times: Floats, burns: Floats, effects: Floats, sign: float, steps: Floats) -> None:
    """Add to `steps` how much of each burn's effect arrives in the interval before each time."""
    for index in range(len(burns)):
        start = burns[index, START]
        duration = burns[index, DURATION]
        done = 0.0
        for k in range(interval(times, start, True) + 1, len(times)):
            share = 1.0 if times[k] >= start + duration else (times[k] - start) / duration
            for column in range(6):
                steps[k, column] += sign * (share - done) * effects[index, column]
            done = share
            if done == 1.0:
                break


@kernel
def displaced(r: Vector, v: Vector, offset: Vector) -> Vector:
    """Add an offset, bending its along-track part with the orbit: 30 km in a straight line is 64 m too high."""
    radius = norm(r)
    normal = unit(cross(r, v))
    up = scale(1.0 / radius, r)
    ahead = cross(normal, up)
    angle = dot(offset, ahead) / radius
    radius += dot(offset, up)
    in_plane = combine(radius * math.cos(angle), up, radius * math.sin(angle), ahead)
    return combine(1.0, in_plane, dot(offset, normal), normal)


@kernel
def _hermite(u: float, h: float, start: Vector, start_slope: Vector, end: Vector, end_slope: Vector) -> Vector:
    blend = u * u * (3.0 - 2.0 * u)
    slopes = combine(1.0 - u, start_slope, -u, end_slope)
    return combine(1.0, combine(1.0 - blend, start, blend, end), h * u * (1.0 - u), slopes)


@kernel
def _states_between(times: Floats, states: Floats, wanted: Floats) -> Floats:
    found = np.empty((len(wanted), 6))
    for index in range(len(wanted)):
        k = interval(times, wanted[index], False)
        h = times[k + 1] - times[k]
        u = (wanted[index] - times[k]) / h
        r0, v0, r1, v1 = (
            vector_at(states, k, 0),
            vector_at(states, k, 3),
            vector_at(states, k + 1, 0),
            vector_at(states, k + 1, 3),
        )
        gravity0 = scale(-MU_EARTH / norm(r0) ** 3, r0)
        gravity1 = scale(-MU_EARTH / norm(r1) ** 3, r1)
        put_at(found, index, 0, _hermite(u, h, r0, v0, r1, v1))
        put_at(found, index, 3, _hermite(u, h, v0, gravity0, v1, gravity1))
    return found


class LinearModel(ABC):
    """A linearisation about a path with `states` at `times_s`, which flew the planned burns `flown`.

    Sample number `end` is the end of the window.
    """

    def __init__(self, times_s: Floats, states: Floats, end: int, a_m: float, flown: Floats) -> None:
        self.times_s = times_s
        self.states = states
        self.arrival = states[end]
        self.rate_radps = mean_motion(a_m)
        effects = self.effects(flown)
        self._unplanned = self.coordinates(self.arrival) - effects.sum(axis=0)
        self._flown_burns = flown
        self._flown_effects = effects
        self._all_samples = np.arange(len(times_s))

    @abstractmethod
    def coordinates(self, state: Floats) -> Floats:
        """The scaled elements of a state at the end of the window. Effects are differences of these."""

    @abstractmethod
    def responses(self, times_s: Floats) -> Floats:
        """The displacement [time, 3, 6] at each time for a unit of each effect."""

    @abstractmethod
    def state_response(self, time_s: float) -> Floats:
        """The change [6, 6] of position and velocity at one of `times_s` for a unit of each effect."""

    @abstractmethod
    def inputs(self, centres_s: Floats, durations_s: Floats) -> Floats:
        """The effect [burn, 3, 6] of 1 m/s along each GCRF axis, spread over each burn's duration."""

    @abstractmethod
    def displaced_by(self, samples: Ints, totals: Floats) -> Floats:
        """Positions at these of `times_s`, after burns whose effects exceed the flown ones' by `totals`."""

    def required(self, target: Floats) -> Floats:
        """The total effect that planned burns must have to end at this state."""
        return np.asarray(self.coordinates(target) - self._unplanned)

    def states_at(self, times_s: Floats) -> Floats:
        return _states_between(self.times_s, self.states, np.ascontiguousarray(times_s))

    def local_inputs(self, times_s: Floats) -> Floats:
        """The effect [time, 3, 6] of an impulse of 1 m/s along each RTN axis."""
        return np.asarray(rtn_axes(self.states_at(times_s)) @ self.inputs(times_s, np.zeros(len(times_s))))

    def inputs_in(self, frame: float, centres_s: Floats, durations_s: Floats) -> Floats:
        """As `inputs`, along the axes of a burn's frame."""
        if frame == GCRF:
            return self.inputs(centres_s, durations_s)
        if durations_s.max(initial=0.0) * self.rate_radps < _IMPULSIVE_RAD:
            return self.local_inputs(centres_s)
        if frame == RTN:
            return along_arcs(self.local_inputs, centres_s, durations_s)
        return np.asarray(rtn_axes(self.states_at(centres_s)) @ self.inputs(centres_s, durations_s))

    def burn_inputs(self, burns: Floats) -> Floats:
        durations_s = burns[:, DURATION].copy()
        frames = burns[:, FRAME]
        centres_s = burns[:, START] + durations_s / 2
        if not frames.any():
            return self.inputs(centres_s, durations_s)
        inputs = np.empty((len(burns), 3, 6))
        for frame in np.unique(frames).tolist():
            in_frame = frames == frame
            inputs[in_frame] = self.inputs_in(frame, centres_s[in_frame], durations_s[in_frame])
        return inputs

    def effects(self, burns: Floats) -> Floats:
        if not len(burns):
            return np.empty((0, 6))
        return np.asarray((burns[:, None, DV] @ self.burn_inputs(burns))[:, 0])

    def running_effects(self, burns: Floats, effects: Floats, *, less_flown: bool = True) -> Floats:
        """The total effect [time, 6] that the burns have had by each time; if `less_flown`, minus the flown burns'."""
        steps = np.zeros((len(self.times_s), 6))
        if less_flown:
            _add_running_effects(self.times_s, self._flown_burns, self._flown_effects, -1.0, steps)
        _add_running_effects(self.times_s, burns, effects, 1.0, steps)
        return _accumulated(steps)

    def positions(self, burns: Floats, effects: Floats) -> Floats:
        """The path [time, 3] with these planned burns in place of the flown ones."""
        return self.displaced_by(self._all_samples, self.running_effects(burns, effects))

    def coasting_positions(self) -> Floats:
        """The path with no planned burn."""
        return self.positions(no_burns(), np.empty((0, 6)))

    def positions_after(self, time_s: float, effect: Floats) -> Floats:
        """The path if the whole of an effect arrives at one time."""
        instant = np.zeros((1, BURN_COLUMNS))
        instant[0, START] = time_s
        return self.positions(instant, effect[None])


@kernel
def _accumulated(steps: Floats) -> Floats:
    for k in range(1, len(steps)):
        for column in range(6):
            steps[k, column] += steps[k - 1, column]
    return steps


def along_arcs(at_times: Callable[[Floats], Floats], centres_s: Floats, durations_s: Floats) -> Floats:
    """The mean of inputs over each span, by Gauss-Legendre quadrature."""
    times_s = centres_s + _GAUSS_POINTS[:, None] * durations_s
    return np.asarray(_GAUSS_WEIGHTS @ at_times(times_s.ravel()).reshape(3, -1)).reshape(-1, 3, 6)
