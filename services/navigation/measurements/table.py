"""Measurements as one table: a row for each scalar, in GCRF, in an order that does not depend on how they came."""

import hashlib
import math
from collections.abc import Iterable, Iterator
from functools import lru_cache

import erfa
import numpy as np

from astro.arrays import Floats
from astro.constants import EARTH_SPIN, GRAVITY_RADIUS, LIGHT_SPEED
from astro.forces.model import sunlight
from astro.propagation.propagator import Propagator
from astro.risk.covariance import perpendiculars
from astro.time_frames.frames import EarthRotation, itrf_to_gcrf
from astro.time_frames.stations import Site
from messages.navigation.measurements import Batch, Bearings, CarrierPhase, Fixes, GroundTracking, Pseudoranges, Ranging
from messages.to_astro.optics import light_offsets

# The layout is part of the stored filter format. The first five columns tell one measurement from another; modules and
# sources are keys. AXIS is what the value is a component along, POINT the state of a transmitter or station, and SIGHT
# the direction that an angle is measured from. BIAS, CLOCK, IONOSPHERE and ANTENNA are the keys of states, or 0.
TIME, KIND, MODULE, OTHER, SOURCE, VALUE, SIGMA = range(7)
AXIS, POINT, SIGHT = 7, 10, 16
MODULUS = AXIS  # of a ground range, which has no axis; 0 if it is unambiguous
BIAS, BIAS_SIGMA, BIAS_TIME, CLOCK, IONOSPHERE, ANTENNA, ANTENNA_SIGMA, COLUMNS = range(19, 27)
# A pseudorange has no axis. In its place are the key and sigma of the transmitter's offset, and 1 if the noise goes by
# elevation.
OFFSET, OFFSET_SIGMA, BY_ELEVATION = range(AXIS, POINT)

# A bearing has no point. In its place are the offset of the centre of light along the axis, in radii, and the radius as
# given. ANTENNA is then the key of that radius's error, and BIAS the first of three keys, for a turn about each axis.
LIGHT_OFFSET, LIT_RADIUS = POINT, POINT + 1
POSITION, VELOCITY, PSEUDORANGE, CARRIER, RANGE, RATE, BEARING, GROUND_RANGE, GROUND_RATE, GROUND_ANGLE = range(10)
KIND_NAMES = (
    ("fix_position", "m"),
    ("fix_velocity", "m/s"),
    ("pseudorange", "m"),
    ("carrier_phase", "m"),
    ("crosslink_range", "m"),
    ("crosslink_range_rate", "m/s"),
    ("bearing", "rad"),
    ("ground_range", "m"),
    ("ground_range_rate", "m/s"),
    ("ground_angle", "rad"),
)

_FIX_AXES = np.vstack([np.eye(3)] * 2)
# The sigmas of what one frequency adds: a transmitter's group delay, and the ionosphere's departure from its mapping.
_GROUP_DELAY_M, _PATCHINESS_M = 1.5, 0.25
_RADIUS_SHARE = 0.5  # the sigma of a lit radius
_AMBIGUITY_SIGMA_M = 100.0  # about its first value


@lru_cache(maxsize=65536)
def key(*words: str) -> float:
    """A positive whole number that stands for a name in a table of floats."""
    return float(int.from_bytes(hashlib.sha256("\0".join(words).encode()).digest()[:6]) + 1)


def rounded(times_s: Floats) -> Floats:
    """So that a time stays the same time when it is counted from another epoch."""
    return times_s.round(7)


def _blank(batch: Batch, times_s: list[float], kind: int, sigma: float, components: int = 1) -> Floats:
    """Rows [time, component, column]."""
    rows = np.zeros((len(times_s), components, COLUMNS))
    rows[..., KIND:SOURCE] = kind, key(batch.module), key(batch.other) if batch.other else 0.0
    rows[..., TIME], rows[..., SOURCE], rows[..., SIGMA] = np.array(times_s)[:, None], range(components), sigma
    return rows


def _at_rest(positions: list[list[float]], velocities: list[list[float]] | None = None) -> Floats:
    return np.hstack([positions, velocities or np.zeros((len(positions), 3))])


