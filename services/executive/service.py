"""The executive service: its contract bound to its handler."""

import numpy as np

from astro.attitude import quaternion, shortest_rotation, to_inertial
from astro.propagation.spacecraft import BURN_COLUMNS, Spacecraft, burn_table
from astro.vectors import unit
from bus.budget import Budget
from bus.client import NoAnswer
from bus.shell import Service
from messages.codec import Body
from messages.contracts import EXECUTIVE
from messages.executive.step import StepRequest
from services.executive.step import step, step_with


def _warm_up() -> None:
    """Load every kernel, by running steps with a stand-in for navigation and no planner."""
    orbit = {"position_m": [7e6, 0.0, 0.0], "velocity_mps": [0.0, 7500.0, 800.0]}
    covariance = [[float(row == column) for column in range(6)] for row in range(6)]

    def ask(kind: str, body: Body) -> Body:
        if kind != "navigation.estimate":
            raise NoAnswer
        modules = [{"name": name, "states": [orbit | {"covariance": covariance}]} for name in "ab"]
        stored = {"epoch": body["epoch"], "modules": [], "data": "", "recent": ""}
        return {"epoch": body["epoch"], "output_frame": "GCRF", "times_s": [0], "modules": modules, "filter": stored}

    mission = {
        "reference": {"cartesian": orbit},
        "constraints": {"min_distance_m": 100},
        "modules": [{"name": name, "slot": {}} for name in "ab"],
    }
    request = {"epoch": "2024-01-01", "time_s": 10, "mission": mission, "reports": [{"module": "a", "mass_kg": 100}]}
    targeted = [{"command": "track_or_target", "slots": {"a": {}}, "orbits": 2}]
    shortest_rotation(
        unit(to_inertial(quaternion(np.eye(4)[3], 0), (1.0, 0.0, 0.0))), (0.0, 1.0, 0.0)
    )  # as pointing does
    burn_table([Spacecraft(burns=np.zeros((1, BURN_COLUMNS)))])  # as any propagation with a burn does
    for orders in ([], targeted):
        step_with(StepRequest.model_validate(request | {"ground_commands": orders}), ask, Budget(3600))


SERVICE = Service(EXECUTIVE, {"executive.step": step}, _warm_up)
