"""Other objects on a collision course: the warning that a screening centre gives, and how near they then pass."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import rtn_axes
from messages.maneuver.plan import Conjunction
from messages.orbits import Module, State, cartesian_of
from sim.history import History
from sim.judge import Check, check
from sim.parts import Part
from sim.scenario import Fault
from sim.world import World

_RADIUS_M, _MISS_M = 10.0, 20.0
_SIGMAS_RTN = np.array([15.0, 150.0, 15.0, 0.15, 0.015, 0.015])


class _Crossing(NamedTuple):
    module: int
    time_s: float
    state: Floats


def _told(name: str, state: Floats) -> Module:
    factor = np.kron(np.eye(2), rtn_axes(state)).T * _SIGMAS_RTN
    return Module(name=name, state=State(cartesian=cartesian_of(state, (factor @ factor.T).tolist())))


class Debris(Part):
    def __init__(self, world: World, history: History, queued: Callable[[int], Floats]) -> None:
        self._world, self._history = world, history
        self._queued, self._ahead, self._count, self._nearest_m = queued, list[_Crossing](), 0, math.inf

    def warning(self, fault: Fault) -> Conjunction:
        """An object crosses at right angles to where the module would be in today's air, with its burns as they are."""
        world, name = self._world, fault.modules[0]
        index, time_s = world.index(name), round(world.time_s + (fault.duration_s or 0.0))
        craft = world.flown[index].with_burns(np.vstack([world.fleet[index].burns, self._queued(index)]))
        ours = world.propagator.fly(world.states[[index]], [craft], world.time_s, time_s).of(0, np.array([time_s]))[0]
        radial, _, normal = rtn_axes(ours)
        theirs = np.concatenate([ours[:3] + _MISS_M * radial, np.linalg.norm(ours[3:]) * normal])
        self._ahead.append(_Crossing(index, time_s, theirs))
        self._count += 1
        objects = [_told(name, ours), _told(f"debris {self._count}", theirs)]
        return Conjunction(epoch=str(world.propagator.epoch + time_s), objects=objects, radius_m=_RADIUS_M)

    def watch(self, since_s: float) -> None:
        world = self._world
        for index, time_s, theirs in (own for own in self._ahead if since_s < own.time_s <= world.time_s):
            apart = world.paths.of(index, np.array([time_s]))[0] - theirs
            miss_m = float(np.linalg.norm(np.cross(apart[:3], apart[3:])) / np.linalg.norm(apart[3:]))
            self._nearest_m = min(self._nearest_m, miss_m)
            self._history.note(time_s, "fault", f"debris passed at {miss_m:.0f} m", [world.names[index]])

    def checks(self) -> Iterator[Check]:
        if self._world.scenario.stop_s and self._nearest_m == math.inf:
            return
        yield from check(
            "debris_miss_m", self._nearest_m, self._world.scenario.expect.debris_miss_m, "m", at_least=True
        )
