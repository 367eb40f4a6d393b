"""Plan requests for tests and benchmarks: the examples, variations on them, and seeded random ones."""

import copy
import math
from pathlib import Path

import numpy as np

from ground import read_request

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
MU = 3.986004415e14
PERIOD_S = 5801.2  # of the examples' orbit
BARE = {"preset": "gravity_only"}
# These examples test the search, which satkit confirms to centimetres, and far sooner, in a bare field.
_OF_THE_SEARCH = ("ingress", "egress", "station-keep", "low-thrust", "max-pc", "electric-ring", "avoid")

ORBITS = {
    "sun-synchronous": {},
    "equatorial": {"i_deg": 0},
    "retrograde": {"i_deg": 180},
    "critical": {"i_deg": 63.435},
    "eccentric": {"e": 0.03},
}


def shipped(name):
    return read_request(ROOT / "examples" / f"{name}.yaml")


def example(name, orbit="sun-synchronous", **fields):
    request = shipped(name) | ({"dynamics": dict(BARE)} if name in _OF_THE_SEARCH else {}) | fields
    if ORBITS[orbit]:
        request["reference"]["keplerian"] |= ORBITS[orbit]
    return request


def slot(ae_m, beta_deg, **more):
    return {"roe": {"ae_m": ae_m, "zmax_m": ae_m / 2, "beta_deg": beta_deg} | more}


def with_passive_safety(request):
    return request | {"constraints": request["constraints"] | {"passive_safety": True}}


def nudged(request, seed=1, size_m=5.0):
    """The same request after a small change of every state, as a new navigation fix would bring."""
    request, random = copy.deepcopy(request), np.random.default_rng(seed)
    for module in request["modules"]:
        for element, scale in (("ae_m", 1.0), ("yd_m", 1.0), ("zmax_m", 1.0), ("xd_m", 0.2)):
            module["state"]["roe"][element] += scale * size_m * random.normal()
    return request


def varied_scatter(height_km=600, i_deg=97.8, e=0.0, orbits=2.5, size=1.0, turn_deg=0, gamma_deg=0):
    """`scatter-20` from another orbit, with its rings scaled, turned or tilted."""
    request, a_m = example("scatter-20"), 6378137 + 1e3 * height_km
    request["reference"]["keplerian"] |= {"a_m": a_m, "i_deg": i_deg, "e": e, "true_anomaly_deg": turn_deg}
    request["window"]["end_s"] = orbits * math.tau * math.sqrt(a_m**3 / MU)
    for module in request["modules"]:
        state, target = module["state"]["roe"], module["target"]["roe"]
        phases = {"beta_deg": state["beta_deg"] + turn_deg, "gamma_deg": gamma_deg}
        state |= phases | {"ae_m": size * state["ae_m"], "zmax_m": size * state["zmax_m"]}
        target |= phases
    return request


def trading_rings(count, seed=0):
    """Rings 800 m apart across the track. Each module takes a random slot on its own ring or the one paired with it."""
    random, rings = np.random.default_rng(seed), []
    while (placed := sum(map(len, rings))) < count:
        size = min(8 + 4 * len(rings), count - placed)
        rings.append([slot(2200 + 1600 * len(rings), 360 * k / size + 15 * len(rings)) for k in range(size)])
    groups = [[place for ring in rings[first : first + 2] for place in ring] for first in range(0, len(rings), 2)]
    trades = [(group[k], group[j]) for group in groups for k, j in enumerate(random.permutation(len(group)))]
    engine = {"min_burn_mps": 0.002, "burn_wait_s": 120}
    modules = [
        {"name": f"m{k}", "state": a, "target": b, "maneuver": "reconfigure", "dv_limit_mps": 50, "propulsion": engine}
        for k, (a, b) in enumerate(trades)
    ]
    return example("swap-20", modules=modules, time_limit_s=120)


def _random_engine(random, period_s, scatters):
    kind = random.choice(["impulsive", "capped", "finite", "electric"], p=[0.4, 0.15, 0.3, 0.15])
    engine = {"min_burn_mps": float(random.choice([0, 0.002, 0.01])), "burn_wait_s": float(random.choice([0, 60, 300]))}
    speed = PERIOD_S / period_s  # burns scale with the mean motion, and accelerations with its square
    if kind == "capped":
        engine["max_burn_mps"] = speed * (25 if scatters else 1) * random.uniform(0.3, 1.5)
    elif scatters and kind != "impulsive":
        engine |= {"thrust_n": speed**2 * random.uniform(50, 200), "isp_s": 220}
    elif kind == "finite":
        engine |= {"thrust_n": speed**2 * 10 ** random.uniform(-0.5, 1.5), "isp_s": random.uniform(60, 300)}
    elif kind == "electric":
        engine |= {"thrust_n": speed**2 * random.uniform(0.03, 0.15), "isp_s": 1500, "min_burn_mps": 0.001 * speed}
    return engine