class _Tabulator:
    def __init__(self, propagator: Propagator) -> None:
        self._propagator = propagator
        self._last: tuple[list[float], EarthRotation] | None = None

    def _earth(self, times_s: list[float]) -> EarthRotation:
        """A cluster's batches mostly share their times."""
        if self._last is None or self._last[0] != times_s:
            distinct, where = np.unique(times_s, return_inverse=True)
            rotation = self._propagator.earth_rotation(distinct)
            self._last = times_s, EarthRotation(*(part[where] for part in rotation))
        return self._last[1]

    def fixes(self, batch: Batch, fixes: Fixes) -> Iterator[Floats]:
        states = _at_rest(fixes.position_m, fixes.velocity_mps)
        if fixes.frame == "ITRF":
            states = itrf_to_gcrf(states, self._earth(fixes.times_s))
        rows = _blank(batch, fixes.times_s, POSITION, fixes.sigma_m, 6)
        rows[..., VALUE], rows[..., AXIS:POINT] = states, _FIX_AXES
        rows[:, 3:, KIND], rows[:, 3:, SIGMA] = VELOCITY, fixes.sigma_mps
        if fixes.shared_sigma_m:
            rows[:, :3, BIAS:CLOCK] = [(key("fix", axis), fixes.shared_sigma_m, fixes.shared_time_s) for axis in "xyz"]
        yield rows if fixes.velocity_mps else rows[:, :3]

    def pseudoranges(self, batch: Batch, code: Pseudoranges) -> Iterator[Floats]:
        rows = _blank(batch, code.times_s, PSEUDORANGE, code.sigma_m)[:, 0]
        ranges_m = np.array(code.range_m)
        if code.second_range_m is None:
            rows[:, IONOSPHERE] = key("ionosphere", batch.module)
        else:
            weight = 1 / (1 - (code.frequencies_hz[1] / code.frequencies_hz[0]) ** 2)
            ranges_m = weight * ranges_m + (1 - weight) * np.array(code.second_range_m)
            rows[:, SIGMA] *= math.hypot(weight, 1 - weight)
        rows[:, VALUE], rows[:, CLOCK] = ranges_m + code.transmitter_clock_m, key("clock", batch.module)
        # The range itself says when the signal left, whatever the receiver's clock reads.
        earth = self._earth(code.times_s)
        earth = earth._replace(angle_rad=earth.angle_rad - EARTH_SPIN * rows[:, VALUE] / LIGHT_SPEED)
        rows[:, POINT:SIGHT] = itrf_to_gcrf(_at_rest(code.transmitter_position_m), earth)
        rows[:, SOURCE] = [key("transmitter", name) for name in code.transmitters]
        rows[:, BIAS_SIGMA], rows[:, BIAS_TIME] = code.transmitter_sigma_m, code.transmitter_time_s
        rows[:, BIAS] = rows[:, SOURCE] * (rows[:, BIAS_SIGMA] > 0)
        if code.offset_sigma_m:
            single = code.second_range_m is None
            rows[:, OFFSET] = [key("offset", name, "single" if single else "dual") for name in code.transmitters]
            rows[:, OFFSET_SIGMA] = math.hypot(code.offset_sigma_m, single * _GROUP_DELAY_M)
            rows[:, BIAS_SIGMA] = np.hypot(rows[:, BIAS_SIGMA], single * _PATCHINESS_M)
        rows[:, BY_ELEVATION] = code.by_elevation
        if code.antenna_sigma_m:
            rows[:, ANTENNA:] = key("antenna", batch.module), code.antenna_sigma_m
        yield rows

    def carrier_phase(self, batch: Batch, phase: CarrierPhase) -> Iterator[Floats]:
        rows, pair = _blank(batch, phase.times_s, CARRIER, phase.sigma_m)[:, 0], (batch.module, str(batch.other))
        earth = self._earth(phase.times_s)
        rows[:, VALUE], rows[:, AXIS:POINT] = phase.difference_m, earth.celestial[:, 2]
        transmitters = _at_rest(phase.transmitter_position_m, phase.transmitter_velocity_mps)
        rows[:, POINT:SIGHT] = itrf_to_gcrf(transmitters, earth)
        rows[:, SOURCE] = rows[:, BIAS] = [key("ambiguity", *pair, name) for name in phase.transmitters]
        rows[:, BIAS_SIGMA:IONOSPHERE] = _AMBIGUITY_SIGMA_M, math.inf, key("clock", *pair)
        yield rows

    def crosslink(self, batch: Batch, link: Ranging, kind: int = RANGE, far_end: str = "") -> Iterator[Floats]:
        if link.range_m is not None:
            rows = _blank(batch, link.times_s, kind, link.sigma_m)
            rows[:, 0, VALUE] = link.range_m
            if link.bias_sigma_m:
                rows[..., BIAS:CLOCK] = key("range", batch.module, batch.other or far_end), link.bias_sigma_m, math.inf
            yield rows
        if link.range_rate_mps is not None:
            rows = _blank(batch, link.times_s, kind + 1, link.sigma_mps)
            rows[:, 0, VALUE] = link.range_rate_mps
            yield rows

    def bearings(self, batch: Batch, bearings: Bearings) -> Iterator[Floats]:
        rows = _angles(batch, bearings.times_s, BEARING, bearings.sigma_deg, np.array(bearings.direction))
        if bearings.bias_sigma_deg:
            camera = key("camera", batch.module, str(batch.other))
            rows[..., BIAS:CLOCK] = camera, math.radians(bearings.bias_sigma_deg), math.inf
        if bearings.lit_radius_m:
            times_s = np.array(bearings.times_s)
            tables = self._propagator.forces.tables(self._propagator.epoch, times_s.min(), times_s.max())
            suns = sunlight(tables, times_s, np.full((len(times_s), 3), GRAVITY_RADIUS))[:, :3]  # as from anywhere near
            offsets = light_offsets(rows[:, 0, SIGHT:BIAS], suns)
            rows[..., LIGHT_OFFSET], rows[..., LIT_RADIUS] = (
                (rows[..., AXIS:POINT] @ offsets[..., None])[..., 0],
                bearings.lit_radius_m,
            )
            rows[..., ANTENNA:] = key("radius", str(batch.other)), _RADIUS_SHARE * bearings.lit_radius_m
        yield rows

    def ground(self, batch: Batch, tracking: GroundTracking) -> Iterator[Floats]:
        station, earth = tracking.station, self._earth(tracking.times_s)
        site = Site.from_degrees(station.latitude_deg, station.longitude_deg, station.altitude_m)
        parts = list(self.crosslink(batch, tracking, GROUND_RANGE, station.name))
        if tracking.range_m is not None:
            parts[0][..., MODULUS] = tracking.range_modulus_m or 0.0
        if tracking.angles_deg is not None:
            directions = erfa.s2c(*np.radians(tracking.angles_deg).T)
            if tracking.angle_type == "AZEL":
                directions = (directions[:, None] @ site.horizon(earth))[:, 0]
            parts.append(_angles(batch, tracking.times_s, GROUND_ANGLE, tracking.sigma_deg, directions))
        for rows in parts:
            rows[..., SOURCE] += key("station", station.name)
            rows[..., POINT:SIGHT] = site.states(earth)[:, None]
            yield rows


