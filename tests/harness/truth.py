"""Satellites and debris as they really are. All of it is flown by satkit, and none of it by the product."""

import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import combinations

import numpy as np

from tests import peer
from tests.avoiding import Encounter, axes, crossing
from tests.cases import MU

DAY = 86400
STEP_S = 30
EARTH_M = 6378137.0


def utc(epoch, time_s):
    """No leap second falls in the years that are flown."""
    return (datetime.fromisoformat(epoch[:19]) + timedelta(seconds=float(time_s))).isoformat(timespec="microseconds")


def seconds(epoch, text):
    return (datetime.fromisoformat(text.removesuffix("Z")) - datetime.fromisoformat(epoch[:19])).total_seconds()


def circular(radius_m, tilt, node=0.0, phase=0.0):
    first = np.array([math.cos(node), math.sin(node), 0])
    second = np.array([-math.sin(node) * math.cos(tilt), math.cos(node) * math.cos(tilt), math.sin(tilt)])
    cos, sin = math.cos(phase), math.sin(phase)
    return np.concatenate(
        [radius_m * (cos * first + sin * second), math.sqrt(MU / radius_m) * (cos * second - sin * first)]
    )


def in_slot(reference, slot):
    """By Clohessy and Wiltshire, and with the reference's energy, so that it hardly drifts."""
    rate, beta = math.sqrt(MU / np.linalg.norm(reference[:3]) ** 3), math.radians(slot["beta_deg"])
    ae_m, zmax_m, cos, sin = slot["ae_m"], slot["zmax_m"], math.cos(beta), math.sin(beta)
    offset = np.array([-ae_m / 2 * cos, ae_m * sin + slot.get("yd_m", 0), zmax_m * sin])
    pace = rate * (np.array([ae_m / 2 * sin, ae_m * cos, zmax_m * cos]) + np.cross([0, 0, 1], offset))
    state = reference + np.concatenate([offset @ axes(reference), pace @ axes(reference)])

    def potential(position):
        radius = np.linalg.norm(position)
        return -MU / radius * (1 - 1.08263e-3 * (EARTH_M / radius) ** 2 * (1.5 * (position[2] / radius) ** 2 - 0.5))

    speed = math.sqrt(reference[3:] @ reference[3:] + 2 * (potential(reference[:3]) - potential(state[:3])))
    state[3:] *= speed / np.linalg.norm(state[3:])
    return state


@dataclass
class Satellite:
    name: str
    number: str
    state: np.ndarray
    craft: dict
    engine_scale: float = 1.0
    dead: bool = False
    burns: list = field(default_factory=list)  # on board: those of burns.csv, with times from the epoch
    track: np.ndarray = field(default_factory=lambda: np.empty((0, 7)))  # rows of time and state, until now


@dataclass
class Debris:
    """As its provider has it at the closest approach."""

    number: str
    module: str
    tca_s: float
    state: np.ndarray
    sigmas_m: np.ndarray
    radius_m: float  # of both objects


class Truth:
    def __init__(self, epoch, satellites, dynamics):
        self.epoch, self.dynamics, self.time_s = epoch, dynamics, 0.0
        self.satellites = {satellite.name: satellite for satellite in satellites}

    def _delivered(self, satellite, burns):
        """The part of each that is yet to come."""
        found = []
        for burn in [] if satellite.dead else burns:
            start_s = max(burn["start_s"], self.time_s)
            left_s = burn["start_s"] + burn["duration_s"] - start_s
            if left_s > 0 or burn["start_s"] >= self.time_s:
                share = burn.get("share", satellite.engine_scale) * (
                    left_s / burn["duration_s"] if burn["duration_s"] else 1
                )
                key = "dv_rtn_mps" if burn["frame"] == "rtn" else "dv_mps"
                dv_mps = (share * np.array(burn[key])).tolist()
                found += [{"start_s": start_s, "duration_s": left_s, "frame": burn["frame"], key: dv_mps}] * (share > 0)
        return found

    def ahead(self, name, times_s, burns=None):
        """States at rising times, with the burns on board or with these."""
        satellite = self.satellites[name]
        flown = self._delivered(satellite, satellite.burns if burns is None else burns)
        return self.coast(satellite.state, self.time_s, times_s, satellite.craft, flown)

    def coast(self, state, from_s, times_s, craft=None, burns=()):
        return peer.fly(self.epoch, state, list(burns), times_s, start_s=from_s, craft=craft, **self.dynamics)

    def advance(self, until_s):
        times_s = np.arange(self.time_s + STEP_S, until_s + 1, STEP_S)
        for name, satellite in self.satellites.items():
            states = self.ahead(name, times_s)
            satellite.state = states[-1]
            satellite.track = np.vstack([satellite.track[-3 * DAY // STEP_S :], np.column_stack([times_s, states])])
        self.time_s = float(until_s)

    def closest_pair(self, span_s, burns):
        """`burns` replace those on board, by module."""
        times_s = np.arange(self.time_s + STEP_S, self.time_s + span_s, STEP_S)
        paths = {name: self.ahead(name, times_s, burns.get(name))[:, :3] for name in self.satellites}
        apart_m = [(np.linalg.norm(paths[a] - paths[b], axis=1).min(), a, b) for a, b in combinations(paths, 2)]
        return min(apart_m, default=(math.inf, "", ""))

    def debris(self, random, number, name, tca_s, sigmas_m, ours=None, aside_m=0.0):
        """On course for a satellite, or passing so far above it. `ours` is that satellite's state then."""
        ours = self.ahead(name, [tca_s])[0] if ours is None else ours
        state = crossing(random, ours, sigmas_m / 2)
        state[:3] += aside_m * axes(ours)[0]
        return Debris(number, name, tca_s, state, sigmas_m, float(random.choice([10, 20])))

    def around(self, debris):
        """Rows of a time and its state, each minute from five before its closest approach."""
        times_s, turn = debris.tca_s + 60.0 * np.arange(40), np.repeat([1, -1], 3)
        after = self.coast(debris.state, debris.tca_s, times_s)
        # Gravity is the same backward in time, but for the Earth's turning, which matters little in a few minutes.
        before = turn * self.coast(turn * debris.state, debris.tca_s, times_s[:6])
        return np.column_stack([[*(2 * debris.tca_s - times_s[5:0:-1]), *times_s], np.vstack([before[:0:-1], after])])


def conjunction_of(debris, ours, our_covariance_rtn):
    """As `tests.avoiding` takes one."""
    covariances = np.asarray(our_covariance_rtn), np.diag(debris.sigmas_m**2)
    objects = [
        {
            "state": {"cartesian": {"position_m": list(state[:3]), "velocity_mps": list(state[3:])}},
            "covariance_rtn": own,
        }
        for state, own in zip((ours, debris.state), covariances, strict=True)
    ]
    return {"objects": objects, "radius_m": debris.radius_m}


def true_pc(debris, ours):
    """For somebody who knew just where our satellite will be."""
    return Encounter(conjunction_of(debris, ours, np.zeros((3, 3)))).pc(np.zeros(6))
