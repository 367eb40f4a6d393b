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

AE, XD, YD, ZMAX, BETA, GAMMA = range(6)
_SMALLEST_AMPLITUDE_M = 1e-3  # below it a phase is undefined, and its derivative is capped


@kernel
def _drift_free_axis(chief: Floats, deputy: Floats, field: Field) -> float:
    """The semi-major axis at which a deputy of this shape and plane keeps pace with the chief under J2."""
    same_axis = deputy.copy()
    same_axis[0] = chief[0]
    excess = along_track_rate(same_axis, field) - along_track_rate(chief, field)
    return float(chief[0] * (1.0 + excess / (1.5 * mean_motion(chief[0]))))


@kernel
def _deputy_state(chief: Floats, roe: Floats, field: Field) -> Floats:
    a = chief[0]
    ae, xd, yd = vector(roe, 0)
    zmax, beta, gamma = vector(roe, 3)
    longitude = chief[5] + yd / a
    perigee = longitude - beta
    node = longitude - beta - gamma
    eccentricity = 0.5 * ae / a
    tilt = math.tan(0.5 * zmax / a)
    deputy = np.empty(6)
    put(deputy, 0, (a, chief[1] + eccentricity * math.cos(perigee), chief[2] + eccentricity * math.sin(perigee)))
    put(deputy, 3, (tilt * math.cos(node), tilt * math.sin(node), longitude))
    deputy[0] = _drift_free_axis(chief, deputy, field) + xd
    return osculating_state(deputy, field)


@kernel
def _relative_elements(chief: Floats, states: Floats, field: Field) -> Floats:
    a = chief[0]
    roes = np.empty((len(states), 6))
    for index in range(len(states)):
        deputy = mean_elements(states[index], field)
        dex, dey = deputy[1] - chief[1], deputy[2] - chief[2]
        ix, iy, longitude = vector(deputy, 3)
        perigee = math.atan2(dey, dex)
        lead = longitude - chief[5]
        roes[index, AE] = 2 * a * math.hypot(dex, dey)
        roes[index, XD] = deputy[0] - _drift_free_axis(chief, deputy, field)
        roes[index, YD] = a * (lead - math.tau * np.rint(lead / math.tau))
        roes[index, ZMAX] = 2 * a * math.atan(math.hypot(ix, iy))
        roes[index, BETA] = (longitude - perigee) % math.tau
        roes[index, GAMMA] = (perigee - math.atan2(iy, ix)) % math.tau
    return roes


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
        """The mean equinoctial elements, in `axes`."""
        return mean_elements(rotate(self.axes, state), self._field)

    @property
    def _oblateness(self) -> tuple[float, float, float]:
        """The scale of J2's secular rates as a share of the mean motion, 1 - e², and cos² i."""
        eta2 = 1 - float(self._chief[1:3] @ self._chief[1:3])
        cos2 = self._field.pole[2] ** 2
        return 0.75 * self._field.j2 * (GRAVITY_RADIUS / (self.a_m * eta2)) ** 2, eta2, cos2

    @property
    def latitude_rate_radps(self) -> float:
        """The rate of the mean argument of latitude, with which a deputy's cross-track phase advances."""
        oblate, eta2, cos2 = self._oblateness
        return mean_motion(self.a_m) * (1 + oblate * (math.sqrt(eta2) * (3 * cos2 - 1) + 5 * cos2 - 1))

    def precessed(self, roes: Floats, seconds: float) -> Floats:
        """The relative elements [..., 6] after J2 has acted for that time, without the advance of the latitude.

        The relative eccentricity vector turns with the line of apsides, and a difference in inclination draws the
        nodes apart (D'Amico 2010).
        """
        oblate, _, cos2 = self._oblateness
        angle = oblate * mean_motion(self.a_m) * seconds
        latitude = math.atan2(self._field.pole[0], self._field.pole[1]) + self._chief[5]
        # The relative inclination vector, as a complex number.
        inclination = roes[..., ZMAX] * np.exp(1j * (latitude - roes[..., BETA] - roes[..., GAMMA]))
        inclination = inclination + 2j * angle * (1 - cos2) * inclination.real
        later = roes.copy()
        later[..., ZMAX] = abs(inclination)
        later[..., BETA] = (roes[..., BETA] - angle * (5 * cos2 - 1)) % math.tau
        gamma = (latitude - np.angle(inclination) - later[..., BETA]) % math.tau
        later[..., GAMMA] = np.where(abs(inclination) > 0, gamma, roes[..., GAMMA])
        return later

    def state_of(self, roe: Floats) -> Floats:
        return rotate(self.axes.T, _deputy_state(self._chief, roe, self._field))

    def roes_of(self, states: Floats) -> Floats:
        """The relative elements [deputy, 6] of GCRF states."""
        return _relative_elements(self._chief, rotate(self.axes, states), self._field)

    def roe_of(self, state: Floats) -> Floats:
        return np.asarray(self.roes_of(state[None])[0])

    def roe_jacobians(self, roes: Floats) -> Floats:
        """[deputy, 6, 6]: the Jacobians of relative elements by the deputy's equinoctial elements in `axes`."""
        ae, _, yd, zmax, beta, gamma = roes.T
        perigee = self._chief[5] + yd / self.a_m - beta
        node = perigee - gamma
        size = 2 * self.a_m
        a = 0
        eccentricity = slice(1, 3)
        inclination = slice(3, 5)
        longitude = 5
        jacobians = np.zeros((len(roes), 6, 6))
        jacobians[:, XD, a] = 1.0
        jacobians[:, YD, longitude] = self.a_m
        jacobians[:, AE, eccentricity] = size * np.column_stack([np.cos(perigee), np.sin(perigee)])
        jacobians[:, ZMAX, inclination] = size * np.column_stack([np.cos(node), np.sin(node)])
        across_perigee = size * np.column_stack([np.sin(perigee), -np.cos(perigee)])
        across_node = size * np.column_stack([np.sin(node), -np.cos(node)])
        jacobians[:, BETA, eccentricity] = across_perigee / ae.clip(_SMALLEST_AMPLITUDE_M)[:, None]
        jacobians[:, GAMMA, eccentricity] = -jacobians[:, BETA, eccentricity]
        jacobians[:, GAMMA, inclination] = across_node / zmax.clip(_SMALLEST_AMPLITUDE_M)[:, None]
        return jacobians


def slot_error_m(roe: Floats, slot: Floats) -> float:
    """The farthest that a deputy gets from a slot over one orbit, leaving aside their drift."""
    in_plane = cmath.rect(roe[AE], roe[BETA]) - cmath.rect(slot[AE], slot[BETA])
    cross_track = cmath.rect(roe[ZMAX], roe[BETA] + roe[GAMMA]) - cmath.rect(slot[ZMAX], slot[BETA] + slot[GAMMA])
    return float(max(abs(in_plane) + abs(roe[YD] - slot[YD]), abs(cross_track)))
