"""Other objects on a collision course: the warning that a screening centre gives, and how near they then pass."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import rtn_axes
from messages.maneuver.plan import Conjunction
from messages.orbits import Module, State, cartesian_of
from sim.checks import Check, check
from sim.history import History
from sim.parts import Part
from sim.scenario import Fault
from sim.world import World

_HARD_BODY_RADIUS_M = 10.0
_RADIAL_MISS_M = 20.0
_SIGMAS_RTN = np.array([15.0, 150.0, 15.0, 0.15, 0.015, 0.015])  # of both objects, in m and m/s


class _Encounter(NamedTuple):
    module: int
    time_s: float
    debris_state: Floats


def _with_covariance(name: str, state: Floats) -> Module:
    factor = np.kron(np.eye(2), rtn_axes(state)).T * _SIGMAS_RTN
    return Module(name=name, state=State(cartesian=cartesian_of(state, (factor @ factor.T).tolist())))


class Debris(Part):
    def __init__(self, world: World, history: History, queued_burns: Callable[[int], Floats]) -> None:
        self._world = world
        self._history = history
        self._queued_burns = queued_burns
        self._encounters: list[_Encounter] = []
        self._least_miss_m = math.inf

    def add_conjunction(self, fault: Fault) -> Conjunction:
        """Add an object that crosses at right angles where the module will be, given today's density and its burns."""
        world = self._world
        name = fault.modules[0]
        index = world.index(name)
        time_s = round(world.time_s + (fault.duration_s or 0.0))
        craft = world.flown[index].with_burns(np.vstack([world.fleet[index].burns, self._queued_burns(index)]))
        paths = world.propagator.fly(world.states[[index]], [craft], world.time_s, time_s)
        module_state = paths.of(0, np.array([time_s]))[0]
        radial, _, normal = rtn_axes(module_state)
        speed_mps = np.linalg.norm(module_state[3:])
        debris_state = np.concatenate([module_state[:3] + _RADIAL_MISS_M * radial, speed_mps * normal])
        self._encounters.append(_Encounter(index, time_s, debris_state))
        objects = [
            _with_covariance(name, module_state),
            _with_covariance(f"debris {len(self._encounters)}", debris_state),
        ]
        return Conjunction(epoch=str(world.propagator.epoch + time_s), objects=objects, radius_m=_HARD_BODY_RADIUS_M)

    def on_step(self, since_s: float) -> None:
        world = self._world
        for index, time_s, debris_state in self._encounters:
            if since_s < time_s <= world.time_s:
                position, velocity = (world.paths.of(index, np.array([time_s]))[0] - debris_state).reshape(2, 3)
                miss_m = float(np.linalg.norm(np.cross(position, velocity)) / np.linalg.norm(velocity))
                self._least_miss_m = min(self._least_miss_m, miss_m)
                self._history.log(time_s, "fault", f"debris passed at {miss_m:.0f} m", [world.names[index]])

    def checks(self) -> Iterator[Check]:
        scenario = self._world.scenario
        if scenario.stop_s and self._least_miss_m == math.inf:  # the run stopped before any encounter
            return
        yield from check("debris_miss_m", self._least_miss_m, scenario.expect.debris_miss_m, "m", at_least=True)
