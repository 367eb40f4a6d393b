"""The probabilistic roadmap of Stephenson and Schaub: rounds of sampling, connecting and choosing a path."""

import math
from collections.abc import Callable

import numpy as np

from astro.arrays import Floats
from astro.vectors import vector
from bus.budget import Budget
from messages.swarm.inspection import RoadmapSize
from services.swarm.inspection.model.legs import MIN_LEG_TICKS, keep_out_radius_m
from services.swarm.inspection.model.orbit import coast, orbit_ticks, states_on
from services.swarm.inspection.model.rules import NORMAL, UNSEEN, lit_ticks
from services.swarm.inspection.model.setting import Setting
from services.swarm.inspection.roadmap.graph import build_graph
from services.swarm.inspection.roadmap.labels import cheapest_path, objective_of
from services.swarm.inspection.roadmap.program import optimal_path

# These trade the roadmap's size, and so the time to search it, against the cost of its best path.
_MAX_SAMPLED_POINTS = 100
_MAX_APPROACH_WAYPOINTS = 40
_NEIGHBOURS = 8  # of each waypoint of the best path, in a later round
_NEIGHBOUR_SIGMA_RAD = 0.2  # of their times, as an angle of the orbit


def sample_waypoints(setting: Setting, size: RoadmapSize, random: np.random.Generator) -> Floats:
    """Draw waypoints on the points' normals, at times when those points are lit, and repeat them in each orbit."""
    rules = setting.planning
    orbit = setting.orbit
    rows = [np.empty((0, 4))]
    for point in random.permutation(setting.points[setting.seen_ticks == UNSEEN])[:_MAX_SAMPLED_POINTS]:
        normal = vector(point, NORMAL)
        nearest_m = keep_out_radius_m(rules, normal)
        farthest_m = max(size.farthest_m or rules.camera_range_m, nearest_m)
        ticks = lit_ticks(orbit, normal, rules.sun_cos)
        if len(ticks):
            ranges_m = random.uniform(nearest_m, farthest_m, (size.per_point, 1))
            rows.append(np.column_stack([random.choice(ticks, size.per_point), point[:3] + ranges_m * normal]))
    first_orbit = np.vstack(rows)
    ticks_per_orbit = orbit.period_s / orbit.tick_s
    return np.vstack([first_orbit + np.array([round(k * ticks_per_orbit), 0, 0, 0]) for k in range(size.orbits)])


def _approach_waypoints(setting: Setting, count: int, random: np.random.Generator) -> Floats:
    """Places for a second early burn: each where a burn against the motion and towards the object would lead."""
    r, v = setting.starts[0].reshape(2, 3)
    max_burn_mps = setting.planning.max_burn_mps
    rows = np.empty((count, 4))
    for row in rows:
        tick = max(int(random.uniform(0.02, 0.4) * orbit_ticks(setting.orbit)), MIN_LEG_TICKS)
        outward_mps = r / np.linalg.norm(r) * max_burn_mps * random.uniform(0, 0.7)
        dv = -v - outward_mps + random.normal(0, 0.1 * max_burn_mps, 3)
        dv *= min(0.99 * max_burn_mps / np.linalg.norm(dv), 1.0)
        arc = coast(setting.orbit, 0, vector(r, 0), vector(v + dv, 0))
        row[0] = tick
        row[1:] = states_on(setting.orbit, arc, tick, tick)[0, :3]
    return rows


def _with_neighbours(setting: Setting, path: Floats, random: np.random.Generator) -> Floats:
    """The path's waypoints, and random ones near each. One inside the keep-out does no harm, since it gets no edge."""
    sigma_ticks = _NEIGHBOUR_SIGMA_RAD / math.tau * orbit_ticks(setting.orbit)
    sigma_m = setting.planning.keep_out_m
    neighbours = np.repeat(path, _NEIGHBOURS, axis=0)
    neighbours += random.normal(0, [sigma_ticks, sigma_m, sigma_m, sigma_m], neighbours.shape)
    neighbours[:, 0] = neighbours[:, 0].round().clip(1, setting.last_tick)
    return np.vstack([path, neighbours])


def _roadmap_size(setting: Setting) -> RoadmapSize:
    if setting.request.roadmap is not None:
        return setting.request.roadmap
    if setting.request.exact:  # small enough for the mixed-integer program
        return RoadmapSize(per_point=1, edges=8, orbits=2, rounds=1, farthest_m=4 * setting.planning.keep_out_m)
    return RoadmapSize()


def search(setting: Setting, budget: Budget, offer: Callable[[list[Floats]], bool]) -> bool:
    """Offer each round's best path. Returns whether the last is feasible and proven the best of its roadmap."""
    objective = objective_of(setting)
    velocity = setting.starts[0, 3:]
    size = _roadmap_size(setting)
    random = np.random.default_rng(setting.request.seed)
    best_path = None
    least_cost = math.inf
    proven = False
    for _ in range(size.rounds):
        if best_path is None:
            waypoints = sample_waypoints(setting, size, random)
            hubs = _approach_waypoints(setting, min(size.edges, _MAX_APPROACH_WAYPOINTS), random)
        else:
            waypoints = _with_neighbours(setting, best_path, random)
            hubs = best_path  # whose waypoints may lie farther apart than an edge count reaches
        graph = build_graph(setting, waypoints, size.edges, budget, hubs)
        edges, cost = cheapest_path(graph, objective, velocity, budget)
        if edges:
            offer([graph.nodes[graph.heads[edges]]])
        if cost < least_cost:
            best_path = graph.nodes[graph.heads[edges]]
            least_cost = cost
        if setting.request.exact:
            edges, proven = optimal_path(graph, objective, velocity, edges if cost < math.inf else [], budget)
            if edges:
                best_path = graph.nodes[graph.heads[edges]]
                proven &= offer([best_path])
        budget.check()
    return proven
