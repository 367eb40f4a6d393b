"""Five hundred random requests with no `dynamics`. Each plan called feasible is flown in all of satkit's forces."""

import numpy as np

from astro.constants import DAY, EARTH_RADIUS
from astro.orbits import tle
from tests.cases import BARE, SHARED, random_request
from tests.confirm import APART_M, Flown, vector_of

COUNT = 500
COUNT_IN_A_BARE_FIELD = 40
SATKITS_AIR_M = 1e6


def default_request(seed):
    """Half the modules say their areas, which differ by up to four times for their mass."""
    request = random_request(seed) | {"time_limit_s": 10.0}
    random = np.random.default_rng([26, seed])
    del request["dynamics"]
    for module in request["modules"]:
        if random.random() < 0.5:
            module["area_m2"] = module.get("mass_kg", 100.0) * random.uniform(0.005, 0.02)
    return request


def _faults(bench, request, reply):
    """And how far satkit's reference ends from ours. Targets are relative to it, so they move by that much."""
    flown = Flown(request, reply.model_dump())
    per_mass = np.mean([module.craft.area_m2 / (module.craft.mass_kg or 100.0) for module in reply.modules])
    craft = {"mass_kg": 1.0, "area_m2": float(per_mass)}
    ends_s = sorted({module.target_time_s for module in reply.modules if module.target})
    reference = {"name": "reference", "state": request["reference"]} | craft
    same = {"epoch": request["epoch"], "dynamics": reply.dynamics.model_dump(), "modules": [reference]}
    states = bench.client.propagate(same | {"times_s": [0.0, *ends_s]}).modules[0].states
    start, *ends = (vector_of(state.model_dump()) for state in states)
    shifts = flown.coast(start, ends_s, craft) - ends
    flown.target_shifts = dict(zip(ends_s, shifts, strict=True))
    return flown.faults(), np.linalg.norm(shifts[:, :3], axis=1).max()


def _is_for_want_of_air(bench, request, reply):
    """satkit has no drag above 1,000 km. Whether the plan is up there, and flies as in satkit without ours."""
    flown = Flown(request, reply.model_dump())
    if np.linalg.norm(flown.states[..., :3], axis=-1).min() < EARTH_RADIUS + SATKITS_AIR_M:
        return False
    modules = [
        plan.craft.as_module() | {"name": plan.name, "state": {"cartesian": plan.initial}, "burns": plan.burns}
        for plan in reply.modules
    ]
    same = {"epoch": request["epoch"], "dynamics": {"drag": False}, "modules": modules, "times_s": [flown.times_s[-1]]}
    ends_m = [module.states[0].position_m for module in bench.client.propagate(same).modules]
    return np.linalg.norm(ends_m - flown.states[:, -1, :3], axis=1).max() < APART_M


def _tried(bench, seeds, dynamics):
    feasible = 0
    wrong = {}
    apart_m = []
    for seed in seeds:
        request = default_request(seed)
        reply = bench.client.plan(request | dynamics)
        assert reply.stop_reason != "error", seed
        if reply.feasible:
            feasible += 1
            faults, shift_m = _faults(bench, request, reply)
            apart_m.append(shift_m)
            wrong |= {seed: reply} if faults else {}
    return feasible, wrong, apart_m


def _element_set_errors_km(bench, path):
    """Three days on from four of an object's sets, by each way of choosing the area."""
    lines = [line for line in path.read_text().splitlines() if line[:2] in ("1 ", "2 ")]
    pairs = [lines[k : k + 2] for k in range(0, len(lines), 2)]
    sets = [tle.from_lines(*pair) for pair in pairs]
    times_s = np.array([tle.epoch_of(element_set).tt_s for element_set in sets])
    for first in np.linspace(0, 0.6 * len(sets), 4).astype(int):
        last = np.searchsorted(times_s, times_s[first] + 3 * DAY)
        areas = {"decay": None, "mass": 0.01, "bstar": max(12.74 * sets[first].bstar / 2.2, 0)}
        modules = [
            {"name": name, "state": {"tle": pairs[first]}, "mass_kg": 1, "area_m2": m2} for name, m2 in areas.items()
        ]
        request = {"epoch": str(tle.epoch_of(sets[first])), "times_s": [times_s[last] - times_s[first]]}
        then = tle.sgp4_state(sets[last], tle.epoch_of(sets[last]))[0]
        flown = bench.client.propagate(request | {"modules": modules}, time_limit_s=60).modules
        yield [np.linalg.norm(module.states[0].position_m - then[:3]) / 1000 for module in flown]


def element_sets(bench):
    paths = sorted((SHARED / "data/decays").glob("*.tle"))
    errors_km = np.array([row for path in paths for row in _element_set_errors_km(bench, path)])
    ways = "the set's decay", "the mass", "12.74 B*"
    for way, median_km in zip(ways, np.median(errors_km, axis=0), strict=True):
        bench.figure(f"Three days from {len(errors_km)} real sets, with the area from {way}", f"{median_km:.0f} km")


def run(bench):
    element_sets(bench)
    feasible, wrong, apart_m = _tried(bench, range(COUNT), {})
    bench.figure("Found feasible", f"{feasible} of {COUNT}")
    airless = [seed for seed, reply in wrong.items() if _is_for_want_of_air(bench, default_request(seed), reply)]
    wrong = sorted(wrong.keys() - airless)
    bench.figure("Called feasible, but not in satkit", f"{len(wrong)} {wrong or ''}".strip(), "0", not wrong)
    bench.figure("Off only by the drag above 1,000 km, which satkit leaves out", f"{len(airless)} {airless}")
    bench.figure(
        "satkit's reference from ours", f"{np.median(apart_m):.1f} m at the median, {max(apart_m):.0f} at most"
    )
    feasible, wrong, _ = _tried(bench, range(COUNT_IN_A_BARE_FIELD), {"dynamics": BARE})
    bench.figure("The same check of plans made with `gravity_only`", f"{len(wrong)} of {feasible} fail it")
