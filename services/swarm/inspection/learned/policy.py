"""The learned policy, flown through the shield to make a route."""

from functools import cache

import numpy as np

from astro.arrays import Floats, Ints
from astro.vectors import Vector, vector
from bus.budget import Budget
from services.swarm.inspection.learned import episode
from services.swarm.inspection.learned.episode import FUEL, GOING, INPUTS, MISSING, OUTPUTS, TICK, Scene
from services.swarm.inspection.model.legs import route_rows
from services.swarm.inspection.model.rules import Rules, look
from services.swarm.inspection.model.setting import Setting
from services.swarm.inspection.safety.shield import shield
from services.swarm.network import Network, forward, network_of, shipped

FORM = "inspection"
FUEL_WEIGHTS = (0.1, 0.5, 0.9)

_MOST_STEPS = 400


@cache
def shipped_network(fuel_weight: float) -> Network:
    return network_of(shipped(f"inspection-{fuel_weight:g}"), FORM, INPUTS, 2 * OUTPUTS)


def decide(network: Network, scene: Scene, planning: Rules, state: Floats, record: Ints) -> tuple[Vector, int]:
    """The network gives the means of its actions and then their spreads, which only training uses."""
    episode.observe(scene, state, record, row := np.empty(INPUTS, np.float32))
    return episode.action_of(scene, planning, state, forward(network, row).astype(float))


def first_state(setting: Setting) -> tuple[Scene, Floats, Ints]:
    # It looks with the plan's margins, but fails only by the real keep-out.
    rules = setting.planning._replace(keep_out_m=setting.rules.keep_out_m, squeeze=setting.rules.squeeze)
    axes, points = episode.axes_from_sun(setting.elements, setting.sun), setting.points
    scene = Scene(setting.orbit, rules, points, episode.regions_of(points), axes, setting.last_tick)
    state, record = np.array([*setting.starts[0], 0, setting.fuel_mps[0], setting.missing]), setting.record.copy()
    state[MISSING] -= look(scene.orbit, rules, points, record, 0, vector(state, 0))
    return scene, state, record


def route(setting: Setting, budget: Budget) -> list[Floats]:
    request, (scene, state, record) = setting.request, first_state(setting)
    if request.weights is None:
        network = shipped_network(min(FUEL_WEIGHTS, key=lambda own: abs(own - request.fuel_weight)))
    else:
        network = network_of(request.weights, FORM, INPUTS, 2 * OUTPUTS)
    ticks, places, outcome = list[int](), list[Vector](), GOING
    while outcome == GOING and state[FUEL] > 1e-6 and len(ticks) < _MOST_STEPS:
        budget.check("flying the policy")
        proposal, drift = decide(network, scene, setting.planning, state, record)
        most_mps = min(setting.planning.burn_mps, state[FUEL])
        safe = shield(scene.orbit, scene.rules, int(state[TICK]), state, np.array(proposal), drift, most_mps)
        outcome = episode.advance(scene, state, record, vector(safe.dv_mps, 0), drift)
        ticks.append(int(state[TICK]))
        places.append(vector(state, 0))
    return [route_rows(ticks, places)]
