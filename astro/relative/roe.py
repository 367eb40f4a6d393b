"""Mean relative orbit elements: (ae, xd, yd, zmax, β, γ), in metres and radians.

About a circular reference they give the curvilinear motion
    x = xd − (ae/2) cos β,   y = yd + ae sin β,   z = zmax sin(β + γ).
In general they are differences of mean equinoctial elements in the reference's own plane:
see docs/relative-elements.md.
"""

import cmath
import math

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.constants import GRAVITY_RADIUS
from astro.forces.gravity.harmonics import potential_table
from astro.forces.model import Forces, earth_axes
from astro.orbits.elements import mean_motion
from astro.relative.mean_elements import Field, along_track_rate, mean_elements, osculating_state, remove_short_period
from astro.time_frames.frames import rotate, rtn_axes
from astro.time_frames.time import Epoch
from astro.vectors import put, vector


@kernel
def _drift_free_axis(chief: Floats, deputy: Floats, field: Field) -> float:
    """The semi-major axis at which a deputy of this shape and plane keeps pace with the chief under J2."""
    level = deputy.copy()
    level[0] = chief[0]
    excess = along_track_rate(level, field) - along_track_rate(chief, field)
    return float(chief[0] * (1.0 + excess / (1.5 * mean_motion(chief[0]))))


@kernel
def _deputy_state(chief: Floats, roe: Floats, field: Field) -> Floats:
    a = chief[0]
    ae, xd, yd = vector(roe, 0)
    zmax, beta, gamma = vector(roe, 3)
    longitude = chief[5] + yd / a
    perigee, node = longitude - beta, longitude - beta - gamma
    eccentricity, tilt = 0.5 * ae / a, math.tan(0.5 * zmax / a)
    deputy = np.empty(6)
    put(deputy, 0, (a, chief[1] + eccentricity * math.cos(perigee), chief[2] + eccentricity * math.sin(perigee)))
    put(deputy, 3, (tilt * math.cos(node), tilt * math.sin(node), longitude))
    deputy[0] = _drift_free_axis(chief, deputy, field) + xd
    return osculating_state(deputy, field)


class ReferenceOrbit:
    """A reference at one instant, which converts between GCRF states and elements relative to it."""

    def __init__(self, state: Floats, epoch: Epoch, forces: Forces) -> None:
        to_itrf = earth_axes(epoch)
        self.axes = rtn_axes(remove_short_period(state, vector(to_itrf[2], 0), forces.j2))
        to_itrf = to_itrf @ self.axes.T
        potential = potential_table(forces.field, forces.degree, forces.order)
        self._field = Field(potential, to_itrf, vector(to_itrf[2], 0), forces.j2)
        self._chief = self.mean_elements(state)
        self.a_m = float(self._chief[0])
        self.period_s = math.tau / mean_motion(self.a_m)

    def mean_elements(self, state: Floats) -> Floats:
        """Equinoctial ones, in `axes`."""
        return mean_elements(rotate(self.axes, state), self._field)

    @property
    def _oblateness(self) -> tuple[float, float, float]:
        """The scale of J2's secular rates as a share of the mean motion, 1 - e², and cos² i."""
        eta2, cos2 = 1 - float(self._chief[1:3] @ self._chief[1:3]), self._field.pole[2] ** 2
        return 0.75 * self._field.j2 * (GRAVITY_RADIUS / (self.a_m * eta2)) ** 2, eta2, cos2

    @property
    def latitude_rate_radps(self) -> float:
        """Of the mean argument of latitude, with which a deputy's cross-track phase advances."""
        oblate, eta2, cos2 = self._oblateness
        return mean_motion(self.a_m) * (1 + oblate * (math.sqrt(eta2) * (3 * cos2 - 1) + 5 * cos2 - 1))

    def turned(self, roes: Floats, seconds: float) -> Floats:
        """[..., 6]: what J2 makes of these elements in that time, the advance of the latitude aside.

        The relative eccentricity vector turns with the line of apsides, and a difference in inclination draws the
        nodes apart (D'Amico 2010).
        """
        oblate, _, cos2 = self._oblateness
        angle = oblate * mean_motion(self.a_m) * seconds
        latitude = math.atan2(self._field.pole[0], self._field.pole[1]) + self._chief[5]
        tilt = roes[..., 3] * np.exp(1j * (latitude - roes[..., 4] - roes[..., 5]))
        tilt = tilt + 2j * angle * (1 - cos2) * tilt.real
        found = roes.copy()
        found[..., 3], found[..., 4] = abs(tilt), (roes[..., 4] - angle * (5 * cos2 - 1)) % math.tau
        found[..., 5] = np.where(abs(tilt) > 0, (latitude - np.angle(tilt) - found[..., 4]) % math.tau, roes[..., 5])
        return found

    def state_of(self, roe: Floats) -> Floats:
        return rotate(self.axes.T, _deputy_state(self._chief, roe, self._field))

    def roe_of(self, state: Floats) -> Floats:
        chief, deputy = self._chief, self.mean_elements(state)
        dex, dey = deputy[1:3] - chief[1:3]
        _, _, _, ix, iy, longitude = deputy
        perigee = math.atan2(dey, dex)
        return np.array(
            [
                2 * self.a_m * math.hypot(dex, dey),
                deputy[0] - _drift_free_axis(chief, deputy, self._field),
                self.a_m * math.remainder(longitude - chief[5], math.tau),
                2 * self.a_m * math.atan(math.hypot(ix, iy)),
                (longitude - perigee) % math.tau,
                (perigee - math.atan2(iy, ix)) % math.tau,
            ]
        )

    def roe_slopes(self, roes: Floats) -> Floats:
        """[deputy, 6, 6]: of relative elements by the deputy's equinoctial elements in `axes`."""
        ae, _, yd, zmax, beta, gamma = roes.T
        perigee, size = self._chief[5] + yd / self.a_m - beta, 2 * self.a_m
        slopes = np.zeros((len(roes), 6, 6))
        slopes[:, 1, 0], slopes[:, 2, 5] = 1.0, self.a_m
        slopes[:, 0, 1:3] = size * np.column_stack([np.cos(perigee), np.sin(perigee)])
        slopes[:, 3, 3:5] = size * np.column_stack([np.cos(perigee - gamma), np.sin(perigee - gamma)])
        slopes[:, 4, 1:3] = slopes[:, 0, 2:0:-1] * (1, -1) / ae.clip(1e-3)[:, None]
        slopes[:, 5, 3:5] = slopes[:, 3, 4:2:-1] * (1, -1) / zmax.clip(1e-3)[:, None]
        slopes[:, 5, 1:3] = -slopes[:, 4, 1:3]
        return slopes


def slot_error_m(roe: Floats, slot: Floats) -> float:
    """The farthest that a deputy gets from a slot over one orbit, leaving aside their drift."""
    planar, across = (
        abs(cmath.rect(roe[size], roe[4] + lead * roe[5]) - cmath.rect(slot[size], slot[4] + lead * slot[5]))
        for size, lead in ((0, 0), (3, 1))
    )
    return float(max(planar + abs(roe[2] - slot[2]), across))
