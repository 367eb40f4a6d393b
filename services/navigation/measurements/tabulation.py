"""Converts a request's batches of measurements to rows of the table."""

import math
from collections.abc import Hashable, Iterable, Iterator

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
from services.navigation.measurements.table import (
    ANTENNA,
    ANTENNA_SIGMA,
    AXIS_XYZ,
    BEARING,
    BIAS,
    BIAS_SIGMA,
    BIAS_TIME,
    BY_ELEVATION,
    CARRIER,
    CLOCK,
    COLUMNS,
    GROUND_ANGLE,
    GROUND_RANGE,
    GROUND_RATE,
    IONOSPHERE,
    KIND,
    LIGHT_OFFSET,
    LIT_RADIUS,
    MODULE,
    MODULUS,
    OFFSET,
    OFFSET_SIGMA,
    OTHER,
    POINT_STATE,
    POSITION,
    PSEUDORANGE,
    RADIUS_ERROR,
    RADIUS_SIGMA,
    RANGE,
    RATE,
    SIGHT_XYZ,
    SIGMA,
    SOURCE,
    TIME,
    VALUE,
    VELOCITY,
    key,
    rounded_times,
)

_FIX_AXES = np.vstack([np.eye(3)] * 2)
# The sigmas of two errors that only a single-frequency receiver has.
_GROUP_DELAY_SIGMA_M = 1.5  # of a transmitter
_IONOSPHERE_MAPPING_SIGMA_M = 0.25  # of the slant delay about its mapping function
_RADIUS_SIGMA_SHARE = 0.5  # of a lit radius
_AMBIGUITY_SIGMA_M = 100.0  # about its first value


def _new_rows(batch: Batch, times_s: list[float], kind: int, sigma: float, components: int = 1) -> Floats:
    """Rows [time, component, column], with their identity and sigma."""
    rows = np.zeros((len(times_s), components, COLUMNS))
    rows[..., TIME] = np.array(times_s)[:, None]
    rows[..., KIND] = kind
    rows[..., MODULE] = key(batch.module)
    if batch.other:
        rows[..., OTHER] = key(batch.other)
    if components > 1:
        rows[..., SOURCE] = np.arange(components)
    rows[..., SIGMA] = sigma
    return rows


def _set_bias(rows: Floats, keys: float | Floats, sigma: float | list[float], correlation_s: float = math.inf) -> None:
    rows[..., BIAS] = keys
    rows[..., BIAS_SIGMA] = sigma
    rows[..., BIAS_TIME] = correlation_s


def _states(positions: list[list[float]], velocities: list[list[float]] | None = None) -> Floats:
    """Join positions and velocities into states. The velocities are zero if none are given."""
    return np.hstack([positions, velocities or np.zeros((len(positions), 3))])


def _angle_rows(batch: Batch, times_s: list[float], kind: int, sigma_deg: float, directions: Floats) -> Floats:
    """Rows for two perpendicular angles about each measured direction. Their measured values are therefore zero."""
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    rows = _new_rows(batch, times_s, kind, math.radians(sigma_deg), 2)
    rows[..., AXIS_XYZ] = perpendiculars(directions)
    rows[..., SIGHT_XYZ] = directions[:, None]
    return rows


def _ranging_rows(batch: Batch, link: Ranging, range_kind: int, rate_kind: int, far_end: str) -> Iterator[Floats]:
    if link.range_m is not None:
        rows = _new_rows(batch, link.times_s, range_kind, link.sigma_m)
        rows[:, 0, VALUE] = link.range_m
        if link.bias_sigma_m:
            _set_bias(rows, key("range", batch.module, far_end), link.bias_sigma_m)
        yield rows
    if link.range_rate_mps is not None:
        rows = _new_rows(batch, link.times_s, rate_kind, link.sigma_mps)
        rows[:, 0, VALUE] = link.range_rate_mps
        yield rows


def _set_transmitter_errors(rows: Floats, code: Pseudoranges) -> None:
    _set_bias(rows, rows[:, SOURCE], code.transmitter_sigma_m, code.transmitter_time_s)
    rows[rows[:, BIAS_SIGMA] <= 0, BIAS] = 0.0
    if not code.offset_sigma_m:
        return
    if code.second_range_m is None:
        rows[:, OFFSET] = [key("offset", name, "single") for name in code.transmitters]
        rows[:, OFFSET_SIGMA] = math.hypot(code.offset_sigma_m, _GROUP_DELAY_SIGMA_M)
        rows[:, BIAS_SIGMA] = np.hypot(rows[:, BIAS_SIGMA], _IONOSPHERE_MAPPING_SIGMA_M)
    else:
        rows[:, OFFSET] = [key("offset", name, "dual") for name in code.transmitters]
        rows[:, OFFSET_SIGMA] = code.offset_sigma_m


