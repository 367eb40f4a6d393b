"""The swarm service: its contract bound to its handlers."""

import importlib
from typing import get_args

from bus.budget import Budget
from bus.shell import Service
from messages.contracts import SWARM
from messages.swarm.guide import GuideRequest
from messages.swarm.inspection import InspectRequest, Method
from messages.swarm.tuning import SwarmTuning
from services.swarm.inspection.handler import inspect
from services.swarm.inspection.safety import shield
from services.swarm.triangulation.guide import guide


def _warm_up_inspection() -> None:
    for name in ("scipy.integrate", "scipy.spatial"):  # which a tumbling object would load within its time limit
        importlib.import_module(name)
    orbit = {"a_m": 7e6, "e": 0.001, "i_deg": 50, "raan_deg": 0, "argp_deg": 0, "true_anomaly_deg": 0}
    inspector = {"name": "a", "state": {"roe": {"yd_m": 100}}}
    common = {"epoch": "2024-01-01", "object": {"keplerian": orbit}, "inspectors": [inspector], "effort": 0.01}
    roadmap = {"per_point": 1, "orbits": 1, "rounds": 1}
    tetrahedron = {
        "vertices_m": [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0]],
        "faces": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
        "samples": 8,
    }
    bodies = [common | {"method": method, "roadmap": roadmap} for method in get_args(Method)]
    for body in [*bodies, common | {"mesh": tetrahedron}]:
        inspect(InspectRequest.model_validate(body), SwarmTuning(), Budget(3600))
    shield.warm_up()


def _warm_up_triangulation() -> None:
    agents = [
        {"name": "a", "position_rtn_m": [-5e3, 0, 0], "velocity_rtn_mps": [0, 0, 0], "bearing_rtn": [1, 0, 0]},
        {"name": "b", "position_rtn_m": [0, -5e3, 0], "velocity_rtn_mps": [0, 0, 0], "bearing_rtn": [0, 1, 0]},
    ]
    memory = None
    for policy in ("mpc", "ppo", "ppo_fuel"):
        body = {"agents": agents, "sun_rtn": [1, 0, 0], "policy": policy, "memory": memory}
        memory = guide(GuideRequest.model_validate(body), SwarmTuning(), Budget(3600)).memory


def _warm_up() -> None:
    """Small requests that between them call every kernel."""
    _warm_up_triangulation()
    _warm_up_inspection()


SERVICE = Service(SWARM, {"swarm.guide": guide, "swarm.inspect": inspect}, _warm_up)
