"""The learned policy, flown through the shield to make a route."""

from functools import cache

import numpy as np

from astro.arrays import Floats, Ints
from astro.vectors import Vector, vector
from bus.budget import Budget
from messages.swarm.inspection import InspectRequest
from services.swarm.inspection.learned import episode
from services.swarm.inspection.learned.episode import ACTIONS, FUEL, INPUTS, MISSING, RUNNING, TICK, Scene
from services.swarm.inspection.model.legs import route_rows
from services.swarm.inspection.model.rules import Rules, mark_seen
from services.swarm.inspection.model.setting import Setting
from services.swarm.inspection.safety.shield import shield
from services.swarm.network import Network, forward, network_of, shipped

FORM = "inspection"
OUTPUTS = 2 * ACTIONS  # the actions' means, and then their spreads, which only training uses

_SHIPPED_FUEL_WEIGHTS = (0.1, 0.5, 0.9)
_MAX_STEPS = 400
_EMPTY_MPS = 1e-6


@cache
def shipped_network(fuel_weight: float) -> Network:
    return network_of(shipped(f"inspection-{fuel_weight:g}"), FORM, INPUTS, OUTPUTS)


def _network(request: InspectRequest) -> Network:
    if request.weights is not None:
        return network_of(request.weights, FORM, INPUTS, OUTPUTS)
    return shipped_network(min(_SHIPPED_FUEL_WEIGHTS, key=lambda weight: abs(weight - request.fuel_weight)))


def decide(network: Network, scene: Scene, planning: Rules, state: Floats, seen_ticks: Ints) -> tuple[Vector, int]:
    """The burn, and the ticks to drift after it."""
    observation = np.empty(INPUTS, np.float32)
    episode.observe(scene, state, seen_ticks, observation)
    return episode.burn_and_drift(scene, planning, state, forward(network, observation).astype(float))


def first_state(setting: Setting) -> tuple[Scene, Floats, Ints]:
    # Coverage is judged with the planning margins, but a collision only by the real keep-out.
    rules = setting.planning._replace(keep_out_m=setting.rules.keep_out_m, sphere_scale=setting.rules.sphere_scale)
    axes = episode.perifocal_axes_in_sun_frame(setting.elements, setting.sun)
    scene = Scene(setting.orbit, rules, setting.points, episode.regions_of(setting.points), axes, setting.last_tick)
    state = np.array([*setting.starts[0], 0, setting.fuel_mps[0], setting.missing])
    seen_ticks = setting.seen_ticks.copy()
    state[MISSING] -= mark_seen(scene.orbit, rules, setting.points, seen_ticks, 0, vector(state, 0))
    return scene, state, seen_ticks


def route(setting: Setting, budget: Budget) -> list[Floats]:
    scene, state, seen_ticks = first_state(setting)
    network = _network(setting.request)
    ticks: list[int] = []
    positions: list[Vector] = []
    outcome = RUNNING
    while outcome == RUNNING and state[FUEL] > _EMPTY_MPS and len(ticks) < _MAX_STEPS:
        budget.check("flying the policy")
        proposal, drift_ticks = decide(network, scene, setting.planning, state, seen_ticks)
        max_burn_mps = min(setting.planning.max_burn_mps, state[FUEL])
        safe = shield(scene.orbit, scene.rules, int(state[TICK]), state, np.array(proposal), drift_ticks, max_burn_mps)
        outcome = episode.advance(scene, state, seen_ticks, vector(safe.dv_mps, 0), drift_ticks)
        ticks.append(int(state[TICK]))
        positions.append(vector(state, 0))
    return [route_rows(ticks, positions)]
