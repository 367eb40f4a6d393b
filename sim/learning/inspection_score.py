"""Scores a benchmark plan from its burns alone, by numerical integration. It shares nothing with the planners."""

import math
from itertools import combinations

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.constants import EARTH_RADIUS
from messages.codec import Body
from messages.swarm.inspection import spiral

_MU, _STEP_S, _OBLIQUITY_RAD = 3.986004418e14, 5.0, math.radians(23.44)


@kernel
def _rates(state: Floats, e: float, k: float) -> Floats:
    """Of the relative state and the true anomaly."""
    x, y, z, vx, vy, vz, anomaly = state
    rho = 1 + e * math.cos(anomaly)
    turn, pull, speeding = k * rho**2, k * k * rho**3, -2 * k * k * rho**3 * e * math.sin(anomaly)
    radial = 2 * turn * vy + speeding * y + (turn**2 + 2 * pull) * x
    return np.array([vx, vy, vz, radial, -2 * turn * vx - speeding * x + (turn**2 - pull) * y, -pull * z, turn])


@kernel
def integrated(first: Floats, kicks: Floats, e: float, k: float) -> Floats:
    """By Runge-Kutta, with a row of `kicks` before each step."""
    states, h = np.empty((len(kicks) + 1, 7)), _STEP_S
    states[0] = first
    for step in range(len(kicks)):
        state = states[step].copy()
        state[3:6] += kicks[step]
        a = _rates(state, e, k)
        b = _rates(state + h / 2 * a, e, k)
        c = _rates(state + h / 2 * b, e, k)
        states[step + 1] = state + h / 6 * (a + 2 * b + 2 * c + _rates(state + h * c, e, k))
    return states


def sun_and_light(request: Body, anomalies: Floats) -> tuple[Floats, Floats]:
    orbit, longitude = request["object"]["keplerian"], math.radians(request["sun_longitude_deg"])
    i, node, u = (
        math.radians(orbit["i_deg"]),
        math.radians(orbit["raan_deg"]),
        math.radians(orbit["argp_deg"]) + anomalies,
    )
    x, y, z = math.cos(longitude), *(math.sin(longitude) * f(_OBLIQUITY_RAD) for f in (math.cos, math.sin))
    x, y = x * math.cos(node) + y * math.sin(node), y * math.cos(node) - x * math.sin(node)
    y, z = y * math.cos(i) + z * math.sin(i), z * math.cos(i) - y * math.sin(i)
    up, radii = (
        x * np.cos(u) + y * np.sin(u),
        orbit["a_m"] * (1 - orbit["e"] ** 2) / (1 + orbit["e"] * np.cos(anomalies)),
    )
    light = (up >= 0) | (radii**2 * (1 - up**2) >= EARTH_RADIUS**2)
    return np.column_stack([up, y * np.cos(u) - x * np.sin(u), np.full(len(u), z)]), light.astype(float)


def least_on_chords(path: Floats) -> float:
    steps = np.diff(path, axis=0)
    shares = (-(path[:-1] * steps).sum(axis=1) / (steps**2).sum(axis=1).clip(1e-300)).clip(0, 1)
    return float(np.linalg.norm(path[:-1] + shares[:, None] * steps, axis=1).min(initial=np.linalg.norm(path[0])))


def _flown(request: Body, inspector: Body, burns: list[Body], steps: int) -> tuple[Floats, Floats]:
    orbit, kicks = request["object"]["keplerian"], np.zeros((steps, 3))
    for burn in burns:
        if (step := burn["start_s"] / _STEP_S) % 1:
            raise ValueError("a burn lies between the instants at which a plan is tested")
        kicks[int(step) : int(step) + 1] += burn["dv_rtn_mps"]
    first = [*inspector["position_rtn_m"], *inspector["velocity_rtn_mps"], math.radians(orbit["true_anomaly_deg"])]
    rate = math.sqrt(_MU / (orbit["a_m"] * (1 - orbit["e"] ** 2)) ** 3)
    return integrated(np.array(first, dtype=float), kicks, float(orbit["e"]), rate), np.linalg.norm(kicks, axis=1)


def score(request: Body, burns: list[list[Body]], until_s: float) -> Body:
    """Of each inspector's burns, under the published limits. It looks a minute past `until_s`."""
    period_s = math.tau * math.sqrt(request["object"]["keplerian"]["a_m"] ** 3 / _MU)
    turn, last = math.ceil(period_s / _STEP_S), int(min(until_s + 60, 10 * period_s) / _STEP_S)
    flights = [_flown(request, *pair, max(turn, last)) for pair in zip(request["inspectors"], burns, strict=True)]
    (suns, light), normals = sun_and_light(request, flights[0][0][:, 6]), np.array(spiral(100))
    lit, seen = light[:, None] * (suns @ normals.T) > 0.5, np.zeros((last + 1, 100), bool)
    for states, _ in flights:
        facing = states[: last + 1, :3] @ normals.T
        ranges = np.sqrt((states[: last + 1, :3] ** 2).sum(axis=1)[:, None] - 2 * facing + 1)
        seen |= lit[: last + 1] & (ranges < 250) & (facing - 1 > math.cos(math.radians(30)) * ranges)
    counted = lit[:turn].any(axis=0)
    counts = np.logical_or.accumulate(seen[:, counted]).sum(axis=1)
    complete = counts[-1] >= (needed := (9 * counted.sum() + 9) // 10)
    end = int(np.searchsorted(counts, needed)) if complete else min(int(until_s / _STEP_S), last)
    paths, sizes = [states[: end + 1, :3] for states, _ in flights], [own[:end] for _, own in flights]
    margin_m, range_m = min(map(least_on_chords, paths)) - 4, float(np.linalg.norm(paths, axis=2).max())
    apart_m = min((least_on_chords(a - b) for a, b in combinations(paths, 2)), default=math.inf)
    allowed = all(
        own.max(initial=0) <= 1 and own.sum() <= 10 and (np.diff(np.flatnonzero(own)) >= 2).all() for own in sizes
    )
    return {
        "success": bool(complete and allowed and margin_m >= 0 and range_m <= 1000 and apart_m >= 10),
        "lit": int(counted.sum()),
        "seen": int(counts[end]),
        "dv_mps": float(np.sum(sizes)),
        "duration_s": end * _STEP_S,
        "orbits": end * _STEP_S / period_s,
        "margin_m": margin_m,
        "range_m": range_m,
        "apart_m": apart_m,
    }
