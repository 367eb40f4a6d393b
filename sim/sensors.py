"""Sensors. Each turns the last step of the world into the bodies of measurement `Batch`es.

GNSS and crosslinks give a batch for every module at every step, so they write the bodies directly. Building the
models only to dump them would cost more than the simulation, and the executive checks each body on arrival.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple, Protocol

import erfa
import numpy as np

from astro.arrays import Floats
from astro.constants import LIGHT_SPEED
from astro.risk.covariance import perpendiculars
from astro.time_frames.frames import gcrf_to_itrf
from astro.time_frames.stations import Site
from messages.base import given_fields
from messages.codec import Body
from messages.executive.step import Command
from messages.navigation.measurements import Batch, Bearings, Crosslink, GroundTracking, Station
from messages.to_astro.optics import light_offsets
from sim import scenario as settings
from sim.photometry import BLIND_RAD, RADIUS_M, TRACKERS, Tracker, detection_and_noise
from sim.world import World

_OUTLIER_SIGMAS = 30.0
# The share of its usual noise that a perfect sensor reports, to keep the filter well conditioned.
_PERFECT_SIGMA_SHARE = 1e-3
_MIN_SIGMA = 1e-9  # that a message may hold
_PERIOD_ROUNDING = 1e-9  # so that a measurement that falls on a step's end belongs to that step
_MIN_RANGE_M = 1e-3  # to divide by
_ECLIPSE_LIGHT = 0.5  # the share of sunlight below which a target is dark
_MASK_ALLOWANCE_DEG = 1  # a pass was predicted on a rough orbit
_MAX_ELEVATION_DEG = 89  # which leaves room for noise within a message's ±90°


class Sensor(Protocol):
    def measure(self, since_s: float) -> Iterator[Body]:
        """The measurements made after `since_s`, up to the world's present time."""


class _NoisySensor:
    def __init__(self, world: World, *stream_name: str) -> None:
        self._world = world
        self._random = settings.random_stream(world.scenario.seed, *stream_name)
        self._error_scale = 0.0 if world.scenario.perfect else 1.0

    def _noise(self, sigma: float | Floats, shape: tuple[int, ...], outlier_share: float = 0.0) -> Floats:
        """Draw measurement noise. The last axis is one measurement's components, which are outliers together."""
        outlier_draws = self._random.random((*shape[:-1], 1))
        sigma = self._error_scale * sigma
        if outlier_share:
            sigma = sigma * np.where(outlier_draws < outlier_share, _OUTLIER_SIGMAS, 1.0)
        return sigma * self._random.standard_normal(shape)

    def _reported_sigma(self, sigma: float) -> float:
        if self._world.scenario.perfect:
            return max(_PERFECT_SIGMA_SHARE * sigma, _MIN_SIGMA)
        return sigma

    def _sample_times_s(self, period_s: float, since_s: float) -> Floats:
        first = math.floor(since_s / period_s + _PERIOD_ROUNDING) + 1
        last = math.floor(self._world.time_s / period_s + _PERIOD_ROUNDING)
        return period_s * np.arange(first, last + 1.0)


class Gnss(_NoisySensor):
    def __init__(self, world: World, config: settings.Gnss) -> None:
        super().__init__(world, "gnss")
        self._config = config
        self._state_sigmas = np.repeat([config.sigma_m, config.sigma_mps], 3)
        self._shared_error_m = self._noise(config.shared_sigma_m, (3,))
        self._error_model = {
            "sigma_m": self._reported_sigma(config.sigma_m),
            "sigma_mps": self._reported_sigma(config.sigma_mps),
            "shared_sigma_m": config.shared_sigma_m * self._error_scale,
            "shared_time_s": config.shared_time_s,
        }

    def _next_shared_errors_m(self, count: int) -> Floats:
        """Advance the errors that all receivers share, as a first-order Gauss-Markov process."""
        config = self._config
        decay = math.exp(-config.period_s / config.shared_time_s)
        step_sigma_m = config.shared_sigma_m * math.sqrt(1 - decay**2)
        errors_m = np.empty((count, 3))
        for sample in range(count):
            self._shared_error_m = decay * self._shared_error_m + self._noise(step_sigma_m, (3,))
            errors_m[sample] = self._shared_error_m
        return errors_m

    def measure(self, since_s: float) -> Iterator[Body]:
        world = self._world
        times_s = self._sample_times_s(self._config.period_s, since_s)
        if not len(times_s):
            return
        states = world.paths.sample(times_s)
        states[..., :3] += self._next_shared_errors_m(len(times_s))
        states = gcrf_to_itrf(states, world.propagator.earth_rotation(times_s))
        states += self._noise(self._state_sigmas, states.shape, self._config.outlier_share)
        positions_m = states[..., :3].tolist()
        velocities_mps = states[..., 3:].tolist()
        for index, name in enumerate(world.names):
            if world.is_linked(index, world.time_s) and not world.has_fault("gnss_outage", name, world.time_s):
                fixes = {
                    "times_s": times_s.tolist(),
                    "position_m": positions_m[index],
                    "velocity_mps": velocities_mps[index],
                    **self._error_model,
                }
                yield {"module": name, "fixes": fixes}


