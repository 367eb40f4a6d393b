"""The linear model of a long plan: mean equinoctial elements under the secular effects of J2 and drag.

The variational equations lose their accuracy over hundreds of orbits, and these do not. The elements are taken in axes
that precess with the flown orbit's plane, so no orbit is singular. Those axes and the transition matrix are kept at
about one node an orbit; what changes within an orbit comes from two-body partials at the flown state.
"""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.constants import EARTH_RADIUS, GRAVITY_RADIUS, MU_EARTH
from astro.orbits.elements import eccentricity_vector, mean_motion, semi_major_axis
from astro.propagation.propagator import Propagator
from astro.propagation.trajectory import Trajectories, interval
from astro.relative.mean_elements import remove_short_period
from astro.relative.roe import ReferenceOrbit
from astro.time_frames.frames import rtn_axes
from astro.vectors import Vector, combine, cross, dot, put, put_at, scale, unit, vector, vector_at
from services.maneuver.linear.model import Diverged, LinearModel, along_arcs, displaced, scaled_elements

# A node's row: the two axes in the mean plane, the pole in those axes and the normal, a, and the eccentricity vector.
_F = 0
_G = 3
_POLE = 6
_A = 9
_EX = 10
_EY = 11
_COLUMNS = 12
# The thermosphere's scale height at moderate solar activity, to about 20%, as a straight line in altitude.
_SCALE_HEIGHT_M = 30e3
_SCALE_HEIGHT_SLOPE = 0.07
_DIFFERENCE_RAD = 1e-3  # of the orbit: the step of the central difference that gives velocities


class _Nodes(NamedTuple):
    times_s: Floats
    orbits: Floats
    from_effect: Floats  # [node, element, effect]
    to_effect: Floats
    a_m: float  # at the end of the window
    j2: float


@kernel
def _precession_radps(mean: Floats, pole: Vector, j2: float) -> float:
    r = vector(mean, 0)
    v = vector(mean, 3)
    momentum = cross(r, v)
    oblate = j2 * (GRAVITY_RADIUS * MU_EARTH / dot(momentum, momentum)) ** 2
    return -1.5 * oblate * mean_motion(semi_major_axis(r, v)) * dot(unit(momentum), pole)


@kernel
def _mean_orbits(times: Floats, states: Floats, first_axis: Vector, pole: Vector, j2: float) -> Floats:
    """The mean orbit's row at each node, in axes that precess from the first node's. Time may run either way."""
    rows = np.empty((len(times), _COLUMNS))
    f = first_axis
    for k in range(len(times)):
        mean = remove_short_period(states[k], pole, j2)
        r = vector(mean, 0)
        v = vector(mean, 3)
        angle = _precession_radps(mean, pole, j2) * (times[k] - times[max(k - 1, 0)])
        turned = combine(math.cos(angle), f, math.sin(angle), cross(pole, f))
        f = combine(1.0, turned, dot(f, pole) * (1.0 - math.cos(angle)), pole)
        normal = unit(cross(r, v))
        eccentricity = eccentricity_vector(r, v)
        g = unit(cross(normal, f))
        f = cross(g, normal)
        put_at(rows, k, _F, f)
        put_at(rows, k, _G, g)
        put_at(rows, k, _POLE, (dot(pole, f), dot(pole, g), dot(pole, normal)))
        put_at(rows, k, _A, (semi_major_axis(r, v), dot(eccentricity, f), dot(eccentricity, g)))
    return rows


def _rates(orbits: Floats, a_end_m: float, j2: float, sink_mps: float) -> Floats:
    """The Jacobian [node, 6, 6] of the elements' rates with respect to the elements."""
    px, py, cos_i, a, ex, ey = orbits[:, _POLE:].T[:, :, None]
    energy, d_ex, d_ey, d_ix, d_iy, _ = np.eye(6)
    n = np.sqrt(MU_EARTH / a**3)
    eta = np.sqrt(1 - ex**2 - ey**2)
    d_axis = a / a_end_m * energy
    d_cos = 2 * (px * d_iy - py * d_ix)
    d_e2 = 2 * (ex * d_ex + ey * d_ey)
    oblate = 0.75 * j2 * n * (GRAVITY_RADIUS / (a * eta**2)) ** 2
    d_oblate = oblate * (2 * d_e2 / eta**2 - 3.5 * d_axis)
    perigee = oblate * (5 * cos_i**2 - 1)
    d_node = -2 * (d_oblate * cos_i + oblate * d_cos)
    d_apse = d_oblate * (5 * cos_i**2 - 1) + 10 * oblate * cos_i * d_cos + cos_i * d_node
    d_anomaly = (3 * cos_i**2 - 1) * (eta * d_oblate - oblate * d_e2 / (2 * eta)) + 6 * oblate * eta * cos_i * d_cos
    scale_height_m = _SCALE_HEIGHT_M + _SCALE_HEIGHT_SLOPE * (a - EARTH_RADIUS)
    d_energy = sink_mps / scale_height_m * energy  # a lower orbit sinks faster
    rows = [d_energy, -perigee * d_ey - ey * d_apse, perigee * d_ex + ex * d_apse, px * d_node / 2, py * d_node / 2]
    return np.stack([*rows, d_anomaly + d_apse - 1.5 * n * d_axis], axis=1)


