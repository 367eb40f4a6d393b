"""Seeded jobs over days and weeks, each of which has a plan.

That plan, the witness, is a least-squares fit of Hill's equations on a comb of burns that keeps the rules. It owes
nothing to the planner. It is flown, and the job is to end where it ends, within limits that it kept.
"""

import math

import numpy as np

from astro.forces.shadow import sun_clearances_rad
from astro.propagation.spacecraft import AIMED, RTN, burn_rows
from astro.relative.roe import ReferenceOrbit
from bus.budget import Budget
from messages.maneuver.plan import PlanRequest
from messages.maneuver.tuning import ManeuverTuning
from services.maneuver.search.preparation import prepare
from services.maneuver.verification.flight import Flight
from services.maneuver.verification.verifier import Verdict
from tests.cases import BARE, MU

DAY = 86400.0
KINDS = ("dispenser", "ring", "trade", "spread", "colocation")
ELEMENTS = ("ae_m", "xd_m", "yd_m", "zmax_m", "beta_deg", "gamma_deg")
AXES = {"any": [0, 1, 2], "no_radial": [1, 2], "along_track": [1]}


def _places(kind, count, days, random):
    """For each module its xd, yd, ae·exp(iβ) and zmax·exp(i(β + γ)): at the start, on the way, and at the end."""
    k, turns = np.arange(count), np.exp(2j * np.pi * np.arange(count) / count)
    zero, size_m = np.zeros(count), random.uniform(1, 2) * max(1000, 250 * count)
    if kind == "dispenser":
        kick = random.normal(0, 150, (4, count))
        start = [0.2 * kick[0], 900.0 * (k - k.mean()), kick[1] + 1j * kick[2], kick[3] + 0j]
        return start, None, [zero, random.uniform(3e3, 1e4) * days**0.7 * (k - k.mean()), zero + 0j, zero + 0j]
    if kind == "spread":
        gap_m = min(random.uniform(0.3, 1) * 1.3e6 * days, 4e7) / count
        return (
            [zero, 3e3 * (k - k.mean()), zero + 0j, zero + 0j],
            None,
            [zero, gap_m * (k - k.mean()), zero + 0j, zero + 0j],
        )
    size_m *= 4 if kind == "colocation" else 1
    ring = [zero, zero, size_m * turns, size_m / 2 * turns]
    line = [zero, 2.5 * size_m * (k - k.mean()), zero + 0j, zero + 0j]
    if kind in ("ring", "colocation"):
        return line, line[1], ring
    order = random.permutation(count)
    return ring, line[1], [own[order] for own in ring]


def _random_rules(random, period_s, window_s):
    rules = {
        "steering": random.choice(["inertial", "rtn"]).item(),
        "isp_s": random.choice([70, 220, 1000, 2500]).item(),
    }
    rules["directions"] = random.choice(list(AXES), p=[0.5, 0.25, 0.25]).item()
    rules["burn_wait_s"] = random.choice([0, 60, 300]).item()
    if random.random() < 0.5:
        rules["max_duration_s"] = random.uniform(0.05, 0.25) * period_s
    if random.random() < 0.5:
        rules["duty"] = random.uniform(0.1, 0.6)
    rules["sunlit_only"] = bool(random.random() < 0.5)
    starts_s = np.arange(random.uniform(0, DAY), window_s, DAY / 2)[: 200 * (random.random() < 0.5)]
    return rules, [{"start_s": t, "end_s": t + random.uniform(0.3, 3) * 3600} for t in starts_s.tolist()]


