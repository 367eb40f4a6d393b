"""What the search knows of either model: a state, the legs that lead on from it, and the tables behind them."""

import math
import mmap
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.attitude import Quaternion
from astro.compiled import kernel
from astro.torques import TorqueSources
from astro.vectors import Vector

SUN = 0  # targets count from 1
ZERO = (0.0, 0.0, 0.0)

# The columns of a log, after the quaternion. It has a row for each second.
RATE = 4
BATTERY = 7
ERROR = 8  # of the aim, at the start of the second that led here
MOMENTUM = 9
LOG_COLUMNS = 12
NO_LOG = np.empty((0, LOG_COLUMNS))


class State(NamedTuple):
    t: int
    attitude: Quaternion
    rate: Vector
    battery: float
    momentum: Vector  # of the body and its wheels together, in GCRF, if they have a limit


class Hardware(NamedTuple):
    """The spacecraft's properties and limits, with the planning margins applied."""

    inertia: Floats
    inverse_inertia: Floats
    antenna_axis: Vector
    panel_axis: Vector
    max_torque_nm: float
    max_rate_radps: float
    sun_cone_rad: float  # the antenna's, or 0
    solar_w: float
    base_w: float
    wheels_w: float
    link_w: float
    max_momentum_nms: float  # of each wheel, or infinity
    torquing: TorqueSources
    cones: Floats  # all keep-out cones, or none if the antenna's Sun cone is the only one


class Model(NamedTuple):
    """Arrays count the Sun as target 0. Each model fills only those that it uses. In flight, energy is in joules."""

    flight: bool
    eigen_axis: bool
    settled: bool  # a link also needs a small error of rate
    capacity: float
    floor: float
    leg_energy: float  # the energy that a typical leg takes
    charge_rate: float  # what a second of charging adds
    slew_s: int  # the time of a typical slew; in flight, of the longest
    priorities: Floats  # 0 for a target that is left out
    last_chance_s: Floats  # the last second at which a link with each target can begin
    # The benchmark's reference is a quaternion and an inertial rate, filled in as it is needed. In flight it is a
    # direction, then the seconds until the next chance to link, or for the Sun the light and the reserve.
    references: Floats  # [target, second, column]
    filled: Floats  # which chunks of the benchmark's references have been computed
    orbits: Floats  # the chief's and the targets', for the benchmark
    dwells_s: Floats
    hardware: Hardware
    environment: Floats  # the `surroundings` at each second, for wheels and cones
    reserved: Floats  # the reserved spans' table


@kernel
def log_state(log: Floats, state: State, error: float) -> None:
    if state.t < len(log):
        row = (*state.attitude, *state.rate, state.battery, error, *state.momentum)
        for column in range(LOG_COLUMNS):
            log[state.t, column] = row[column]


def sparse_table(*shape: int) -> Floats:
    """A table of zeros in which only the pages that are written take memory. An ordinary array would take much more."""
    return np.frombuffer(mmap.mmap(-1, 8 * math.prod(shape), mmap.MAP_PRIVATE), np.float64).reshape(shape)
