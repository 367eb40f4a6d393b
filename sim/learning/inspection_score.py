"""Scores a benchmark plan from its burns alone, by numerical integration. It shares nothing with the planners."""

import math
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.compiled import kernel
from astro.constants import EARTH_RADIUS
from messages.codec import Body
from messages.swarm.inspection import spiral

# The benchmark's definition, restated so that an error in the planners' copy would show.
_MU = 3.986004418e14
_OBLIQUITY_RAD = math.radians(23.44)
_STEP_S = 5.0
_LONGEST_ORBITS = 10
_POINTS = 100  # on a sphere of radius 1 m
_SUN_COS = 0.5
_VIEW_COS = math.cos(math.radians(30))
_CAMERA_RANGE_M = 250
_KEEP_OUT_M = 4
_MAX_RANGE_M = 1000
_SEPARATION_M = 10
_MAX_BURN_MPS = 1
_FUEL_MPS = 10
_MIN_STEPS_BETWEEN_BURNS = 2

_ANOMALY = 6  # the column of a state, after the relative position and velocity


@kernel
def _derivative(state: Floats, e: float, rate: float) -> Floats:
    """The linear equations of relative motion about an ellipse. `rate` is √(μ/p³)."""
    x, y, z, vx, vy, vz, anomaly = state
    rho = 1 + e * math.cos(anomaly)
    anomaly_rate = rate * rho**2
    anomaly_acceleration = -2 * rate * rate * rho**3 * e * math.sin(anomaly)
    gravity_gradient = rate * rate * rho**3  # μ/r³
    ax = 2 * anomaly_rate * vy + anomaly_acceleration * y + (anomaly_rate**2 + 2 * gravity_gradient) * x
    ay = -2 * anomaly_rate * vx - anomaly_acceleration * x + (anomaly_rate**2 - gravity_gradient) * y
    return np.array([vx, vy, vz, ax, ay, -gravity_gradient * z, anomaly_rate])


@kernel
def integrated(first: Floats, impulses: Floats, e: float, rate: float) -> Floats:
    """Integrate the relative motion by Runge-Kutta, applying a row of `impulses` before each step."""
    h = _STEP_S
    states = np.empty((len(impulses) + 1, 7))
    states[0] = first
    for step in range(len(impulses)):
        state = states[step].copy()
        state[3:6] += impulses[step]
        k1 = _derivative(state, e, rate)
        k2 = _derivative(state + h / 2 * k1, e, rate)
        k3 = _derivative(state + h / 2 * k2, e, rate)
        k4 = _derivative(state + h * k3, e, rate)
        states[step + 1] = state + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return states