def _comb(problem, index, rules, no_burn, lead_m, dense):
    """The centres of slots that keep the rules, and their length. `lead_m` says about where the module will be."""
    period_s, end_s = problem.period_s, problem.request.window.end_s
    pitch_s = period_s / 7 * (1.002 if dense else 3.002)
    length_s = min(period_s / 8, rules.get("max_duration_s", math.inf), pitch_s - rules["burn_wait_s"] - 1)
    length_s = 0.99 * min(length_s, rules.get("duty", 1) * period_s / math.ceil(period_s / pitch_s))
    centres_s = np.arange(problem.request.window.start_s + length_s, end_s - length_s, pitch_s)
    for span in no_burn:
        centres_s = centres_s[(centres_s + length_s / 2 < span["start_s"]) | (centres_s - length_s / 2 > span["end_s"])]
    if rules["sunlit_only"]:
        speed = np.linalg.norm(problem.initial[index, 3:])
        edges_s = (centres_s + np.linspace(-0.6, 0.6, 5)[:, None] * length_s).ravel()
        states = problem.coast.paths.of(
            len(problem.names), (edges_s + lead_m(edges_s) / speed).clip(0, problem.horizon_s)
        )
        lit = sun_clearances_rad(problem.propagator.epoch, edges_s, states) > 0.03
        centres_s = centres_s[lit.reshape(5, -1).all(axis=0)]
    return centres_s, length_s


def _hill_burns(centres_s, axes, n, end_s, start, lane_m, goal):
    """The least-squares Δv [burn, RTN] that reach the goal. With a lane, the ellipse changes only while in it."""
    turned = np.exp(-1j * n * centres_s)
    none = 0 * turned

    def changes(until_s):
        done = (centres_s < until_s)[:, None]
        return [
            done * np.column_stack(columns) / n
            for columns in (
                (none, none + 2, none),
                (none - 2, -3 * n * (until_s - centres_s) + none, none),
                (2j * turned, 4 * turned, none),
                (none, none, turned),
            )
        ]

    def wanted(place, time_s):
        return [
            place[0] - start[0],
            place[1] - start[1] + 1.5 * n * start[0] * time_s,
            place[2] - start[2],
            place[3] - start[3],
        ]

    stations = [(end_s, goal)]
    if lane_m is not None:
        stations += [(0.3 * end_s, [0, lane_m, *start[2:]]), (0.7 * end_s, [0, lane_m, *goal[2:]])]
    rows = np.array([own[:, axes].ravel() for time_s, _ in stations for own in changes(time_s)])
    values = np.array([own for time_s, place in stations for own in wanted(place, time_s)])
    dv = np.zeros((len(centres_s), 3))
    fitted = np.linalg.lstsq(np.vstack([rows.real, rows.imag]), np.append(values.real, values.imag), rcond=1e-9)[0]
    dv[:, axes] = fitted.reshape(len(centres_s), -1)
    return dv


def _roe(xd_m, yd_m, planar, across):
    beta_deg = math.degrees(np.angle(planar))
    values = abs(planar), xd_m, yd_m, abs(across), beta_deg, math.degrees(np.angle(across)) - beta_deg
    return dict(zip(ELEMENTS, map(float, values), strict=True))


def _problem(request):
    problem, _ = prepare(PlanRequest.model_validate(request), ManeuverTuning(), Budget(math.inf))
    return problem