def _range_and_rate(relative_states: Floats) -> Floats:
    """Range and range rate [..., 2], from relative states [..., 6]."""
    positions = relative_states[..., :3]
    ranges_m = np.maximum(np.linalg.norm(positions, axis=-1), _MIN_RANGE_M)
    rates_mps = (positions * relative_states[..., 3:]).sum(axis=-1) / ranges_m
    return np.stack([ranges_m, rates_mps], axis=-1)


class Crosslinks(_NoisySensor):
    def __init__(self, world: World, config: settings.Crosslinks) -> None:
        super().__init__(world, "crosslinks")
        self._config = config
        ring = [index for index, module in enumerate(world.scenario.modules) if not module.passive]
        self._pairs = list(pairwise(ring))
        if len(ring) > 2:
            self._pairs.append((ring[-1], ring[0]))
        self._firsts, self._seconds = np.array(self._pairs, dtype=int).reshape(-1, 2).T
        self._sigmas = np.array([config.sigma_m, config.sigma_mps])
        self._biases_m = self._noise(config.bias_sigma_m, (len(self._pairs), 1))
        self._error_model = {
            "sigma_m": self._reported_sigma(config.sigma_m),
            "sigma_mps": self._reported_sigma(config.sigma_mps),
            "bias_sigma_m": config.bias_sigma_m * self._error_scale,
        }

    def measure(self, since_s: float) -> Iterator[Body]:
        world = self._world
        times_s = self._sample_times_s(self._config.period_s, since_s)
        if not (len(times_s) and self._pairs):
            return
        states = world.paths.sample(times_s)
        measured = _range_and_rate(states[self._seconds] - states[self._firsts])
        measured += self._noise(self._sigmas, measured.shape, self._config.outlier_share)
        in_reach = (measured[:, -1, 0] < self._config.reach_m).tolist()
        ranges_m = np.abs(measured[..., 0] + self._biases_m).tolist()
        rates_mps = measured[..., 1].tolist()
        for row, (first, second) in enumerate(self._pairs):
            if in_reach[row] and world.is_linked(first, world.time_s) and world.is_linked(second, world.time_s):
                crosslink = {
                    "times_s": times_s.tolist(),
                    "range_m": ranges_m[row],
                    "range_rate_mps": rates_mps[row],
                    **self._error_model,
                }
                yield {"module": world.names[first], "other": world.names[second], "crosslink": crosslink}


class Camera(_NoisySensor):
    def __init__(self, world: World, config: settings.Camera) -> None:
        super().__init__(world, "camera", config.observer, config.target)
        self._config = config
        self._observer = world.index(config.observer)
        self._target = world.index(config.target)
        self._boresight_bias_rad = self._noise(math.radians(config.bias_deg), (3,))

    def _photometric_sight(self, tracker: Tracker, times_s: Floats, offsets_m: Floats) -> tuple[Floats, Floats]:
        """The directions of the target's centre of light, and their noise."""
        sunlight = self._world.sunlight(self._target, times_s)
        suns = sunlight[:, :3]
        ranges_m = np.linalg.norm(offsets_m, axis=1).clip(_MIN_RANGE_M)
        cos_phases = -(offsets_m * suns).sum(axis=1) / ranges_m
        sigmas_rad = np.empty(len(times_s))
        for sample, (range_m, cos_phase) in enumerate(zip(ranges_m.tolist(), cos_phases.tolist(), strict=True)):
            _, sigmas_rad[sample] = detection_and_noise(tracker, range_m, cos_phase)
        sigmas_rad[sunlight[:, 3] < _ECLIPSE_LIGHT] = BLIND_RAD
        centres_m = offsets_m + self._error_scale * RADIUS_M * light_offsets(offsets_m / ranges_m[:, None], suns)
        return centres_m / np.linalg.norm(centres_m, axis=1, keepdims=True), sigmas_rad

    def _bearings(self, times_s: Floats, offsets_m: Floats, ranges_m: Floats) -> Bearings | None:
        config = self._config
        count = len(times_s)
        if config.tracker is None:
            sights = offsets_m / ranges_m
            sigmas_rad = np.full(count, math.radians(config.sigma_deg))
            lit_area_m2 = 0.0
        else:
            sights, sigmas_rad = self._photometric_sight(TRACKERS[config.tracker], times_s, offsets_m)
            lit_area_m2 = self._world.scenario.modules[self._target].flown_area_m2
        errors = self._noise(sigmas_rad[:, None, None], (count, 1, 2), config.outlier_share) @ perpendiculars(sights)
        directions = sights + errors[:, 0] + np.cross(self._boresight_bias_rad, sights)
        received = (sigmas_rad < BLIND_RAD) & (self._random.random(count) >= config.loss_share)
        if not received.any():
            return None
        return Bearings(
            times_s=times_s[received].tolist(),
            direction=directions[received].tolist(),
            sigma_deg=self._reported_sigma(math.degrees(sigmas_rad[received].max())),
            bias_sigma_deg=config.bias_deg * self._error_scale,
            lit_radius_m=math.sqrt(lit_area_m2 / math.pi) * self._error_scale,
        )

    def measure(self, since_s: float) -> Iterator[Body]:
        config = self._config
        world = self._world
        times_s = self._sample_times_s(config.period_s, since_s)
        if not (len(times_s) and world.is_linked(self._observer, world.time_s)):
            return
        relative_states = world.paths.of(self._target, times_s) - world.paths.of(self._observer, times_s)
        ranges_m = _range_and_rate(relative_states)[:, :1]
        bearings = self._bearings(times_s, relative_states[:, :3], ranges_m)
        if bearings is not None:
            yield Batch(module=config.observer, other=config.target, bearings=bearings).model_dump(exclude_unset=True)
        if config.range_sigma_m is not None:
            ranges_m = np.abs(ranges_m + self._noise(config.range_sigma_m, ranges_m.shape, config.outlier_share))
            sigma_m = self._reported_sigma(config.range_sigma_m)
            ranging = Crosslink(times_s=times_s.tolist(), range_m=ranges_m[:, 0].tolist(), sigma_m=sigma_m)
            yield Batch(module=config.observer, other=config.target, crosslink=ranging).model_dump(exclude_unset=True)