def _angles(batch: Batch, times_s: list[float], kind: int, sigma_deg: float, directions: Floats) -> Floats:
    """Two angles off the measured direction, each of which was measured as zero."""
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    rows = _blank(batch, times_s, kind, math.radians(sigma_deg), 2)
    rows[..., AXIS:POINT], rows[..., SIGHT:BIAS] = perpendiculars(directions), directions[:, None]
    return rows


def tabulate(batches: Iterable[Batch], propagator: Propagator) -> Floats:
    tabulator, parts = _Tabulator(propagator), [np.empty((0, COLUMNS))]
    for batch in batches:
        kind = batch.kind
        if (columns := getattr(batch, kind)).times_s:
            parts += [rows.reshape(-1, COLUMNS) for rows in getattr(tabulator, kind)(batch, columns)]
    rows = np.concatenate(parts)
    rows[:, TIME] = rounded(rows[:, TIME])
    return rows


def merged(held: Floats, new: Floats) -> tuple[Floats, Floats]:
    """Both tables in order, without repeats, and for each row 1 if it is new."""
    rows, is_new = np.concatenate([held, new]), np.repeat([0.0, 1.0], [len(held), len(new)])
    order = np.lexsort((rows[:, VALUE], is_new, *rows[:, :VALUE].T[::-1]))
    rows, is_new = rows[order], is_new[order]
    first = np.ones(len(rows), dtype=bool)
    first[1:] = (rows[1:, :VALUE] != rows[:-1, :VALUE]).any(axis=1)
    return rows[first], is_new[first]
