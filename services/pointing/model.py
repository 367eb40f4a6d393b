"""What the search knows of either model: a state, the legs that lead on from it, and the tables behind them."""

import math
import mmap
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.attitude import Quaternion
from astro.compiled import kernel
from astro.torques import Torquing
from astro.vectors import Vector

SUN = 0  # targets count from 1
RATE, BATTERY, ERROR, MOMENTUM, LOG_COLUMNS = 4, 7, 8, 9, 12  # of a log, after the quaternion
AT_REST = (0.0, 0.0, 0.0)
NO_LOG = np.empty((0, LOG_COLUMNS))


class State(NamedTuple):
    t: int
    q: Quaternion
    w: Vector
    battery: float
    momentum: Vector  # of the body and its wheels together, in GCRF, if they have a limit


class Hardware(NamedTuple):
    """With the margins taken off. Energy is in joules."""

    inertia: Floats
    inverse: Floats
    antenna: Vector
    panel: Vector
    torque: float
    rate: float
    cone: float
    solar: float
    base: float
    wheels: float
    link: float
    momentum: float  # of each wheel, or infinity
    torquing: Torquing
    cones: Floats  # all of them, or none if the antenna's is the only one


class Model(NamedTuple):
    """Arrays count the Sun as target 0. Each model fills only its own."""

    flight: bool
    eigen_axis: bool
    settled: bool
    full: float
    floor: float
    drain: float  # of a usual leg
    charging: float  # what a second of it adds
    turn_s: int  # of a usual slew; in flight, the longest
    priorities: Floats  # 0 for a target that is left out
    last_chance_s: Floats
    # The benchmark's reference is a quaternion and an inertial rate, filled in as it is needed. In flight it is a
    # direction, then the seconds until the next chance to link, or for the Sun the light and the reserve.
    references: Floats  # [target, second, column]
    filled: Floats
    orbits: Floats  # the chief's and the targets', for the benchmark
    dwells_s: Floats
    hardware: Hardware
    around: Floats  # the surroundings at each second, for wheels and cones
    held: Floats  # the reserved spans' table


@kernel
def note(log: Floats, state: State, error: float) -> None:
    if state.t < len(log):
        row = (*state.q, *state.w, state.battery, error, *state.momentum)
        for column in range(LOG_COLUMNS):
            log[state.t, column] = row[column]


def sparse_table(*shape: int) -> Floats:
    """Only the pages that are written take memory. The heap, or numpy's huge pages, would keep much more."""
    return np.frombuffer(mmap.mmap(-1, 8 * math.prod(shape), mmap.MAP_PRIVATE), np.float64).reshape(shape)