def _attempt(kind, count, days, dynamics, random):
    a_m = 42164e3 if kind == "colocation" else 6378137 + random.uniform(480e3, 800e3)
    i_deg = random.uniform(0, 0.1) if kind == "colocation" else random.choice([97.6, 97.6, 53, 28.5, 87]).item()
    n, end_s = math.sqrt(MU / a_m**3), days * DAY
    start, lanes_m, goal = _places(kind, count, days, random)
    rules, no_burn = _random_rules(random, math.tau / n, end_s)
    orbit = {"a_m": a_m, "e": random.uniform(0, 4e-4 if kind == "colocation" else 3e-3), "i_deg": i_deg}
    orbit |= dict(zip(("raan_deg", "argp_deg", "mean_anomaly_deg"), random.uniform(0, 360, 3).tolist(), strict=True))
    mass_kg = random.uniform(500, 3000) if kind == "colocation" else 10 ** random.uniform(0.5, 2.2)
    modules = [
        {"name": f"m{k}", "state": {"roe": _roe(*(own[k] for own in start))}, "maneuver": "reconfigure"}
        | {"target": {"roe": {}}, "mass_kg": mass_kg, "area_m2": mass_kg * 0.005 * random.uniform(0.99, 1.01)}
        for k in range(count)
    ]
    request = {
        "epoch": f"2024-{random.integers(1, 13):02}-{random.integers(1, 29):02}T06:00:00Z",
        "time_limit_s": 20.0,
        "reference": {"keplerian": orbit},
        "window": {"start_s": 600.0, "end_s": end_s},
        "constraints": {"min_distance_m": 0},
        "dynamics": dynamics or BARE | {"sun_moon": kind == "colocation"},
        "no_burn": no_burn,
        "modules": modules,
    }
    problem, plans, dense = _problem(request), [], random.random() < 0.5
    for k in range(count):
        own_start, own_goal = [own[k] for own in start], [own[k] for own in goal]

        def lead_m(times_s, first=own_start[1], last=own_goal[1]):
            return first + (last - first) * (3 - 2 * times_s / end_s) * (times_s / end_s) ** 2

        centres_s, length_s = _comb(problem, k, rules, no_burn, lead_m, dense)
        if len(centres_s) < 12:
            return None
        lane_m = None if lanes_m is None else lanes_m[k]
        dv = _hill_burns(centres_s, AXES[rules["directions"]], n, end_s, own_start, lane_m, own_goal)
        plans.append((centres_s, dv, np.linalg.norm(dv, axis=1).max() / length_s))
    # From an engine that the witness strains, to one with a hundred times that.
    thrust_n = max(mass_kg * max(plan[2] for plan in plans) * 10 ** (2 * random.random() ** 2), 1e-4)
    if thrust_n > 1:
        return None
    typical_mps = max(float(np.median(np.linalg.norm(plan[1], axis=1))) for plan in plans)
    least_mps = min(random.choice([0, 1, 10]).item() * thrust_n / mass_kg, typical_mps / 2)
    tolerance_m = random.choice([10, 50, 200]).item() * (10 if dynamics else 1)
    for module in modules:
        module["propulsion"] = rules | {"thrust_n": thrust_n, "min_burn_mps": least_mps}
        module["tolerance"] = {"position_m": tolerance_m, "velocity_mps": tolerance_m / 1000}
    problem, frame, burns = _problem(request), RTN if rules["steering"] == "rtn" else AIMED, {}
    for mover, (centres_s, dv, _) in zip(problem.movers, plans, strict=True):
        kept = np.linalg.norm(dv, axis=1) > max(least_mps, 1e-9)
        burns[mover.index] = burn_rows(mover.engine.schedule(centres_s[kept], dv[kept], frame))
    flight = Flight(problem, burns, {mover.index: mover.targets.middle for mover in problem.movers})
    verdict = Verdict(flight, Budget(math.inf))
    if any(not fault.constraint.startswith("target") for fault in verdict.faults) or verdict.closest.distance_m < 130:
        return None
    reference = ReferenceOrbit(
        problem.coast.paths.of(count, np.array([end_s]))[0], problem.propagator.epoch + end_s, problem.propagator.forces
    )
    for k, module in enumerate(modules):
        reached = reference.roe_of(flight.arrivals[k]) * [1, 1, 1, 1, 180 / math.pi, 180 / math.pi]
        module["target"]["roe"] = dict(zip(ELEMENTS, reached.tolist(), strict=True))
        if rules["directions"] == "along_track":
            module["target"]["roe"] |= {"zmax_m": "free", "gamma_deg": "free"}
    request["constraints"] = {
        "min_distance_m": min(0.8 * verdict.closest.distance_m, 2000 if kind == "colocation" else 300)
    }
    if random.random() < 0.5:
        request["constraints"]["max_distance_m"] = random.uniform(1.2, 3) * verdict.farthest.distance_m
    return request


def long_job(seed, days=None, count=None, dynamics=None):
    """Kinds take turns. A draw whose witness breaks a rule or comes too near is drawn again."""
    random, kind = np.random.default_rng([17, seed]), KINDS[seed % len(KINDS)]
    for _ in range(100):
        own_days = days or (random.uniform(6, 30) if kind == "colocation" else 30 ** random.random())
        own_count = count or int(random.integers(2, 7 if kind == "colocation" else 13))
        if request := _attempt(kind, own_count, own_days, dynamics, random):
            return request | {"seed": seed}
    raise RuntimeError(f"no job for seed {seed}")
