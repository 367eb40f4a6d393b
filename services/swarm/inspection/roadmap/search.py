"""The probabilistic roadmap of Stephenson and Schaub: rounds of sampling, connecting and choosing a path."""

import math
from collections.abc import Callable

import numpy as np

from astro.arrays import Floats
from astro.vectors import vector
from bus.budget import Budget
from messages.swarm.inspection import RoadmapSize
from services.swarm.inspection.model.legs import clearance_m
from services.swarm.inspection.model.orbit import coast, orbit_ticks, states_on
from services.swarm.inspection.model.rules import NORMAL, UNSEEN, lit_ticks
from services.swarm.inspection.model.setting import Setting
from services.swarm.inspection.roadmap.graph import connected
from services.swarm.inspection.roadmap.labels import cheapest_path, prices_of
from services.swarm.inspection.roadmap.program import optimal_path

_MOST_POINTS, _STAGES, _NEIGHBOURS, _SIGMA_RAD = 100, 40, 8, 0.2


def sampled(setting: Setting, size: RoadmapSize, random: np.random.Generator) -> Floats:
    """Waypoints on the normals, at times when their points are lit, in each orbit."""
    rules, orbit, rows = setting.planning, setting.orbit, []
    wanted = random.permutation(setting.points[setting.record == UNSEEN])[:_MOST_POINTS]
    for point in wanted:
        nearest_m = clearance_m(rules, normal := vector(point, NORMAL))
        farthest_m = max(size.farthest_m or rules.view_m, nearest_m)
        if len(ticks := lit_ticks(orbit, normal, rules.sun_cos)):
            ranges_m = random.uniform(nearest_m, farthest_m, (size.per_point, 1))
            rows.append(np.column_stack([random.choice(ticks, size.per_point), point[:3] + ranges_m * normal]))
    once, turn = np.vstack([np.empty((0, 4)), *rows]), orbit.period_s / orbit.tick_s
    return np.vstack([once + np.array([round(k * turn), 0, 0, 0]) for k in range(size.orbits)])


def _stages(setting: Setting, count: int, random: np.random.Generator) -> Floats:
    """Places for a second early burn: each where a burn against the motion and towards the object would lead."""
    r, v, most_mps = setting.starts[0, :3], setting.starts[0, 3:], setting.planning.burn_mps
    rows = np.empty((count, 4))
    for row in rows:
        tick = max(int(random.uniform(0.02, 0.4) * orbit_ticks(setting.orbit)), 2)
        dv = -v - r / np.linalg.norm(r) * most_mps * random.uniform(0, 0.7) + random.normal(0, 0.1 * most_mps, 3)
        dv *= min(0.99 * most_mps / np.linalg.norm(dv), 1.0)
        arc = coast(setting.orbit, 0, vector(r, 0), vector(v + dv, 0))
        row[:] = tick, *states_on(setting.orbit, arc, tick, tick)[0, :3]
    return rows


def _around(setting: Setting, path: Floats, random: np.random.Generator) -> Floats:
    """A neighbour inside the clearance gets no edge."""
    sigmas = [_SIGMA_RAD / math.tau * orbit_ticks(setting.orbit), *[setting.planning.keep_out_m] * 3]
    rows = np.repeat(path, _NEIGHBOURS, axis=0)
    rows += random.normal(0, sigmas, rows.shape)
    rows[:, 0] = rows[:, 0].round().clip(1, setting.last_tick)
    return np.vstack([path, rows])


def search(setting: Setting, budget: Budget, offer: Callable[[list[Floats]], bool]) -> bool:
    """Says whether the last round's path is feasible and proven the best of its roadmap."""
    request, prices, velocity = setting.request, prices_of(setting), setting.starts[0, 3:]
    small = RoadmapSize(per_point=1, edges=8, orbits=2, rounds=1, farthest_m=4 * setting.planning.keep_out_m)
    size, random = request.roadmap or (small if request.exact else RoadmapSize()), np.random.default_rng(request.seed)
    best, least, proven = None, math.inf, False
    for _ in range(size.rounds):
        if best is None:
            waypoints, stages = sampled(setting, size, random), _stages(setting, min(size.edges, _STAGES), random)
        else:  # the path's own waypoints may lie farther apart than an edge count reaches
            waypoints, stages = _around(setting, best, random), best
        graph = connected(setting, waypoints, size.edges, budget, stages)
        edges, cost = cheapest_path(graph, prices, velocity, budget)
        if edges:
            offer([graph.nodes[graph.heads[edges]]])
        if cost < least:
            best, least = graph.nodes[graph.heads[edges]], cost
        if request.exact:
            edges, proven = optimal_path(graph, prices, velocity, edges if cost < math.inf else [], budget)
            if edges:
                proven &= offer([best := graph.nodes[graph.heads[edges]]])
        budget.check()
    return proven
