"""Judges the gaps that a phased fleet ends with, and their drift."""

import math
from collections.abc import Iterator

import numpy as np

from astro.constants import DAY, EARTH_RADIUS
from astro.relative.phase import mean_latitudes_rad, mean_phases, wrapped
from messages.maneuver.phasing import Phasing
from sim.checks import Check, check
from sim.history import History
from sim.parts import Part
from sim.scenario import CommandEvent
from sim.world import World


class PhasingJudge(Part):
    def __init__(self, world: World, history: History) -> None:
        self._world = world
        self._history = history
        self._members: list[int] = []
        self._pattern = Phasing()
        self._unwrapped_angles_rad = np.empty(0)  # ahead of the first member

    def on_command(self, event: CommandEvent) -> None:
        if event.command == "phase":
            self._members = [self._world.index(name) for name in event.phased(self._world.scenario.modules)]
            self._pattern = event.phasing
            self._unwrapped_angles_rad = np.zeros(len(self._members))

    def on_step(self, since_s: float) -> None:
        members = self._members
        if not members:
            return
        world = self._world
        pole, _ = world.propagator.gravity
        latitudes_rad = mean_latitudes_rad(world.states[members], np.array(pole))
        self._unwrapped_angles_rad += wrapped(latitudes_rad - latitudes_rad[0] - self._unwrapped_angles_rad)
        mean_radii_m = np.linalg.norm(world.sampled.states[members, :, :3], axis=2).mean(axis=1)
        angles_deg, altitudes_km = np.full((2, len(world.names)), math.nan)
        angles_deg[members] = np.degrees(self._unwrapped_angles_rad - self._unwrapped_angles_rad.mean())
        altitudes_km[members] = (mean_radii_m - EARTH_RADIUS) / 1e3
        self._history.add_sample("angles", world.time_s, angles_deg)
        self._history.add_sample("altitudes", world.time_s, altitudes_km)

    def _worst_gap(self) -> tuple[float, float, str]:
        """The largest gap error in degrees, the fastest gap drift in degrees a day, and the pair with that error."""
        world = self._world
        count = len(self._members)
        phases = mean_phases(world.propagator, world.time_s, world.states[self._members])
        order = np.argsort(phases.angles_rad)
        neighbours = np.column_stack([order, np.roll(order, -1)])
        gaps_deg = np.degrees(np.diff(phases.angles_rad[neighbours])[:, 0]) % 360
        errors_deg = np.abs(gaps_deg - self._pattern.gap_for(count))
        judged = np.argsort(errors_deg)
        if not self._pattern.closes(count):  # an arc has one opening that is no gap of the pattern
            judged = judged[:-1]
        worst = judged[-1]
        drift_deg_per_day = math.degrees(np.abs(np.diff(phases.rates_radps[neighbours[judged]])).max()) * DAY
        pair = " and ".join(world.names[self._members[member]] for member in neighbours[worst])
        return float(errors_deg[worst]), drift_deg_per_day, pair

    def checks(self) -> Iterator[Check]:
        expect = self._world.scenario.expect
        error_deg = drift_deg_per_day = None
        pair = ""
        if self._members and (expect.gap_error_deg or expect.drift_deg_per_day):
            error_deg, drift_deg_per_day, pair = self._worst_gap()
        yield from check("gap_error_deg", error_deg, expect.gap_error_deg, "°", detail=pair)
        yield from check("drift_deg_per_day", drift_deg_per_day, expect.drift_deg_per_day, "°/day")
