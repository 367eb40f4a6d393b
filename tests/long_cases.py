"""Named jobs over days and weeks, for tests and benchmarks."""

import numpy as np

from tests.cases import example, slot

DAY = 86400.0
ELECTRIC = {"thrust_n": 0.001, "isp_s": 1500, "min_burn_mps": 0.002, "burn_wait_s": 120}


def lasting(request, days):
    return request | {"window": request["window"] | {"end_s": days * DAY}}


def trading_slots(days=10, count=12, seed=0, **fields):
    """On one ring, within 50 km of each other. With no `propulsion` they use impulses."""
    ring = [slot(250 * count, 360 * k / count) for k in range(count)]
    engine = {"propulsion": {"min_burn_mps": 0.002, "burn_wait_s": 120}}
    modules = [
        {"name": f"m{k}", "state": ring[k], "target": ring[j], "maneuver": "reconfigure"} | engine | fields
        for k, j in enumerate(np.random.default_rng(seed).permutation(count))
    ]
    return lasting(
        example("ingress", modules=modules, constraints={"min_distance_m": 200, "max_distance_m": 50e3}), days
    )


def spreading(days=30, count=8, **fields):
    """From a line to even gaps round the whole orbit."""
    gap_m = 2 * np.pi * 6978137 / count
    modules = [
        {"name": f"m{k}", "maneuver": "reconfigure", "mass_kg": 30, "propulsion": {"thrust_n": 0.1, "isp_s": 200}}
        | {"state": {"roe": {"yd_m": 3000 * place}}, "target": {"roe": {"yd_m": gap_m * place}}}
        | fields
        for k, place in enumerate((np.arange(count) - (count - 1) / 2).tolist())
    ]
    return lasting(example("ingress", modules=modules, constraints={"min_distance_m": 300}), days)


def train(order, gap_m, least_m, days, **propulsion):
    """Cubesats in a line, of which each moves to its place in `order`."""
    craft = {"mass_kg": 12, "propulsion": {"thrust_n": 0.002, "isp_s": 1500} | propulsion}
    modules = [
        {"name": f"m{k}", "state": {"roe": {"yd_m": gap_m * k}}}
        | craft
        | ({"maneuver": "reconfigure", "target": {"roe": {"yd_m": gap_m * place}}} if place != k else {})
        for k, place in enumerate(order)
    ]
    return lasting(example("ingress", modules=modules, constraints={"min_distance_m": least_m}), days)


def random_train(seed):
    """Up to six of ten change places, with random rules, and twice the time that their engines need for rings."""
    random = np.random.default_rng([seed, 17])
    order, least_m = np.arange(random.integers(3, 11)), float(random.choice([100, 200, 300]))
    movers = random.permutation(len(order))[: random.integers(2, 7)]
    order[movers] = np.roll(movers, 1)
    rules = {"sunlit_only": True, "steering": "rtn", "duty": 0.5, "max_duration_s": 600, "min_burn_mps": 0.001}
    engine = {name: value for name, value in rules.items() if random.random() < 0.3}
    thrust_n = float(np.exp(random.uniform(np.log(2e-4), np.log(0.1))))
    pace_mps2 = thrust_n / 12 * min(engine.get("duty", 1), 0.5 if "sunlit_only" in engine else 0.7)
    days = max(0.014 * least_m / pace_mps2 / DAY + 1, random.uniform(2, 10))
    return train(order.tolist(), least_m * random.uniform(1.5, 4), least_m, days, thrust_n=thrust_n, **engine)


def twenty_on_low_thrust(name="regather-20"):
    """An example's twenty modules, of 12 kg on 1 mN, in the 15 orbits of `low-thrust`."""
    request = example(name, window=example("low-thrust")["window"])
    return request | {"modules": [module | {"mass_kg": 12, "propulsion": ELECTRIC} for module in request["modules"]]}