def _transitions(times_s: Floats, rates: Floats) -> Floats:
    """The transition matrices from the first node to each, by a third-order series for each step's exponential."""
    steps = (rates[1:] + rates[:-1]) / 2 * np.diff(times_s)[:, None, None]
    steps = np.eye(6) + steps @ (np.eye(6) + steps @ (np.eye(6) / 2 + steps / 6))
    return np.array(list(accumulate(steps, lambda total, step: step @ total, initial=np.eye(6))))


@kernel
def _locate(nodes: _Nodes, t: float, orbit: Floats) -> tuple[int, float]:
    """Interpolate the mean orbit. Returns the node before, and the share of the way to the next."""
    k = interval(nodes.times_s, t, False)
    u = (t - nodes.times_s[k]) / (nodes.times_s[k + 1] - nodes.times_s[k])
    for column in range(_COLUMNS):
        orbit[column] = (1.0 - u) * nodes.orbits[k, column] + u * nodes.orbits[k + 1, column]
    return k, u


@kernel
def _element_changes(nodes: _Nodes, orbit: Floats, r: Vector, v: Vector, dv: Vector, changes: Floats) -> None:
    """Gauss's equations for an impulse."""
    f = vector(orbit, _F)
    g = vector(orbit, _G)
    a, ex, ey = vector(orbit, _A)
    px, py, cos_i = vector(orbit, _POLE)
    momentum = cross(r, v)
    eta = math.sqrt(1.0 - ex * ex - ey * ey)
    shift = combine(1.0, combine(2.0 * dot(v, dv), r, -dot(r, dv), v), -dot(r, v), dv)
    d_ex = dot(shift, f) / MU_EARTH
    d_ey = dot(shift, g) / MU_EARTH
    tilt = 0.5 * dot(momentum, dv) / dot(momentum, momentum)
    d_ix = tilt * dot(r, f)
    d_iy = tilt * dot(r, g)
    # The mean semi-major axis is that of the energy less J2's mean share of it.
    oblate = nodes.j2 * (GRAVITY_RADIUS / a) ** 2 / eta**3
    energy = 2.0 * nodes.a_m * dot(v, dv) / MU_EARTH * (1.0 - 1.5 * oblate * (3.0 * cos_i * cos_i - 1.0))
    energy += 6.0 * oblate * cos_i * (px * d_iy - py * d_ix)
    longitude = (ex * d_ey - ey * d_ex) / (1.0 + eta) - 2.0 * dot(r, dv) / math.sqrt(MU_EARTH * a)
    put(changes, 0, (energy, d_ex, d_ey))
    put(changes, 3, (d_ix, d_iy, longitude))


@kernel
def _local_inputs(nodes: _Nodes, times: Floats, states: Floats) -> Floats:
    inputs = np.empty((len(times), 3, 6))
    orbit = np.empty(_COLUMNS)
    changes = np.empty((3, 6))
    for index in range(len(times)):
        k, u = _locate(nodes, times[index], orbit)
        r = vector_at(states, index, 0)
        v = vector_at(states, index, 3)
        up = unit(r)
        normal = unit(cross(r, v))
        for axis, dv in enumerate((up, cross(normal, up), normal)):
            _element_changes(nodes, orbit, r, v, dv, changes[axis])
        for effect in range(6):
            radial = along = across = 0.0
            for element in range(6):
                gain = (1.0 - u) * nodes.to_effect[k, effect, element] + u * nodes.to_effect[k + 1, effect, element]
                radial += gain * changes[0, element]
                along += gain * changes[1, element]
                across += gain * changes[2, element]
            inputs[index, 0, effect] = radial
            inputs[index, 1, effect] = along
            inputs[index, 2, effect] = across
    return inputs


@kernel
def _offset(nodes: _Nodes, orbit: Floats, r: Vector, v: Vector, changes: Floats) -> Vector:
    """The displacement for small changes of the elements (Broucke and Cefola 1972)."""
    f = vector(orbit, _F)
    g = vector(orbit, _G)
    a, ex, ey = vector(orbit, _A)
    n = mean_motion(a)
    eta = math.sqrt(1.0 - ex * ex - ey * ey)
    x = dot(r, f)
    y = dot(r, g)
    ahead = (changes[5] + (ey * changes[1] - ex * changes[2]) / (1.0 + eta)) / n
    turn = (dot(v, f) * changes[1] + dot(v, g) * changes[2]) / (n * a * eta)
    in_plane = combine(turn * y - a * changes[1], f, -turn * x - a * changes[2], g)
    out_of_plane = scale(2.0 * (changes[3] * y - changes[4] * x), cross(f, g))
    from_axis_and_longitude = combine(changes[0] * a / nodes.a_m, r, ahead, v)
    return combine(1.0, from_axis_and_longitude, 1.0, combine(1.0, in_plane, 1.0, out_of_plane))


