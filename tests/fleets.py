"""Fleets to phase, for tests and benchmarks."""

import numpy as np

from tests.cases import BARE

DAY = 86400.0
DOVE = {"low_area_m2": 0.04, "high_area_m2": 0.2, "min_hold_s": 3000}
FREE = dict.fromkeys(("ae_m", "zmax_m", "beta_deg", "gamma_deg"), "free")
# Dense air and a bare field make a quick flight of a few days.
QUICK = BARE | {"degree": 4, "drag": {"density_kgpm3": 6e-12, "altitude_m": 420e3, "scale_height_m": 60e3}}
MSIS = BARE | {"drag": {"model": "nrlmsise00"}}


def request_for(modules, days, height_km=420, i_deg=97.2, **fields):
    orbit = {"a_m": 6378137 + 1e3 * height_km, "e": 0.001, "i_deg": i_deg, "raan_deg": 30, "argp_deg": 90}
    return {
        "epoch": "2024-02-01T00:00:00Z",
        "time_limit_s": 600,
        "reference": {"keplerian": orbit | {"true_anomaly_deg": 0}},
        "window": {"start_s": 0, "end_s": days * DAY},
        "constraints": {"min_distance_m": 200},
        "dynamics": QUICK,
        "modules": modules,
    } | fields


def dispensed(count, seed=0, spread_m=300.0, spacing_m=3000.0, **hull):
    """A string of modules soon after release, each on its own ellipse and with its own drift."""
    random = np.random.default_rng(seed)
    modules = []
    for k in range(count):
        roe = {"xd_m": random.uniform(-1, 1) * spread_m, "yd_m": spacing_m * (k - count / 2)}
        roe |= {"ae_m": random.uniform(0, 2) * spread_m, "zmax_m": random.uniform(0, 2) * spread_m}
        roe |= {"beta_deg": random.uniform(0, 360), "gamma_deg": random.uniform(0, 360)}
        modules.append({"name": f"s{k}", "state": {"roe": roe}, "maneuver": "phase", "mass_kg": 5} | hull)
    return modules


def released(count, seed=0, **hull):
    """Two days after release one by one at up to 0.5 m/s along the track, and 0.3 m/s across it."""
    random, modules = np.random.default_rng(seed), dispensed(count, seed, **hull)
    for module, speed in zip(modules, random.permutation(np.linspace(-0.5, 0.5, count)).tolist(), strict=True):
        roe = module["state"]["roe"]
        roe |= {"xd_m": 1800 * speed, "yd_m": -3 * speed * 2 * DAY, "ae_m": 3600 * abs(speed) + roe["ae_m"]}
    return modules


def doves(count, days, seed=0, control=None, **fields):
    return request_for(dispensed(count, seed, drag_control=DOVE | (control or {})), days, **fields)


def pair(from_m, to_m, days, maneuver="reconfigure", **fields):
    """One follows the other, and is to end at another distance."""
    modules = [
        {
            "name": name,
            "state": {"roe": {"yd_m": start_m}},
            "target": {"roe": FREE | {"yd_m": end_m, "xd_m": 0}},
            "maneuver": maneuver,
            "mass_kg": mass_kg,
            "drag_control": DOVE,
        }
        for name, start_m, end_m, mass_kg in (("lead", 0, 0, 5), ("trail", -from_m, -to_m, 5.5))
    ]
    return request_for(modules, days, **fields)
