"""Flies waypoints as an inspector would, aiming anew at each: in the benchmark's model, or under all forces."""

import math
from dataclasses import dataclass, field

import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import relative_rtn
from astro.vectors import vector
from services.swarm.inspection.model.legs import MIN_LEG_TICKS
from services.swarm.inspection.model.orbit import coast, orbit_ticks, states_on, transfer, velocity_on
from services.swarm.inspection.model.setting import DEPARTURE_ORBITS, FullModel, Setting
from services.swarm.inspection.safety.departure import departure_burn
from services.swarm.inspection.safety.shield import limited, shield

_LONGEST_UNCORRECTED_TICKS = 120
_TOO_CLOSE_TO_AIM_TICKS = 20
_NO_BURN_MPS = 1e-9
_WITHIN_ROUNDING = 1 - 1e-9  # so that a burn at its limit does not round to above it


@dataclass
class InspectorFlight:
    setting: Setting
    index: int
    state: Floats  # in RTN, at `tick`
    waypoints: Floats
    end_tick: int  # of all inspectors' waypoints
    tick: int = 0
    segments: list[Floats] = field(default_factory=list)
    burns: dict[int, Floats] = field(default_factory=dict)  # by tick
    departs: bool = True

    @property
    def path(self) -> Floats:
        """Its position at each tick."""
        return np.vstack([*self.segments, self.state[:3]])

    @property
    def fuel_mps(self) -> float:
        spent_mps = sum(math.hypot(*dv) for dv in self.burns.values())
        return max(self.setting.request.inspectors[self.index].dv_limit_mps - spent_mps, 0.0) * _WITHIN_ROUNDING

    def _propagated(self, model: FullModel, state: Floats, end: int) -> Floats:
        object_state = model.object_states[self.tick]
        axes = model.rtn_axes[self.tick]
        frame_rate = axes[1] @ object_state[3:] / (axes[0] @ object_state[:3])
        non_rotating = state + np.array([0, 0, 0, -frame_rate * state[1], frame_rate * state[0], 0])
        gcrf_state = object_state + (non_rotating.reshape(2, 3) @ axes).ravel()
        times_s = self.setting.orbit.tick_s * np.arange(self.tick, end + 1, dtype=np.float64)
        paths = model.propagator.fly(gcrf_state[None], [model.fleet[self.index]], times_s[0], times_s[-1])
        return relative_rtn(model.object_states[self.tick : end + 1], paths.of(0, times_s))

    def burn_and_coast(self, dv_mps: Floats, end: int) -> None:
        if math.hypot(*dv_mps) > _NO_BURN_MPS:
            self.burns[self.tick] = dv_mps
        state = self.state + np.concatenate([np.zeros(3), self.burns.get(self.tick, np.zeros(3))])
        if self.setting.full_model is None:
            orbit = self.setting.orbit
            states = states_on(orbit, coast(orbit, self.tick, vector(state, 0), vector(state, 3)), self.tick, end)
        else:
            states = self._propagated(self.setting.full_model, state, end)
        self.segments.append(states[:-1, :3])
        self.state = states[-1].copy()
        self.tick = end

    def targeting_burn(self, end: int, position: Floats) -> Floats:
        """The burn that reaches `position` at tick `end` in the linear model, cut to what the engine and the fuel
        allow.
        """
        orbit = self.setting.orbit
        arc = transfer(orbit, self.tick, vector(self.state, 0), end, vector(position, 0))
        dv_mps = np.nan_to_num(np.array(velocity_on(orbit, arc, self.tick)) - self.state[3:], posinf=0, neginf=0)
        return limited(dv_mps, min(self.setting.rules.max_burn_mps * _WITHIN_ROUNDING, self.fuel_mps))


def _with_corrections(setting: Setting, start: Floats, waypoints: Floats) -> Floats:
    """Add waypoints that split long legs, so that the errors of the linear model are corrected before they grow."""
    rows = []
    previous = np.array([0.0, *start[:3]])
    for waypoint in waypoints:
        first = int(previous[0])
        last = int(waypoint[0])
        arc = transfer(setting.orbit, first, vector(previous, 1), last, vector(waypoint, 1))
        states = states_on(setting.orbit, arc, first, last)
        part_count = math.ceil((last - first) / _LONGEST_UNCORRECTED_TICKS)
        for tick in np.linspace(first, last, part_count + 1).astype(int)[1:-1]:
            rows.append([tick, *states[tick - first, :3]])
        rows.append(waypoint.tolist())
        previous = waypoint
    return np.array(np.nan_to_num(rows)).reshape(-1, 4)


def _depart(setting: Setting, flights: list[InspectorFlight]) -> None:
    """Give each inspector a departure that is clear of those before it. One that has none gets a shielded coast."""
    orbit = setting.orbit
    period = orbit_ticks(orbit)
    end = max(flight.tick for flight in flights)
    departed_paths = np.empty((0, DEPARTURE_ORBITS * period + 1, 3))
    for flight in flights:
        dv_mps = departure_burn(orbit, setting.planning, end, flight.state, departed_paths, flight.fuel_mps)
        if dv_mps is None:
            flight.departs = False
            max_burn_mps = min(setting.planning.max_burn_mps, flight.fuel_mps)
            drift_ticks = (DEPARTURE_ORBITS - 1) * period
            dv_mps = shield(orbit, setting.rules, end, flight.state, np.zeros(3), drift_ticks, max_burn_mps).dv_mps
        flight.burn_and_coast(dv_mps, end + DEPARTURE_ORBITS * period)
        departed_paths = np.concatenate([departed_paths, flight.path[None, end:]])


def fly(setting: Setting, route: list[Floats], *, under_way: bool = False) -> list[InspectorFlight]:
    """Fly each inspector's waypoints. A route that is `under_way` gets no costly correction just before a waypoint."""
    end = int(max((waypoints[-1, 0] for waypoints in route if len(waypoints)), default=0))
    first_aimed_tick = _TOO_CLOSE_TO_AIM_TICKS if under_way else MIN_LEG_TICKS
    flights = []
    for index, (start, waypoints) in enumerate(zip(setting.starts, route, strict=True)):
        aims = waypoints if setting.full_model is None else _with_corrections(setting, start, waypoints)
        flight = InspectorFlight(setting, index, start, aims, end)
        for aim in aims:
            tick = int(aim[0])
            dv_mps = np.zeros(3) if tick < first_aimed_tick else flight.targeting_burn(tick, aim[1:])
            flight.burn_and_coast(dv_mps, tick)
        if flight.tick < end:
            flight.burn_and_coast(np.zeros(3), end)
        flights.append(flight)
    if setting.full_model is not None:
        _depart(setting, flights)
    return flights
