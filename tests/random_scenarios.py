"""Random closed-loop scenarios: a pattern of slots, an engine with rules, perhaps an order, and up to three faults."""

import math

import numpy as np

from astro.constants import DAY, MU_EARTH
from astro.relative.slots import spacing
from tests.cases import BARE

IN_SLOT_M = 120.0  # twice the default tolerance
WEEK_SHARE = 0.08
_FAULTS = ("missed_burn", "weak_burn", "misdirected_burn", "dead_thruster", "gnss_outage", "link_outage")
_ELEMENTS = ("ae_m", "xd_m", "yd_m", "zmax_m", "beta_deg", "gamma_deg")


def _log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _orbit(random):
    kind = random.choice(["low", "medium", "geostationary"], p=[0.75, 0.1, 0.15])
    height_m = {"low": random.uniform(450e3, 900e3), "medium": random.uniform(2e6, 2e7), "geostationary": 35786e3}[kind]
    tilt_deg = 0.05 if kind == "geostationary" else random.choice([97.6, random.uniform(0, 100)])
    angles = dict(zip(("raan_deg", "argp_deg", "true_anomaly_deg"), random.uniform(0, 360, 3).tolist(), strict=True))
    return {"a_m": 6378137 + height_m, "e": random.uniform(0, 0.002), "i_deg": float(tilt_deg)} | angles


def _slots(random, count, nearest_m):
    """A ring, two rings or a train, sized so that its nearest slots are just so far apart."""
    kind, slots, index = (
        random.choice(["ring", "rings", "train"], p=[0.5, 0.25, 0.25]),
        np.zeros((count, 6)),
        np.arange(count),
    )
    if kind == "train":
        slots[:, 2] = index - index.mean()
    else:
        slots[:, 0] = 1.0 + 0.8 * (index % 2) * (kind == "rings")
        slots[:, 3] = slots[:, 0] * random.choice([0.5, math.sqrt(0.75), 1.0])
        slots[:, 4], slots[:, 5] = math.tau * index / count, random.choice([0.0, math.pi / 2])
    slots[:, :4] *= nearest_m / spacing(slots).closest_m.min()
    slots[:, 4:] = np.degrees(slots[:, 4:])
    return [dict(zip(_ELEMENTS, row, strict=True)) for row in slots.tolist()]


def _engine(random):
    """Its propulsion, its module's mass, and the mean acceleration that its rules leave it."""
    if random.random() < 0.35:
        return {"min_burn_mps": float(random.choice([0, 2e-4, 2e-3])), "burn_wait_s": 120}, 150.0, math.inf
    thrust_n = _log_uniform(random, 3e-4, 1.0)
    mass_kg = random.uniform(5, 30) if thrust_n < 0.03 else random.uniform(20, 200)
    engine = {"thrust_n": thrust_n, "isp_s": 1500 if thrust_n < 0.01 else 200}
    rules = {"steering": "rtn", "max_duration_s": 1200, "duty": 0.5, "sunlit_only": True}
    engine |= {name: value for name, value in rules.items() if random.random() < 0.3}
    if engine.get("steering") and random.random() < 0.5:
        engine["directions"] = "no_radial"
    return engine, mass_kg, thrust_n / mass_kg * engine.get("duty", 1) * (0.6 if "sunlit_only" in engine else 1)


def _fault(random, names, until_s, longest_s):
    fault = {"time_s": round(random.uniform(0.05, 0.9) * until_s), "fault": str(random.choice(_FAULTS))}
    fault["modules"] = [str(random.choice(names))]
    if fault["fault"] == "gnss_outage" and random.random() < 0.5:
        fault["modules"], longest_s = [], min(longest_s, 6000)
    if not fault["fault"].endswith("burn"):
        fault["duration_s"] = round(_log_uniform(random, 1200, max(longest_s, 6000)))
    return fault


def random_scenario(seed):
    random = np.random.default_rng([seed, 20])
    orbit, count = _orbit(random), round(_log_uniform(random, 2.6, 20.4))
    period_s, least_m = math.tau * math.sqrt(orbit["a_m"] ** 3 / MU_EARTH), float(random.choice([100, 200, 500]))
    slots, names = _slots(random, count, least_m * max(random.uniform(1, 4), 2)), [f"m{k:02}" for k in range(count)]
    engine, mass_kg, pace_mps2 = _engine(random)
    # The time for a move across the pattern, with the engine lit a third as much as it may be.
    size_m = max(max(slot["ae_m"] + 2 * slot["zmax_m"], abs(slot["yd_m"]) / 4) for slot in slots)
    move_s = 3 * period_s + 3 * size_m * math.tau / period_s / pace_mps2
    week = random.random() < WEEK_SHARE
    eventful_s = max(4 * DAY * week, min(move_s, 3 * DAY) + period_s)
    events = [_fault(random, names, eventful_s, eventful_s / 2) for _ in range(random.integers(4))]
    flight = {"constraints": {"min_distance_m": least_m}}
    if random.random() < 0.6:
        movers = random.permutation(count)[: random.integers(2, min(count, 6) + 1)].tolist()
        trade = {names[k]: slots[other] for k, other in zip(movers, np.roll(movers, 1).tolist(), strict=True)}
        events.append({"time_s": round(0.5 * period_s), "command": "reconfigure", "slots": trade, "orbits": 3})
        eventful_s = max(eventful_s, move_s)
    if random.random() < 0.2:
        start_s = random.uniform(0, eventful_s)
        flight["no_burn"] = [{"start_s": start_s, "end_s": start_s + random.uniform(0.2, 2) * period_s}]
    if random.random() < 0.3:
        flight["constraints"]["max_distance_m"] = 6 * max(2 * size_m, *(4 * abs(slot["yd_m"]) for slot in slots))
    calm_s = max([eventful_s, *(event["time_s"] + event.get("duration_s", 0) for event in events)])
    duration_s = round(max(calm_s + move_s + 3 * period_s, 7 * DAY * week))
    step_s = 60 * round(min(max(duration_s / 300, 300), period_s / 6) / 60)
    dynamics = BARE | {"degree": 8, "sun_moon": True, "srp": True}
    dynamics["drag"] = {"density_kgpm3": 1.5e-13, "altitude_m": 600e3, "scale_height_m": 70e3}
    module = {"mass_kg": mass_kg, "area_m2": 0.008 * mass_kg, "propulsion": engine}
    return {
        "epoch": f"2024-{random.integers(1, 13):02}-10T00:00:00Z",
        "seed": seed,
        "duration_s": duration_s,
        "step_s": step_s,
        "reference": {"keplerian": orbit},
        "flight": flight | {"dynamics": dynamics},
        "truth": {"dynamics": dynamics | {"degree": 12}},
        "sensors": {"gnss": {"period_s": max(step_s // 3, 120)}, "crosslinks": {"period_s": max(step_s // 3, 120)}},
        "modules": [module | {"name": name, "state": {"roe": slot}} for name, slot in zip(names, slots, strict=True)],
        "events": events,
        "expect": {"min_distance_m": least_m, "slot_error_m": IN_SLOT_M},
    }
