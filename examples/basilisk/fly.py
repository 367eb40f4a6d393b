"""Flies cluster.yaml in Basilisk with `Pilot`, and judges the flight on Basilisk's states.

pip install 'clusterflight[basilisk]'
python examples/basilisk/fly.py [--duration S] [--seed N]
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from world import STEP_S, World

from ground import Pilot

PILOT_STEP_S = 60.0
GNSS_SIGMAS = np.repeat([1.5, 0.02], 3)


class Engine:
    """Keeps a module's commanded burns, and makes each with an error of 1% and half a degree."""

    def __init__(self, mass_kg, random):
        self.mass_kg, self.random = mass_kg, random
        self.queue, self.lit, self.outcomes, self.dv_mps = [], [], [], 0.0

    def force_n(self, time_s):
        """The mean over the step that starts then."""
        while self.queue and (burn := self.queue[0]).start_s < time_s + STEP_S:
            wanted = np.array(self.queue.pop(0).dv_mps)
            dv = wanted * self.random.normal(1, 0.01) + np.cross(self.random.normal(0, np.radians(0.5), 3), wanted)
            self.lit.append((burn.start_s, max(burn.duration_s, 1e-6), dv))
            self.outcomes.append({"id": burn.id, "status": "executed"})
            self.dv_mps += float(np.linalg.norm(dv))
        self.lit = [own for own in self.lit if own[0] + own[1] > time_s]
        force_n = np.zeros(3)
        for start_s, duration_s, dv in self.lit:
            share = (min(start_s + duration_s, time_s + STEP_S) - max(start_s, time_s)) / duration_s
            force_n += self.mass_kg * share * dv / STEP_S
        return force_n

    def report(self, name):
        outcomes, self.outcomes = self.outcomes, []
        return {"module": name, "mass_kg": self.mass_kg, "spent_mps": self.dv_mps, "burns": outcomes}


def fix(name, time_s, state):
    columns = {"times_s": [time_s], "position_m": [state[:3]], "velocity_mps": [state[3:]]}
    return {"module": name, "fixes": columns | {"frame": "GCRF", "sigma_m": 1.5, "sigma_mps": 0.02}}


def fly(duration_s, seed):
    random = np.random.default_rng(seed)
    with Pilot(Path(__file__).with_name("cluster.yaml"), seed=seed) as pilot:
        start, members = pilot.starting_states(), pilot.mission.modules
        # Flight code knows neither the true areas nor the true air.
        modules = [
            (
                start[own.name].position_m + start[own.name].velocity_mps,
                own.mass_kg,
                own.area_m2 * random.lognormal(0, 0.05),
            )
            for own in members
        ]
        world = World(pilot.epoch, modules, 7e-13 * random.lognormal(0, 0.3))
        engines = {own.name: Engine(own.mass_kg, random) for own in members}
        while world.time_s < duration_s:
            if world.time_s % PILOT_STEP_S == 0:
                seen = world.states() + random.normal(0, GNSS_SIGMAS, (len(members), 6))
                fixes = [fix(name, world.time_s, state) for name, state in zip(engines, seen, strict=True)]
                for command in pilot.step(world.time_s, fixes, [own.report(name) for name, own in engines.items()]):
                    if command.burns is not None:
                        engines[command.module].queue = sorted(command.burns, key=lambda burn: burn.start_s)
            for index, engine in enumerate(engines.values()):
                world.push(index, engine.force_n(world.time_s))
            world.advance(world.time_s + STEP_S)
        closest_m, states = float(world.closest_m()), world.states()
        return {
            "passed": closest_m >= pilot.mission.constraints.min_distance_m,
            "min_distance_m": closest_m,
            "mean_dv_mps": float(np.mean([own.dv_mps for own in engines.values()])),
            "final_states": dict(zip(engines, states.tolist(), strict=True)),
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--duration", type=float, default=172800.0, metavar="S")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    result = fly(options.duration, options.seed)
    print(json.dumps(result))
    sys.exit(not result["passed"])
