"""The model-based controller: each agent makes for its own station on a cone about the Sun line."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.attitude import arc
from astro.compiled import kernel
from astro.relative.hill import departure_velocity
from astro.vectors import Vector, combine, cross, dot, norm, scale, subtract, unit, vector
from services.swarm.triangulation.observation import STATION_M, outward

_FAR_SIDE_RAD, _SWING_RAD, _NEIGHBOURLY_M, _LONGEST_STEPS = math.radians(120), math.radians(50), 1000.0, 240


class Temper(NamedTuple):
    fastest_mps: float
    shortest_steps: int
    dead_band_mps: float
    push_mps: float


TEMPERS = {"mpc": Temper(8.0, 20, 0.07, 2.0), "mpc_fuel": Temper(1.5, 90, 0.12, 0.5)}


class Clock(NamedTuple):
    mean_motion: float
    sun_rate: float  # at which its azimuth falls
    step_s: float


@kernel
def _dial(sun: Vector) -> tuple[Vector, Vector]:
    first, _ = arc((0.0, 0.0, 1.0), sun)
    return first, cross(sun, first)


@kernel
def _on_cone(sun: Vector, phase: float, clock: float) -> Vector:
    first, second = _dial(sun)
    return combine(math.cos(phase), sun, math.sin(phase), combine(math.cos(clock), first, math.sin(clock), second))


@kernel
def _clock_angle(sun: Vector, away: Vector) -> float:
    first, second = _dial(sun)
    return math.atan2(dot(away, second), dot(away, first))


@kernel
def assign(agents: Floats, target: Floats, sun: Vector, stations: Floats) -> None:
    """Evenly spaced clock angles, in the order in which the agents lie and as near to them as can be."""
    count, angles, x, y = len(agents), np.empty(len(agents)), 0.0, 0.0
    for i in range(count):
        angles[i] = _clock_angle(sun, subtract(vector(agents[i], 0), vector(target, 0)))
    for i in range(count):
        stations[i] = 0.0
        for j in range(count):
            stations[i] += math.tau / count if angles[j] < angles[i] or (angles[j] == angles[i] and j < i) else 0.0
        x, y = x + math.cos(angles[i] - stations[i]), y + math.sin(angles[i] - stations[i])
    for i in range(count):
        stations[i] += math.atan2(y, x) if math.hypot(x, y) >= 1e-6 else 0.0


@kernel
def _wanted_velocity(
    away: Vector, line: Vector, sun: Vector, cone: float, station: float, temper: Temper, clock: Clock
) -> Vector:
    phase, angle, distance = math.acos(min(max(dot(line, sun), -1.0), 1.0)), _clock_angle(sun, away), STATION_M
    if phase > _FAR_SIDE_RAD:
        distance, phase = max(STATION_M, 0.7 * norm(away)), phase - _SWING_RAD
    else:
        phase, angle = cone, angle + min(max((station - angle + math.pi) % math.tau - math.pi, -1.0), 1.0)
    aim = scale(distance, _on_cone(sun, phase, angle))
    gap = max(norm(subtract(aim, away)), 1e-9)
    steps = math.ceil(gap / min(temper.fastest_mps, math.sqrt(0.001 * gap)) / clock.step_s)
    # Half an orbit is singular, which matters only in orbits far below the geostationary.
    horizon_s = min(min(max(steps, temper.shortest_steps), _LONGEST_STEPS) * clock.step_s, 2.0 / clock.mean_motion)
    sin, cos = math.sin(clock.sun_rate * horizon_s), math.cos(clock.sun_rate * horizon_s)
    return departure_velocity(
        away, (cos * aim[0] + sin * aim[1], cos * aim[1] - sin * aim[0], aim[2]), clock.mean_motion, horizon_s
    )


@kernel
def steer(
    agents: Floats, target: Floats, sun: Vector, stations: Floats, temper: Temper, clock: Clock, actions: Floats
) -> None:
    cone = math.radians(45.0 if len(agents) == 2 else 55.0)
    for i in range(len(agents)):
        away = subtract(vector(agents[i], 0), vector(target, 0))
        wanted = _wanted_velocity(away, outward(agents, i, target), sun, cone, stations[i], temper, clock)
        for j in range(len(agents)):
            apart = subtract(vector(agents[i], 0), vector(agents[j], 0))
            distance = norm(apart)
            if j != i and distance < _NEIGHBOURLY_M:
                apart = (
                    apart
                    if distance >= 1.0
                    else subtract(_on_cone(sun, cone, stations[i]), _on_cone(sun, cone, stations[j]))
                )
                wanted = combine(1.0, wanted, temper.push_mps * (1.0 - distance / _NEIGHBOURLY_M), unit(apart))
        for axis in range(3):
            lack = wanted[axis] - agents[i, 3 + axis] + target[3 + axis]
            actions[i, axis] = math.copysign(1.0, lack) if abs(lack) > temper.dead_band_mps else 0.0
