"""Flies cluster.yaml in Basilisk with `Pilot`, and judges the flight on Basilisk's states.

pip install 'clusterflight[basilisk]'
python examples/basilisk/fly.py [--duration S] [--seed N]
"""

import argparse
import json
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from world import STEP_S, World

from ground import Pilot

PILOT_STEP_S = 60.0
GNSS_SIGMAS = np.repeat([1.5, 0.02], 3)


class Firing(NamedTuple):
    start_s: float
    duration_s: float
    dv_mps: np.ndarray


class Engine:
    """Keeps a module's commanded burns, and makes each with an error of 1% and half a degree."""

    def __init__(self, mass_kg, random):
        self.mass_kg = mass_kg
        self.random = random
        self.queue = []  # the commanded burns that have not started
        self.firing = []
        self.outcomes = []  # since the last report
        self.dv_mps = 0.0

    def force_n(self, time_s):
        """The mean over the step that starts then."""
        while self.queue and self.queue[0].start_s < time_s + STEP_S:
            burn = self.queue.pop(0)
            wanted = np.array(burn.dv_mps)
            dv = wanted * self.random.normal(1, 0.01) + np.cross(self.random.normal(0, np.radians(0.5), 3), wanted)
            self.firing.append(Firing(burn.start_s, max(burn.duration_s, 1e-6), dv))
            self.outcomes.append({"id": burn.id, "status": "executed"})
            self.dv_mps += float(np.linalg.norm(dv))
        self.firing = [firing for firing in self.firing if firing.start_s + firing.duration_s > time_s]
        force_n = np.zeros(3)
        for start_s, duration_s, dv in self.firing:
            share = (min(start_s + duration_s, time_s + STEP_S) - max(start_s, time_s)) / duration_s
            force_n += self.mass_kg * share * dv / STEP_S
        return force_n

    def report(self, name):
        outcomes = self.outcomes
        self.outcomes = []
        return {"module": name, "mass_kg": self.mass_kg, "spent_mps": self.dv_mps, "burns": outcomes}


def fix(name, time_s, state):
    columns = {"times_s": [time_s], "position_m": [state[:3]], "velocity_mps": [state[3:]]}
    return {"module": name, "fixes": columns | {"frame": "GCRF", "sigma_m": 1.5, "sigma_mps": 0.02}}


def fly(duration_s, seed):
    random = np.random.default_rng(seed)
    with Pilot(Path(__file__).with_name("cluster.yaml"), seed=seed) as pilot:
        start = pilot.starting_states()
        members = pilot.mission.modules
        # Flight code knows neither the true areas nor the true air.
        modules = []
        for member in members:
            state = start[member.name].position_m + start[member.name].velocity_mps
            modules.append((state, member.mass_kg, member.area_m2 * random.lognormal(0, 0.05)))
        world = World(pilot.epoch, modules, 7e-13 * random.lognormal(0, 0.3))
        engines = {member.name: Engine(member.mass_kg, random) for member in members}
        while world.time_s < duration_s:
            if world.time_s % PILOT_STEP_S == 0:
                seen = world.states() + random.normal(0, GNSS_SIGMAS, (len(members), 6))
                fixes = [fix(name, world.time_s, state) for name, state in zip(engines, seen, strict=True)]
                reports = [engine.report(name) for name, engine in engines.items()]
                for command in pilot.step(world.time_s, fixes, reports):
                    if command.burns is not None:
                        engines[command.module].queue = sorted(command.burns, key=lambda burn: burn.start_s)
            for index, engine in enumerate(engines.values()):
                world.push(index, engine.force_n(world.time_s))
            world.advance(world.time_s + STEP_S)
        closest_m = float(world.closest_m())
        states = world.states()
        return {
            "passed": closest_m >= pilot.mission.constraints.min_distance_m,
            "min_distance_m": closest_m,
            "mean_dv_mps": float(np.mean([engine.dv_mps for engine in engines.values()])),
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
