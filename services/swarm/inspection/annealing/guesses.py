"""Where annealing starts: an approach, and then a zig-zag about the Sun line.

The ranges of the draws are empirical. They only shape the first guesses, and so how soon annealing finds a good plan.
"""

import math

import numpy as np

from astro.arrays import Floats
from services.swarm.inspection.model.legs import route_rows, sunward_position
from services.swarm.inspection.model.orbit import LIGHT, orbit_ticks
from services.swarm.inspection.model.setting import Setting

_MAX_LEGS = 24
_LATEST_ARRIVAL_ORBITS = 0.9


def _arrival_tick(setting: Setting, start: Floats, random: np.random.Generator) -> int:
    """Draw the tick at which the approach ends: in sunlight if possible, and later the more that fuel is weighted."""
    orbit = setting.orbit
    period = orbit_ticks(orbit)
    soonest = max(math.hypot(*start[:3]) / setting.planning.max_burn_mps / orbit.tick_s, 0.03 * period)
    delay = period * random.random() ** 2 * (0.3 + 0.7 * setting.request.fuel_weight)
    latest = _LATEST_ARRIVAL_ORBITS * period
    tick = int(min(soonest + delay, latest))
    while not orbit.table[tick, LIGHT] and tick < latest:
        tick += 5
    return tick


def random_route(setting: Setting, random: np.random.Generator) -> list[Floats]:
    period = orbit_ticks(setting.orbit)
    arrivals = [_arrival_tick(setting, start, random) for start in setting.starts]
    slowness = 1 + random.random() * 1.2 * setting.request.fuel_weight**3
    end = max(int(min(arrivals) + period * slowness * random.uniform(0.6, 1.0)), max(arrivals) + period // 10)
    first_side = random.choice([-1.0, 1.0])
    route = []
    for inspector, (start, arrival) in enumerate(zip(setting.starts, arrivals, strict=True)):
        leg_ticks = period * slowness * random.uniform(0.08, 0.22)
        leg_count = min(math.ceil((end - arrival) / leg_ticks), _MAX_LEGS)
        ticks = np.linspace(arrival, end, leg_count + 1).astype(int).tolist()
        positions = []
        for waypoint, tick in enumerate(ticks):
            elevation = first_side * (-1) ** (waypoint + inspector) * random.normal(0.7, 0.1)
            radii = random.uniform(1.5, 4.0) * (1 + inspector)
            azimuth = random.normal(0, 0.2)
            positions.append(sunward_position(setting.orbit, setting.planning, tick, azimuth, elevation, radii))
        if random.random() < 0.5:  # a second early burn
            share = random.uniform(0.2, 0.7)
            ticks.insert(0, int(share * arrival))
            positions.insert(0, tuple(start[:3] * (1 - share * random.random())))
        route.append(route_rows(ticks, positions))
    return route
