"""Ground stations: where they are, and how high a satellite stands in their sky."""

import math
from typing import NamedTuple

import erfa
import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import EarthRotation, itrf_to_gcrf

_WGS84 = 1


class Site(NamedTuple):
    latitude_rad: float
    longitude_rad: float
    altitude_m: float

    @classmethod
    def from_degrees(cls, latitude_deg: float, longitude_deg: float, altitude_m: float) -> "Site":
        return cls(math.radians(latitude_deg), math.radians(longitude_deg), altitude_m)

    def states(self, rotation: EarthRotation) -> Floats:
        """The station's GCRF states, [time, 6]."""
        position = erfa.gd2gc(_WGS84, self.longitude_rad, self.latitude_rad, self.altitude_m)
        return itrf_to_gcrf(np.tile([*position, 0.0, 0.0, 0.0], (len(rotation.angle_rad), 1)), rotation)

    def horizon(self, rotation: EarthRotation) -> Floats:
        """Matrices [time, 3, 3] whose rows are north, east and up in GCRF."""
        up = erfa.s2c(self.longitude_rad, self.latitude_rad)
        east = np.array([-math.sin(self.longitude_rad), math.cos(self.longitude_rad), 0.0])
        return np.asarray(np.array([np.cross(up, east), east, up]) @ rotation.matrix())

    def elevations(self, positions: Floats, rotation: EarthRotation) -> Floats:
        sight = positions - self.states(rotation)[:, :3]
        sines = np.einsum("ti,ti->t", self.horizon(rotation)[:, 2], sight) / np.linalg.norm(sight, axis=1)
        return np.asarray(np.arcsin(sines.clip(-1, 1)))
