"""The swarm service: its contract bound to its handlers."""

from bus.budget import Budget
from bus.shell import Service
from messages.contracts import SWARM
from messages.guide import GuideRequest
from messages.swarm_tuning import SwarmTuning
from services.swarm.triangulation.guide import guide


def _warm_up() -> None:
    """Small requests that between them call every kernel, and load every policy."""
    agents = [
        {"name": str(k), "position_rtn_m": [-5e3 * x for x in line], "velocity_rtn_mps": [0, 0, 0], "bearing_rtn": line}
        for k, line in enumerate(([1, 0, 0], [0, 1, 0]))
    ]
    memory = None
    for policy in ("mpc", "ppo", "ppo_fuel"):
        body = {"agents": agents, "sun_rtn": [1, 0, 0], "policy": policy, "memory": memory}
        memory = guide(GuideRequest.model_validate(body), SwarmTuning(), Budget(3600)).memory


SERVICE = Service(SWARM, {"swarm.guide": guide}, _warm_up)
