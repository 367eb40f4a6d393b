"""Sensors. Each is a small part that turns the last step of the world into batches of measurements."""

import math
from collections.abc import Iterator
from typing import Any, Protocol

import erfa
import numpy as np

from astro.arrays import Floats
from astro.constants import LIGHT_SPEED
from astro.risk.covariance import perpendiculars
from astro.time_frames.frames import gcrf_to_itrf
from astro.time_frames.stations import Site
from messages.base import given_fields
from messages.executive.step import Command
from messages.navigation.measurements import Batch, Bearings, Crosslink, Fixes, GroundTracking, Station
from messages.to_astro.optics import light_offsets
from sim import scenario as settings
from sim.photometry import BLIND_RAD, RADIUS_M, TRACKERS, Tracker, seeing
from sim.world import World

_WILD = 30.0  # an outlier's noise, in sigma
_PERFECT = 1e-3  # the share of its noise that a perfect sensor claims, so that the filter stays well conditioned


class Sensor(Protocol):
    def measure(self, since_s: float) -> Iterator[Batch]:
        """What it measured after `since_s`, up to the world's present time."""


class _Noisy:
    def __init__(self, world: World, *purpose: str) -> None:
        self._world, self._random = world, settings.stream(world.scenario.seed, *purpose)
        self._real = not world.scenario.perfect

    def _noise(self, sigma: float | Floats, shape: tuple[int, ...], outlier_share: float = 0.0) -> Floats:
        """The last axis is one measurement's components."""
        wild = np.where(self._random.random((*shape[:-1], 1)) < outlier_share, _WILD, 1.0)
        return np.asarray(self._real * sigma * wild * self._random.standard_normal(shape))

    def _claimed(self, sigma: float) -> float:
        return sigma if self._real else max(_PERFECT * sigma, 1e-9)

    def _times(self, period_s: float, since_s: float) -> Floats:
        return period_s * np.arange(
            math.floor(since_s / period_s + 1e-9) + 1, math.floor(self._world.time_s / period_s + 1e-9) + 1.0
        )


class Gnss(_Noisy):
    def __init__(self, world: World, own: settings.Gnss) -> None:
        super().__init__(world, "gnss")
        self._own, self._shared = own, self._noise(own.shared_sigma_m, (3,))

    def measure(self, since_s: float) -> Iterator[Batch]:
        own, world, times_s = self._own, self._world, self._times(self._own.period_s, since_s)
        if not len(times_s):
            return
        states, fading = world.paths.sample(times_s), math.exp(-own.period_s / own.shared_time_s)
        for k in range(len(times_s)):
            self._shared = fading * self._shared + self._noise(own.shared_sigma_m * math.sqrt(1 - fading**2), (3,))
            states[:, k, :3] += self._shared
        states = gcrf_to_itrf(states, world.propagator.earth_rotation(times_s))
        states += self._noise(np.repeat([own.sigma_m, own.sigma_mps], 3), states.shape, own.outlier_share)
        for index, name in enumerate(world.names):
            if world.is_linked(index, world.time_s) and not world.has_fault("gnss_outage", name, world.time_s):
                fixes = Fixes(
                    times_s=times_s.tolist(),
                    position_m=states[index, :, :3].tolist(),
                    velocity_mps=states[index, :, 3:].tolist(),
                    sigma_m=self._claimed(own.sigma_m),
                    sigma_mps=self._claimed(own.sigma_mps),
                    shared_sigma_m=own.shared_sigma_m * self._real,
                    shared_time_s=own.shared_time_s,
                )
                yield Batch(module=name, fixes=fixes)


def _range_and_rate(apart: Floats) -> Floats:
    ranges = np.linalg.norm(apart[..., :3], axis=-1).clip(1e-3)
    return np.stack([ranges, (apart[..., :3] * apart[..., 3:]).sum(axis=-1) / ranges], axis=-1)


class Crosslinks(_Noisy):
    def __init__(self, world: World, own: settings.Crosslinks) -> None:
        super().__init__(world, "crosslinks")
        ring = [index for index, module in enumerate(world.scenario.modules) if not module.passive]
        self._own, self._pairs = own, list(zip(ring, ring[1:] + ring[:1] * (len(ring) > 2), strict=False))
        self._biases_m = self._noise(own.bias_sigma_m, (len(self._pairs), 1))

    def measure(self, since_s: float) -> Iterator[Batch]:
        own, world, times_s = self._own, self._world, self._times(self._own.period_s, since_s)
        if not (len(times_s) and self._pairs):
            return
        seen = _range_and_rate(np.diff(world.paths.sample(times_s)[self._pairs], axis=1)[:, 0])
        seen += self._noise(np.array([own.sigma_m, own.sigma_mps]), seen.shape, own.outlier_share)
        for pair, values, bias_m in zip(self._pairs, seen, self._biases_m, strict=True):
            if values[-1, 0] < own.reach_m and all(world.is_linked(index, world.time_s) for index in pair):
                link = Crosslink(
                    times_s=times_s.tolist(),
                    range_m=np.abs(values[:, 0] + bias_m).tolist(),
                    range_rate_mps=values[:, 1].tolist(),
                    sigma_m=self._claimed(own.sigma_m),
                    sigma_mps=self._claimed(own.sigma_mps),
                    bias_sigma_m=own.bias_sigma_m * self._real,
                )
                yield Batch(module=world.names[pair[0]], other=world.names[pair[1]], crosslink=link)