class _Tabulator:
    """Converts batches to rows. It has a method for each kind of batch, under that kind's name."""

    def __init__(self, propagator: Propagator) -> None:
        self._propagator = propagator
        self._rotation_times_s: list[float] = []
        self._rotation: EarthRotation | None = None

    def _earth_rotation(self, times_s: list[float]) -> EarthRotation:
        """The Earth's rotation at these times.

        The last result is cached, since a cluster's batches mostly share times.
        """
        if self._rotation is None or self._rotation_times_s != times_s:
            distinct_s, where = np.unique(times_s, return_inverse=True)
            rotation = self._propagator.earth_rotation(distinct_s)
            self._rotation = EarthRotation(*(part[where] for part in rotation))
            self._rotation_times_s = times_s
        return self._rotation

    def fixes(self, batches: list[Batch]) -> Floats:
        """Rows [batch, time, component, column], for batches that differ only in their modules and values."""
        all_fixes = [batch.fixes for batch in batches if batch.fixes]
        fixes = all_fixes[0]
        states = np.zeros((len(batches), len(fixes.times_s), 6))
        states[..., :3] = [columns.position_m for columns in all_fixes]
        if fixes.velocity_mps:
            states[..., 3:] = [columns.velocity_mps for columns in all_fixes]
        if fixes.frame == "ITRF":
            states = itrf_to_gcrf(states, self._earth_rotation(fixes.times_s))
        rows = _new_rows(batches[0], fixes.times_s, POSITION, fixes.sigma_m, 6)
        rows[..., AXIS_XYZ] = _FIX_AXES
        rows[:, 3:, KIND] = VELOCITY
        rows[:, 3:, SIGMA] = fixes.sigma_mps
        if fixes.shared_sigma_m:
            keys = np.array([key("fix", axis) for axis in "xyz"])
            _set_bias(rows[:, :3], keys, fixes.shared_sigma_m, fixes.shared_time_s)
        rows = np.tile(rows, (len(batches), 1, 1, 1))
        rows[..., MODULE] = np.reshape([key(batch.module) for batch in batches], (-1, 1, 1))
        rows[..., VALUE] = states
        return rows if fixes.velocity_mps else rows[:, :, :3]

    def pseudoranges(self, batch: Batch, code: Pseudoranges) -> Iterator[Floats]:
        rows = _new_rows(batch, code.times_s, PSEUDORANGE, code.sigma_m)[:, 0]
        ranges_m = np.array(code.range_m)
        if code.second_range_m is None:
            rows[:, IONOSPHERE] = key("ionosphere", batch.module)
        else:  # the ionosphere-free combination
            weight = 1 / (1 - (code.frequencies_hz[1] / code.frequencies_hz[0]) ** 2)
            ranges_m = weight * ranges_m + (1 - weight) * np.array(code.second_range_m)
            rows[:, SIGMA] *= math.hypot(weight, 1 - weight)
        rows[:, VALUE] = ranges_m + code.transmitter_clock_m
        rows[:, CLOCK] = key("clock", batch.module)
        # The range itself says when the signal left, whatever the receiver's clock reads.
        earth = self._earth_rotation(code.times_s)
        earth = earth._replace(angle_rad=earth.angle_rad - EARTH_SPIN * rows[:, VALUE] / LIGHT_SPEED)
        rows[:, POINT_STATE] = itrf_to_gcrf(_states(code.transmitter_position_m), earth)
        rows[:, SOURCE] = [key("transmitter", name) for name in code.transmitters]
        _set_transmitter_errors(rows, code)
        rows[:, BY_ELEVATION] = code.by_elevation
        if code.antenna_sigma_m:
            rows[:, ANTENNA] = key("antenna", batch.module)
            rows[:, ANTENNA_SIGMA] = code.antenna_sigma_m
        yield rows

    def carrier_phase(self, batch: Batch, phase: CarrierPhase) -> Iterator[Floats]:
        rows = _new_rows(batch, phase.times_s, CARRIER, phase.sigma_m)[:, 0]
        receivers = batch.module, str(batch.other)
        earth = self._earth_rotation(phase.times_s)
        rows[:, VALUE] = phase.difference_m
        rows[:, AXIS_XYZ] = earth.celestial[:, 2]  # the pole
        transmitters = _states(phase.transmitter_position_m, phase.transmitter_velocity_mps)
        rows[:, POINT_STATE] = itrf_to_gcrf(transmitters, earth)
        rows[:, SOURCE] = [key("ambiguity", *receivers, name) for name in phase.transmitters]
        _set_bias(rows, rows[:, SOURCE], _AMBIGUITY_SIGMA_M)
        rows[:, CLOCK] = key("clock", *receivers)
        yield rows

    def crosslink(self, batch: Batch, link: Ranging) -> Iterator[Floats]:
        return _ranging_rows(batch, link, RANGE, RATE, str(batch.other))

    def bearings(self, batch: Batch, bearings: Bearings) -> Iterator[Floats]:
        rows = _angle_rows(batch, bearings.times_s, BEARING, bearings.sigma_deg, np.array(bearings.direction))
        if bearings.bias_sigma_deg:
            _set_bias(rows, key("camera", batch.module, str(batch.other)), math.radians(bearings.bias_sigma_deg))
        if bearings.lit_radius_m:
            offsets = light_offsets(rows[:, 0, SIGHT_XYZ], self._sun_directions(np.array(bearings.times_s)))
            rows[..., LIGHT_OFFSET] = (rows[..., AXIS_XYZ] @ offsets[..., None])[..., 0]
            rows[..., LIT_RADIUS] = bearings.lit_radius_m
            rows[..., RADIUS_ERROR] = key("radius", str(batch.other))
            rows[..., RADIUS_SIGMA] = _RADIUS_SIGMA_SHARE * bearings.lit_radius_m
        yield rows

    def _sun_directions(self, times_s: Floats) -> Floats:
        """The Sun's direction at each time, taken to be the same from anywhere near the Earth."""
        tables = self._propagator.forces.tables(self._propagator.epoch, times_s.min(), times_s.max())
        return sunlight(tables, times_s, np.full((len(times_s), 3), GRAVITY_RADIUS))[:, :3]

    def ground(self, batch: Batch, tracking: GroundTracking) -> Iterator[Floats]:
        station = tracking.station
        earth = self._earth_rotation(tracking.times_s)
        site = Site.from_degrees(station.latitude_deg, station.longitude_deg, station.altitude_m)
        parts = list(_ranging_rows(batch, tracking, GROUND_RANGE, GROUND_RATE, station.name))
        if tracking.range_m is not None:
            parts[0][..., MODULUS] = tracking.range_modulus_m or 0.0
        if tracking.angles_deg is not None:
            directions = erfa.s2c(*np.radians(tracking.angles_deg).T)
            if tracking.angle_type == "AZEL":
                directions = (directions[:, None] @ site.horizon(earth))[:, 0]
            parts.append(_angle_rows(batch, tracking.times_s, GROUND_ANGLE, tracking.sigma_deg, directions))
        for rows in parts:
            rows[..., SOURCE] += key("station", station.name)
            rows[..., POINT_STATE] = site.states(earth)[:, None]
            yield rows


def _fix_settings(fixes: Fixes) -> Hashable:
    noise = fixes.sigma_m, fixes.sigma_mps, fixes.shared_sigma_m, fixes.shared_time_s
    return tuple(fixes.times_s), fixes.frame, fixes.velocity_mps is None, noise


def tabulate(batches: Iterable[Batch], propagator: Propagator) -> Floats:
    tabulator = _Tabulator(propagator)
    parts = [np.empty((0, COLUMNS))]
    alike_fixes: dict[Hashable, list[Batch]] = {}  # a cluster's are mostly alike, and are converted together
    for batch in batches:
        kind = batch.kind
        columns = getattr(batch, kind)
        if not columns.times_s:
            continue
        if batch.fixes is not None:
            alike_fixes.setdefault(_fix_settings(batch.fixes), []).append(batch)
        else:
            rows_of = getattr(tabulator, kind)
            parts += rows_of(batch, columns)
    parts += map(tabulator.fixes, alike_fixes.values())
    rows = np.concatenate([part.reshape(-1, COLUMNS) for part in parts])
    rows[:, TIME] = rounded_times(rows[:, TIME])
    return rows