@kernel
def _offsets(nodes: _Nodes, times: Floats, states: Floats, samples: Ints, effects: Floats, bent: bool) -> Floats:
    """The displacement for each row of effects; or, if `bent` with the orbit, the displaced position."""
    found = np.empty((len(samples), 3))
    orbit = np.empty(_COLUMNS)
    changes = np.empty(6)
    for row, sample in enumerate(samples):
        k, u = _locate(nodes, times[sample], orbit)
        for element in range(6):
            before = after = 0.0
            for effect in range(6):
                before += nodes.from_effect[k, element, effect] * effects[row, effect]
                after += nodes.from_effect[k + 1, element, effect] * effects[row, effect]
            changes[element] = (1.0 - u) * before + u * after
        r = vector_at(states, sample, 0)
        v = vector_at(states, sample, 3)
        offset = _offset(nodes, orbit, r, v, changes)
        put_at(found, row, 0, displaced(r, v, offset) if bent else offset)
    return found


class SecularModel(LinearModel):
    """The model about one satellite of `paths`, which flew the planned `burns` and sinks at `sink_mps` by drag."""

    def __init__(
        self, paths: Trajectories, satellite: int, burns: Floats, times_s: Floats, end_s: float,
        propagator: Propagator, sink_mps: float,
    ) -> None:  # fmt: skip
        states = paths.of(satellite, times_s, after_impulses=True)
        end = int(np.searchsorted(times_s, end_s))
        self._orbit = orbit = ReferenceOrbit(states[end], propagator.epoch + end_s, propagator.forces)
        if not (np.isfinite(states[-1]).all() and orbit.a_m > 0 and np.isfinite(orbit.period_s)):
            raise Diverged
        pole, j2 = propagator.gravity
        stride = max(int(orbit.period_s * len(times_s) / times_s[-1]), 1)

        def nodes_from_end(samples: Ints) -> tuple[Floats, Floats, Floats]:
            orbits = _mean_orbits(times_s[samples], states[samples], vector(orbit.axes[0], 0), pole, j2)
            return times_s[samples], orbits, _transitions(times_s[samples], _rates(orbits, orbit.a_m, j2, sink_mps))

        backward = nodes_from_end(np.union1d(np.arange(0, end, stride), end)[::-1])
        forward = nodes_from_end(np.union1d(np.arange(end, len(times_s), stride), len(times_s) - 1))
        nodes_s, orbits, transitions = (
            np.concatenate([before[:0:-1], after]) for before, after in zip(backward, forward, strict=True)
        )
        if not np.isfinite(transitions).all():
            raise Diverged
        from_effect = transitions / (orbit.a_m * mean_motion(orbit.a_m))
        self._nodes = _Nodes(nodes_s, orbits, from_effect, np.linalg.inv(from_effect), orbit.a_m, j2)
        super().__init__(times_s, states, end, orbit.a_m, burns)

    def coordinates(self, state: Floats) -> Floats:
        return scaled_elements(self._orbit.mean_elements(state), self._orbit.a_m)

    def responses(self, times_s: Floats) -> Floats:
        samples = np.repeat(np.arange(len(times_s)), 6)
        units = np.tile(np.eye(6), (len(times_s), 1))
        offsets = _offsets(self._nodes, np.ascontiguousarray(times_s), self.states_at(times_s), samples, units, False)
        return offsets.reshape(-1, 6, 3).mT

    def state_response(self, time_s: float) -> Floats:
        step_s = _DIFFERENCE_RAD / self.rate_radps
        before, now, after = self.responses(time_s + step_s * np.array([-1.0, 0.0, 1.0]))
        return np.vstack([now, (after - before) / (2 * step_s)])

    def local_inputs(self, times_s: Floats) -> Floats:
        return _local_inputs(self._nodes, np.ascontiguousarray(times_s), self.states_at(times_s))

    def _impulse_inputs(self, times_s: Floats) -> Floats:
        return np.asarray(rtn_axes(self.states_at(times_s)).mT @ self.local_inputs(times_s))

    def inputs(self, centres_s: Floats, durations_s: Floats) -> Floats:
        if not durations_s.any():
            return self._impulse_inputs(centres_s)
        return along_arcs(self._impulse_inputs, centres_s, durations_s)

    def displaced_by(self, samples: Ints, totals: Floats) -> Floats:
        return _offsets(self._nodes, self.times_s, self.states, samples, totals, True)
