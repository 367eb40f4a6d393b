"""Where annealing starts: an approach, and then a zig-zag about the Sun line."""

import math

import numpy as np

from astro.arrays import Floats
from services.swarm.inspection.model.legs import off_the_sun, route_rows
from services.swarm.inspection.model.orbit import LIGHT, orbit_ticks
from services.swarm.inspection.model.setting import Setting


def _arrival(setting: Setting, start: Floats, random: np.random.Generator) -> int:
    orbit, turn = setting.orbit, orbit_ticks(setting.orbit)
    soonest = max(math.hypot(*start[:3]) / setting.planning.burn_mps / orbit.tick_s, 0.03 * turn)
    tick = int(min(soonest + turn * random.random() ** 2 * (0.3 + 0.7 * setting.request.fuel_weight), 0.9 * turn))
    while not orbit.sky[tick, LIGHT] and tick < 0.9 * turn:
        tick += 5
    return tick


def guess(setting: Setting, random: np.random.Generator) -> list[Floats]:
    orbit, turn, route = setting.orbit, orbit_ticks(setting.orbit), []
    arrivals = [_arrival(setting, start, random) for start in setting.starts]
    slow = 1 + random.random() * 1.2 * setting.request.fuel_weight**3
    end = max(int(min(arrivals) + turn * slow * random.uniform(0.6, 1.0)), max(arrivals) + turn // 10)
    side = random.choice([-1.0, 1.0])
    for index, (start, arrival) in enumerate(zip(setting.starts, arrivals, strict=True)):
        legs = min(math.ceil((end - arrival) / (turn * slow * random.uniform(0.08, 0.22))), 24)
        ticks, places = np.linspace(arrival, end, legs + 1).astype(int).tolist(), []
        for number, tick in enumerate(ticks):
            across = side * (-1) ** (number + index) * random.normal(0.7, 0.1)
            clearances = random.uniform(1.5, 4.0) * (1 + index)
            places.append(off_the_sun(orbit, setting.planning, tick, random.normal(0, 0.2), across, clearances))
        if random.random() < 0.5:  # a second early burn
            share = random.uniform(0.2, 0.7)
            ticks, places = [int(share * arrival), *ticks], [tuple(start[:3] * (1 - share * random.random())), *places]
        route.append(route_rows(ticks, places))
    return route