def _random_move(random, maneuver, home, other_home):
    """A state and a target that suit the type of maneuver."""
    roe = home["roe"]
    away = slot(random.uniform(2000, 5000), roe["beta_deg"], yd_m=random.choice([-1, 1]) * random.uniform(8e3, 25e3))
    drifted = roe | {"xd_m": random.normal(0, 8), "yd_m": random.normal(0, 60), "gamma_deg": random.normal(0, 2)}
    hold = {"ae_m": {"min": 4000, "max": 8000, "step": 1000}, "yd_m": {"min": -22e4, "max": -16e4, "step": 3000}}
    return {
        "station_keep": ({"roe": drifted}, home),
        "ingress": (away, home),
        "regather": (away, home),
        "egress": (home, away),
        "reconfigure": (home, other_home),
        "scatter": (home, {"roe": roe | hold}),
    }[maneuver]


def random_request(seed):
    """Orbit, size, type, engines and limits are all drawn, and nothing ensures that a plan exists."""
    random = np.random.default_rng(seed)
    e = float(random.choice([0, 0.001, 0.01, 0.05, 0.2], p=[0.35, 0.25, 0.2, 0.15, 0.05]))
    a_m = (6378137 + random.choice([random.uniform(4e5, 12e5), 2e7, 35786e3], p=[0.9, 0.05, 0.05])) / (1 - e)
    i_deg = float(random.choice([0, 63.435, 97.8, 180, random.uniform(0, 180)]))
    angles = dict(zip(("raan_deg", "argp_deg", "true_anomaly_deg"), random.uniform(0, 360, 3).tolist(), strict=True))
    period_s = math.tau * math.sqrt(a_m**3 / MU)
    start_s, end_s = float(random.choice([0, 30, 120])), period_s * random.uniform(1.5, 5)
    count, least_m = int(random.choice([1, 2, 3, 4, 6, 8, 12])), float(random.choice([50, 200, 400]))
    maneuver = str(random.choice(["station_keep", "ingress", "egress", "reconfigure", "regather", "scatter"]))
    homes = [slot(1400 * (1 + k // 5), 72 * k + 30 * (k // 5)) for k in range(count)]
    planned = [k for k in range(count) if k == 0 or random.random() < 0.8]
    trades = dict(zip(planned, random.permutation(planned), strict=True))
    modules = [{"name": f"m{k}", "state": home} for k, home in enumerate(homes)]
    for k in planned:
        own = maneuver if maneuver in ("scatter", "reconfigure") or random.random() < 0.8 else "station_keep"
        # Whole orbits later the pattern has the same phases; an unplanned module's slot has turned with the rest.
        state, target = _random_move(random, own, homes[k], homes[trades[k]])
        own_end_s = end_s - period_s * random.uniform(0, 0.4) if random.random() < 0.15 else end_s
        target = {"roe": target["roe"] | {"beta_deg": target["roe"]["beta_deg"] + 360 * own_end_s / period_s}}
        modules[k] |= {"state": state, "target": target, "maneuver": own, "mass_kg": random.uniform(20, 200)}
        modules[k] |= {"propulsion": _random_engine(random, period_s, own == "scatter")}
        modules[k] |= {"dv_limit_mps": random.uniform(3, 20) * (30 if own == "scatter" else 1)}
        if own_end_s != end_s:
            modules[k]["window"] = {"start_s": start_s, "end_s": own_end_s}
        if random.random() < 0.1:
            committed = {"start_s": random.uniform(0.2, 0.8) * end_s, "dv_mps": random.normal(0, 0.03, 3).tolist()}
            modules[k]["burns"] = [committed]
    constraints = {"min_distance_m": least_m, "passive_safety": bool(random.random() < 0.15)}
    if random.random() < 0.7:
        constraints["max_distance_m"] = 4e5 if maneuver == "scatter" and len(planned) < count else 1e5
    return {
        "epoch": f"2025-{random.integers(1, 13):02}-{random.integers(1, 29):02}T06:00:00Z",
        "time_limit_s": 3.0,
        "seed": seed,
        "dynamics": BARE,
        "method": "anneal" if random.random() < 0.15 else "convex",
        "reference": {"keplerian": {"a_m": a_m, "e": e, "i_deg": i_deg} | angles},
        "window": {"start_s": start_s, "end_s": end_s},
        "constraints": constraints,
        "scatter": {"distance_m": random.uniform(3e3, 1e4), "time_s": start_s + period_s * random.uniform(0.05, 0.1)},
        "modules": modules,
    }