class _Pass(NamedTuple):
    module: str
    station: str
    times_s: Floats


class GroundPasses(_NoisySensor):
    """Tracks a module at the times that have been bought, while it is above the station's mask."""

    def __init__(self, world: World) -> None:
        super().__init__(world, "ground")
        self._stations = {station.name: station for station in world.scenario.flight.stations}
        self._passes: list[_Pass] = []
        self.count = 0

    def command(self, command: Command) -> None:
        for bought in command.passes or []:
            if bought.station in self._stations and bought.times_s:
                self._passes.append(_Pass(command.module, bought.station, np.array(bought.times_s)))
                self.count += 1

    def measure(self, since_s: float) -> Iterator[Body]:
        self._passes = [bought for bought in self._passes if bought.times_s.max() > since_s]
        for module, station, times_s in self._passes:
            in_step = (times_s > since_s) & (times_s <= self._world.time_s)
            if in_step.any():
                yield from self._track(module, station, times_s[in_step])

    def _track(self, module: str, station_name: str, times_s: Floats) -> Iterator[Body]:
        world = self._world
        index = world.index(module)
        station = self._stations[station_name]
        site = Site.from_degrees(station.latitude_deg, station.longitude_deg, station.altitude_m)
        earth = world.propagator.earth_rotation(times_s)
        site_states = site.states(earth)

        # The signal is received at `times_s`, and left the module one light time before.
        light_times_s = _range_and_rate(world.paths.of(index, times_s) - site_states)[:, 0] / LIGHT_SPEED
        bounce_times_s = times_s - light_times_s
        states = world.paths.of(index, bounce_times_s)
        ranges_m, rates_mps = _range_and_rate(states - site.states(world.propagator.earth_rotation(bounce_times_s))).T
        topocentric_m = (site.horizon(earth) @ (states - site_states)[:, :3, None])[..., 0]
        azel_deg = np.degrees(erfa.c2s(topocentric_m)).T
        visible = azel_deg[:, 1] > station.elevation_mask_deg - _MASK_ALLOWANCE_DEG
        if not visible.any():
            return

        azel_deg[:, 1] = azel_deg[:, 1].clip(-_MAX_ELEVATION_DEG, _MAX_ELEVATION_DEG)
        fields: Body = {}
        for column, sigma_field, values, sigma in (
            ("range_m", "sigma_m", ranges_m, station.range_sigma_m),
            ("range_rate_mps", "sigma_mps", rates_mps * (1 - rates_mps / LIGHT_SPEED), station.range_rate_sigma_mps),
            ("angles_deg", "sigma_deg", azel_deg, station.angle_sigma_deg),
        ):
            if sigma is not None:
                fields[column] = (values + self._noise(sigma, values.shape))[visible].tolist()
                fields[sigma_field] = self._reported_sigma(sigma)
        location = Station(**given_fields(station, Station))
        tracking = GroundTracking(times_s=times_s[visible].tolist(), station=location, **fields)
        yield Batch(module=module, ground=tracking).model_dump(exclude_unset=True)


def onboard_sensors(world: World) -> list[Sensor]:
    config = world.scenario.sensors
    sensors: list[Sensor] = [Camera(world, camera) for camera in config.cameras]
    if config.gnss:
        sensors.append(Gnss(world, config.gnss))
    if config.crosslinks:
        sensors.append(Crosslinks(world, config.crosslinks))
    return sensors