def _sun_and_light(request: Body, anomalies: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """The Sun's direction in RTN, and whether the object is outside the Earth's cylindrical shadow."""
    orbit = request["object"]["keplerian"]
    longitude = math.radians(request["sun_longitude_deg"])
    inclination = math.radians(orbit["i_deg"])
    node = math.radians(orbit["raan_deg"])
    latitudes = math.radians(orbit["argp_deg"]) + anomalies
    x = math.cos(longitude)
    y = math.sin(longitude) * math.cos(_OBLIQUITY_RAD)
    z = math.sin(longitude) * math.sin(_OBLIQUITY_RAD)
    x, y = x * math.cos(node) + y * math.sin(node), y * math.cos(node) - x * math.sin(node)
    y, z = y * math.cos(inclination) + z * math.sin(inclination), z * math.cos(inclination) - y * math.sin(inclination)
    radial = x * np.cos(latitudes) + y * np.sin(latitudes)
    along = y * np.cos(latitudes) - x * np.sin(latitudes)
    radii_m = orbit["a_m"] * (1 - orbit["e"] ** 2) / (1 + orbit["e"] * np.cos(anomalies))
    in_sunlight = (radial >= 0) | (radii_m**2 * (1 - radial**2) >= EARTH_RADIUS**2)
    return np.column_stack([radial, along, np.full(len(latitudes), z)]), in_sunlight


def least_on_chords(path: Floats) -> float:
    """The least distance from the origin along the chords."""
    chords = np.diff(path, axis=0)
    shares = (-(path[:-1] * chords).sum(axis=1) / (chords**2).sum(axis=1).clip(1e-300)).clip(0, 1)
    nearest = path[:-1] + shares[:, None] * chords
    return float(np.linalg.norm(nearest, axis=1).min(initial=np.linalg.norm(path[0])))


def _impulses(burns: list[Body], steps: int) -> Floats:
    impulses = np.zeros((steps, 3))
    for burn in burns:
        step = burn["start_s"] / _STEP_S
        if step % 1:
            raise ValueError("a burn lies between the instants at which a plan is tested")
        if step < steps:
            impulses[int(step)] += burn["dv_rtn_mps"]
    return impulses


def _fly(orbit: Body, inspector: Body, impulses: Floats) -> Floats:
    first = [*inspector["position_rtn_m"], *inspector["velocity_rtn_mps"], math.radians(orbit["true_anomaly_deg"])]
    rate = math.sqrt(_MU / (orbit["a_m"] * (1 - orbit["e"] ** 2)) ** 3)
    return integrated(np.array(first, dtype=float), impulses, float(orbit["e"]), rate)


def _in_view(positions: Floats, normals: Floats) -> NDArray[np.bool_]:
    """Whether the camera sees each point at each step, [step, point]. On a unit sphere a point is its own normal."""
    along_normals = positions @ normals.T
    ranges_m = np.sqrt((positions**2).sum(axis=1)[:, None] - 2 * along_normals + 1)
    return np.asarray((ranges_m < _CAMERA_RANGE_M) & (along_normals - 1 > _VIEW_COS * ranges_m))


def _burns_are_allowed(sizes_mps: Floats) -> bool:
    are_spaced = (np.diff(np.flatnonzero(sizes_mps)) >= _MIN_STEPS_BETWEEN_BURNS).all()
    return bool(sizes_mps.max(initial=0) <= _MAX_BURN_MPS and sizes_mps.sum() <= _FUEL_MPS and are_spaced)


def score(request: Body, burns: list[list[Body]], until_s: float) -> Body:
    """Score the inspectors' burns under the published limits, looking a minute past `until_s`."""
    orbit = request["object"]["keplerian"]
    period_s = math.tau * math.sqrt(orbit["a_m"] ** 3 / _MU)
    orbit_steps = math.ceil(period_s / _STEP_S)
    last = int(min(until_s + 60, _LONGEST_ORBITS * period_s) / _STEP_S)
    impulses = [_impulses(inspector_burns, max(orbit_steps, last)) for inspector_burns in burns]
    flights = [_fly(orbit, *pair) for pair in zip(request["inspectors"], impulses, strict=True)]

    normals = np.array(spiral(_POINTS))
    suns, in_sunlight = _sun_and_light(request, flights[0][:, _ANOMALY])
    lit = in_sunlight[:, None] & (suns @ normals.T > _SUN_COS)
    seen = np.zeros((last + 1, _POINTS), bool)
    for states in flights:
        seen |= lit[: last + 1] & _in_view(states[: last + 1, :3], normals)
    counted = lit[:orbit_steps].any(axis=0)
    seen_counts = np.logical_or.accumulate(seen[:, counted]).sum(axis=1)
    needed = (9 * counted.sum() + 9) // 10  # 90%, rounded up
    complete = seen_counts[-1] >= needed
    end = int(np.searchsorted(seen_counts, needed)) if complete else min(int(until_s / _STEP_S), last)

    paths = [states[: end + 1, :3] for states in flights]
    sizes_mps = [np.linalg.norm(rows[:end], axis=1) for rows in impulses]
    margin_m = min(map(least_on_chords, paths)) - _KEEP_OUT_M
    range_m = float(np.linalg.norm(paths, axis=2).max())
    apart_m = min((least_on_chords(first - second) for first, second in combinations(paths, 2)), default=math.inf)
    is_safe = margin_m >= 0 and range_m <= _MAX_RANGE_M and apart_m >= _SEPARATION_M
    return {
        "success": bool(complete and is_safe and all(map(_burns_are_allowed, sizes_mps))),
        "lit": int(counted.sum()),
        "seen": int(seen_counts[end]),
        "dv_mps": float(np.sum(sizes_mps)),
        "duration_s": end * _STEP_S,
        "orbits": end * _STEP_S / period_s,
        "margin_m": margin_m,
        "range_m": range_m,
        "apart_m": apart_m,
    }
