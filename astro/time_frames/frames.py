"""Reference frames: GCRF, ITRF (IAU 2006/2000A, CIO based), EME2000, TEME and the orbit's RTN.

RTN is radial out, along-track, orbit normal. Times are TT seconds since J2000.
"""

from functools import lru_cache
from typing import NamedTuple

import erfa
import numpy as np

from astro.arrays import Floats
from astro.constants import DAY, EARTH_SPIN
from astro.time_frames.earth_orientation import Orientation, OrientationRows, orientation
from astro.time_frames.time import J2000_JD, TT_MINUS_TAI

_POLE_NODE_STEP_S = DAY / 4


class EarthRotation(NamedTuple):
    """GCRF to ITRF is `polar_motion @ R3(angle) @ celestial`; each part has a leading time axis."""

    celestial: Floats
    angle_rad: Floats
    polar_motion: Floats
    spin_radps: Floats

    def to_intermediate(self) -> Floats:
        """GCRF to the frame that turns with the Earth about its true pole."""
        return np.asarray(erfa.rz(self.angle_rad, self.celestial))

    def matrix(self) -> Floats:
        return self.polar_motion @ self.to_intermediate()


@lru_cache(maxsize=4096)
def _pole_node(index: int) -> tuple[float, float, float]:
    x, y, s = erfa.xys06a(J2000_JD, index * _POLE_NODE_STEP_S / DAY)
    return float(x), float(y), float(s)


def _pole_coordinates(tt_s: Floats) -> Floats:
    """X, Y and s. The series has thousands of terms, so it is interpolated: cubically, to 0.1 mm at GEO."""
    below, u = np.divmod(tt_s / _POLE_NODE_STEP_S, 1.0)
    indices, where = np.unique(below.astype(int)[:, None] + np.arange(-1, 3), return_inverse=True)
    nodes = np.array([_pole_node(index) for index in indices.tolist()])[where.reshape(-1, 4)]
    # Lagrange's weights for nodes at −1, 0, 1 and 2.
    a, b, c = u + 1, u - 1, u - 2
    weights = np.array([-u * b * c / 6, a * b * c / 2, -a * u * c / 2, a * u * b / 6])
    return np.asarray(np.einsum("jt,tjk->kt", weights, nodes))


def _ut1_date(tt_s: Floats, eop: Orientation) -> tuple[Floats, Floats]:
    days, seconds = np.divmod(tt_s, DAY)
    return J2000_JD + days, (seconds - TT_MINUS_TAI + eop.ut1_minus_tai_s) / DAY


def earth_rotation(tt_s: Floats, eop: Orientation | None = None) -> EarthRotation:
    """The rotation at each time, with orientation parameters from the IERS table unless they are given."""
    if eop is None:
        eop = orientation(tt_s)
    x, y, s = _pole_coordinates(tt_s)
    return EarthRotation(
        erfa.c2ixys(x + eop.dx_rad, y + eop.dy_rad, s),
        erfa.era00(*_ut1_date(tt_s, eop)),
        erfa.pom00(eop.xp_rad, eop.yp_rad, erfa.sp00(J2000_JD, tt_s / DAY)),
        EARTH_SPIN * (1 - eop.lod_s / DAY),
    )


def rotate(matrix: Floats, states: Floats) -> Floats:
    """Turn both halves of each state by its matrix."""
    halves = states.reshape(*states.shape[:-1], 2, 3) @ matrix.swapaxes(-1, -2)
    return halves.reshape(*halves.shape[:-2], 6)


def _add_rotation_velocity(states: Floats, spin_radps: Floats) -> Floats:
    """Add the velocity that turning about z gives each position."""
    moved = states.copy()
    moved[..., 3] -= spin_radps * states[..., 1]
    moved[..., 4] += spin_radps * states[..., 0]
    return moved