class Camera(_Noisy):
    def __init__(self, world: World, own: settings.Camera) -> None:
        super().__init__(world, "camera", own.observer, own.target)
        self._own, self._bias = own, self._noise(math.radians(own.bias_deg), (3,))

    def _by_the_light(self, tracker: Tracker, times_s: Floats, apart_m: Floats) -> tuple[Floats, Floats]:
        """The direction of the target's centre of light, and the noise."""
        suns = self._world.sunlight(self._world.index(self._own.target), times_s)
        ranges_m = np.linalg.norm(apart_m, axis=1).clip(1e-3)
        cosines = -(apart_m * suns[:, :3]).sum(axis=1) / ranges_m
        sigmas = np.array([seeing(tracker, *pair)[1] for pair in zip(ranges_m.tolist(), cosines.tolist(), strict=True)])
        lit = apart_m + self._real * RADIUS_M * light_offsets(apart_m / ranges_m[:, None], suns[:, :3])
        return lit / np.linalg.norm(lit, axis=1, keepdims=True), np.where(suns[:, 3] < 0.5, BLIND_RAD, sigmas)

    def measure(self, since_s: float) -> Iterator[Batch]:
        own, world, times_s = self._own, self._world, self._times(self._own.period_s, since_s)
        if not (len(times_s) and world.is_linked(world.index(own.observer), world.time_s)):
            return
        apart = world.paths.of(world.index(own.target), times_s) - world.paths.of(world.index(own.observer), times_s)
        ranges = _range_and_rate(apart)[:, :1]
        sight = apart[:, :3] / ranges
        sigmas = np.full(len(sight), math.radians(own.sigma_deg))
        if own.tracker is not None:
            sight, sigmas = self._by_the_light(TRACKERS[own.tracker], times_s, apart[:, :3])
        errors = self._noise(sigmas[:, None, None], (len(sight), 1, 2), own.outlier_share) @ perpendiculars(sight)
        directions = sight + errors[:, 0] + np.cross(self._bias, sight)
        if (seen := (sigmas < BLIND_RAD) & (self._random.random(len(sight)) >= own.loss_share)).any():
            area_m2 = world.scenario.modules[world.index(own.target)].flown_area_m2 * (own.tracker is not None)
            lines = Bearings(
                times_s=times_s[seen].tolist(),
                direction=directions[seen].tolist(),
                sigma_deg=self._claimed(math.degrees(sigmas[seen].max())),
                bias_sigma_deg=own.bias_deg * self._real,
                lit_radius_m=math.sqrt(area_m2 / math.pi) * self._real,
            )
            yield Batch(module=own.observer, other=own.target, bearings=lines)
        if own.range_sigma_m is not None:
            ranges = np.abs(ranges + self._noise(own.range_sigma_m, ranges.shape, own.outlier_share))
            sigma_m = self._claimed(own.range_sigma_m)
            link = Crosslink(times_s=times_s.tolist(), range_m=ranges[:, 0].tolist(), sigma_m=sigma_m)
            yield Batch(module=own.observer, other=own.target, crosslink=link)


class GroundPasses(_Noisy):
    """Tracks a module at the times that have been bought, while it is above the station's mask."""

    def __init__(self, world: World) -> None:
        super().__init__(world, "ground")
        self._stations = {station.name: station for station in world.scenario.flight.stations}
        self._bought: list[tuple[str, str, Floats]] = []
        self.count = 0

    def command(self, command: Command) -> None:
        wanted = [one for one in command.passes or [] if one.station in self._stations and one.times_s]
        self._bought += [(command.module, one.station, np.array(one.times_s)) for one in wanted]
        self.count += len(wanted)

    def measure(self, since_s: float) -> Iterator[Batch]:
        self._bought = [entry for entry in self._bought if entry[2].max() > since_s]
        for name, station, times_s in self._bought:
            if len(times_s := times_s[(times_s > since_s) & (times_s <= self._world.time_s)]):
                yield from self._track(name, station, times_s)

    def _track(self, name: str, station: str, times_s: Floats) -> Iterator[Batch]:
        own, world = self._stations[station], self._world
        site = Site.from_degrees(own.latitude_deg, own.longitude_deg, own.altitude_m)
        earth, index = world.propagator.earth_rotation(times_s), world.index(name)
        turned_s = times_s - _range_and_rate(world.paths.of(index, times_s) - site.states(earth))[:, 0] / LIGHT_SPEED
        states = world.paths.of(index, turned_s)
        ranges, rates = _range_and_rate(states - site.states(world.propagator.earth_rotation(turned_s))).T
        angles = np.degrees(erfa.c2s((site.horizon(earth) @ (states - site.states(earth))[:, :3, None])[..., 0])).T
        if not (seen := angles[:, 1] > own.elevation_mask_deg - 1).any():  # the pass was foreseen on a rough orbit
            return
        measured: dict[str, Any] = {}
        for column, label, values, sigma in (
            ("range_m", "sigma_m", ranges, own.range_sigma_m),
            ("range_rate_mps", "sigma_mps", rates * (1 - rates / LIGHT_SPEED), own.range_rate_sigma_mps),
            ("angles_deg", "sigma_deg", angles.clip([-360, -89], [360, 89]), own.angle_sigma_deg),
        ):
            if sigma is not None:
                measured[column] = (values + self._noise(sigma, values.shape))[seen].tolist()
                measured[label] = self._claimed(sigma)
        place = Station(**given_fields(own, Station))
        yield Batch(module=name, ground=GroundTracking(times_s=times_s[seen].tolist(), station=place, **measured))


def fitted(world: World) -> list[Sensor]:
    own = world.scenario.sensors
    sensors: list[Sensor] = [Camera(world, camera) for camera in own.cameras]
    return (
        sensors
        + ([Gnss(world, own.gnss)] if own.gnss else [])
        + ([Crosslinks(world, own.crosslinks)] if own.crosslinks else [])
    )
