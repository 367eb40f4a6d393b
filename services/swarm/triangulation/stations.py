"""The model-based controller: each agent flies to its station, which is a clock angle on a cone about the Sun line."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.attitude import shortest_rotation
from astro.compiled import kernel
from astro.relative.hill import departure_velocity
from astro.vectors import Vector, combine, cross, dot, norm, scale, subtract, unit, vector
from services.swarm.triangulation.observation import STATION_M, outward

_CONE_RAD = math.radians(55.0)
_PAIR_CONE_RAD = math.radians(45.0)  # which sets two agents' lines of sight at right angles
# An agent on the far side from the Sun goes around the target, by so much at a time.
_FAR_SIDE_RAD = math.radians(120)
_DETOUR_RAD = math.radians(50)
_MAX_CLOCK_CHANGE_RAD = 1.0
_REPULSION_RANGE_M = 1000.0
_LONGEST_HORIZON_STEPS = 240
_LONGEST_HORIZON_RAD = 2.0  # half an orbit is singular, which matters only far below the geostationary


class Gains(NamedTuple):
    max_speed_mps: float
    shortest_horizon_steps: int
    dead_band_mps: float
    repulsion_mps: float


GAINS = {"mpc": Gains(8.0, 20, 0.07, 2.0), "mpc_fuel": Gains(1.5, 90, 0.12, 0.5)}


class Timing(NamedTuple):
    mean_motion: float
    sun_rate: float  # the rate at which the Sun's azimuth in RTN decreases
    step_s: float


@kernel
def _clock_axes(sun: Vector) -> tuple[Vector, Vector]:
    first, _ = shortest_rotation((0.0, 0.0, 1.0), sun)
    return first, cross(sun, first)


@kernel
def _on_cone(sun: Vector, cone: float, clock: float) -> Vector:
    first, second = _clock_axes(sun)
    return combine(math.cos(cone), sun, math.sin(cone), combine(math.cos(clock), first, math.sin(clock), second))


@kernel
def _clock_angle(sun: Vector, offset: Vector) -> float:
    first, second = _clock_axes(sun)
    return math.atan2(dot(offset, second), dot(offset, first))


@kernel
def assign(agents: Floats, target: Floats, sun: Vector, stations: Floats) -> None:
    """Assign evenly spaced clock angles as stations, in the agents' present order and as near them as possible."""
    count = len(agents)
    angles = np.empty(count)
    for i in range(count):
        angles[i] = _clock_angle(sun, subtract(vector(agents[i], 0), vector(target, 0)))
    sum_cos = sum_sin = 0.0
    for i in range(count):
        stations[i] = 0.0
        for j in range(count):
            if angles[j] < angles[i] or (angles[j] == angles[i] and j < i):
                stations[i] += math.tau / count
        sum_cos += math.cos(angles[i] - stations[i])
        sum_sin += math.sin(angles[i] - stations[i])
    if math.hypot(sum_cos, sum_sin) >= 1e-6:  # turn the pattern by the circular mean of the differences
        for i in range(count):
            stations[i] += math.atan2(sum_sin, sum_cos)


@kernel
def _aim_point(offset: Vector, direction: Vector, sun: Vector, cone: float, station: float) -> Vector:
    """The station, or a point on the way around the target to it."""
    sun_angle = math.acos(min(max(dot(direction, sun), -1.0), 1.0))
    clock = _clock_angle(sun, offset)
    if sun_angle > _FAR_SIDE_RAD:
        return scale(max(STATION_M, 0.7 * norm(offset)), _on_cone(sun, sun_angle - _DETOUR_RAD, clock))
    clock_error = (station - clock + math.pi) % math.tau - math.pi
    clock += min(max(clock_error, -_MAX_CLOCK_CHANGE_RAD), _MAX_CLOCK_CHANGE_RAD)
    return scale(STATION_M, _on_cone(sun, cone, clock))


@kernel
def _transfer_velocity(offset: Vector, aim: Vector, gains: Gains, timing: Timing) -> Vector:
    """The velocity that leads to where the aim point will be, as it turns with the Sun.

    The speed falls with the square root of the distance, so that the agent can brake.
    """
    distance_m = max(norm(subtract(aim, offset)), 1e-9)
    speed_mps = min(gains.max_speed_mps, math.sqrt(0.001 * distance_m))
    steps = math.ceil(distance_m / speed_mps / timing.step_s)
    steps = min(max(steps, gains.shortest_horizon_steps), _LONGEST_HORIZON_STEPS)
    horizon_s = min(steps * timing.step_s, _LONGEST_HORIZON_RAD / timing.mean_motion)
    sin, cos = math.sin(timing.sun_rate * horizon_s), math.cos(timing.sun_rate * horizon_s)
    future_aim = cos * aim[0] + sin * aim[1], cos * aim[1] - sin * aim[0], aim[2]
    return departure_velocity(offset, future_aim, timing.mean_motion, horizon_s)


@kernel
def steer(
    agents: Floats, target: Floats, sun: Vector, stations: Floats, gains: Gains, timing: Timing, actions: Floats
) -> None:
    cone = _PAIR_CONE_RAD if len(agents) == 2 else _CONE_RAD
    for i in range(len(agents)):
        offset = subtract(vector(agents[i], 0), vector(target, 0))
        aim = _aim_point(offset, outward(agents, i, target), sun, cone, stations[i])
        wanted = _transfer_velocity(offset, aim, gains, timing)
        for j in range(len(agents)):
            away = subtract(vector(agents[i], 0), vector(agents[j], 0))
            distance_m = norm(away)
            if j != i and distance_m < _REPULSION_RANGE_M:
                if distance_m < 1.0:  # agents that coincide part towards their stations
                    away = subtract(_on_cone(sun, cone, stations[i]), _on_cone(sun, cone, stations[j]))
                repulsion_mps = gains.repulsion_mps * (1.0 - distance_m / _REPULSION_RANGE_M)
                wanted = combine(1.0, wanted, repulsion_mps, unit(away))
        for axis in range(3):
            error_mps = wanted[axis] - agents[i, 3 + axis] + target[3 + axis]
            actions[i, axis] = math.copysign(1.0, error_mps) if abs(error_mps) > gains.dead_band_mps else 0.0