def gcrf_to_itrf(states: Floats, rotation: EarthRotation) -> Floats:
    """States [..., time, 6] in ITRF, with velocity relative to the rotating Earth."""
    intermediate = rotate(rotation.to_intermediate(), states)
    return rotate(rotation.polar_motion, _add_rotation_velocity(intermediate, -rotation.spin_radps))


def itrf_to_gcrf(states: Floats, rotation: EarthRotation) -> Floats:
    intermediate = rotate(rotation.polar_motion.mT, states)
    return rotate(rotation.to_intermediate().mT, _add_rotation_velocity(intermediate, rotation.spin_radps))


def teme_to_gcrf(states: Floats, tt_s: Floats) -> Floats:
    """Rotate states from TEME, SGP4's frame, which the 1982 mean sidereal time ties to the rotating Earth."""
    eop = orientation(tt_s)
    teme_to_intermediate = erfa.rz(erfa.gmst82(*_ut1_date(tt_s, eop)), np.eye(3))
    return rotate(earth_rotation(tt_s, eop).to_intermediate().mT @ teme_to_intermediate, states)


def eme2000_to_gcrf(states: Floats) -> Floats:
    bias, _, _ = erfa.bp06(J2000_JD, 0.0)
    return rotate(bias.T, states)


def to_gcrf(states: Floats, frame: str, tt_s: float | Floats, newer: OrientationRows = ()) -> Floats:
    """States [time, 6] from GCRF, EME2000, TEME, TOD or ITRF, all at one time or each at its own."""
    if frame == "TOD":
        return rotate(erfa.pnm06a(J2000_JD, np.atleast_1d(tt_s) / DAY).mT, states)
    if frame == "EME2000":
        return eme2000_to_gcrf(states)
    if frame == "TEME":
        return teme_to_gcrf(states, np.atleast_1d(tt_s))
    if frame == "ITRF":
        tt_s = np.atleast_1d(tt_s)
        return itrf_to_gcrf(states, earth_rotation(tt_s, orientation(tt_s, newer)))
    return states


def rtn_axes(states: Floats) -> Floats:
    """Matrices whose rows are R, T and N in the states' own frame."""
    radial = erfa.ufunc.pn(states[..., :3])[1]
    normal = erfa.ufunc.pn(erfa.ufunc.pxp(radial, states[..., 3:]))[1]
    return np.stack([radial, erfa.ufunc.pxp(normal, radial), normal], axis=-2)


def tnw_axes(states: Floats) -> Floats:
    """Matrices whose rows are the velocity's direction, the inward normal to it, and the orbit's normal."""
    along = erfa.ufunc.pn(states[..., 3:])[1]
    normal = rtn_axes(states)[..., 2, :]
    return np.stack([along, erfa.ufunc.pxp(normal, along), normal], axis=-2)


def relative_rtn(chief: Floats, deputy: Floats) -> Floats:
    """The deputy as the chief sees it: Cartesian RTN position, and velocity in that rotating frame."""
    axes = rtn_axes(chief)
    chief_rtn = rotate(axes, chief)
    frame_rate = chief_rtn[..., 4] / chief_rtn[..., 0]
    return _add_rotation_velocity(rotate(axes, deputy - chief), -frame_rate)


def curvilinear_rtn(chief: Floats, deputy: Floats) -> Floats:
    """The deputy's height above the chief, and its arcs along and across the track at the chief's radius."""
    x, y, z = np.moveaxis(rotate(rtn_axes(chief), deputy)[..., :3], -1, 0)
    radius = np.linalg.norm(chief[..., :3], axis=-1)
    in_plane = np.hypot(x, y)
    return np.stack([np.hypot(in_plane, z) - radius, radius * np.arctan2(y, x), radius * np.arctan2(z, in_plane)], -1)


def covariance_in_rtn(state: Floats, covariance: Floats) -> Floats:
    """Rotate a covariance into RTN as CCSDS has it: the velocity is inertial, and only its axes are turned."""
    turn = np.kron(np.eye(2), rtn_axes(state))
    return np.asarray(turn @ covariance @ turn.T)
