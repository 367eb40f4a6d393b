"""Flies waypoints as an inspector would, aiming anew at each: in the benchmark's model, or under all forces."""

import math
from dataclasses import dataclass, field

import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import relative_rtn
from astro.vectors import vector
from services.swarm.inspection.model.legs import SHORTEST
from services.swarm.inspection.model.orbit import coast, orbit_ticks, states_on, transfer, velocity_on
from services.swarm.inspection.model.setting import DEPARTURE_ORBITS, Setting
from services.swarm.inspection.safety.departure import departure
from services.swarm.inspection.safety.shield import limited, shield

_LONGEST_PIECE, _TOO_CLOSE_TO_AIM = 120, 20  # ticks
_NO_BURN_MPS = 1e-9


@dataclass
class Flown:
    """One inspector's flight."""

    setting: Setting
    index: int
    state: Floats
    tick: int = 0
    pieces: list[Floats] = field(default_factory=list)
    burns: dict[int, Floats] = field(default_factory=dict)
    waypoints: Floats = field(default_factory=lambda: np.empty((0, 4)))
    end: int = 0  # of the waypoints
    departs: bool = True

    @property
    def path(self) -> Floats:
        return np.vstack([*self.pieces, self.state[:3]])

    @property
    def fuel_mps(self) -> float:
        spent = sum(math.hypot(*dv) for dv in self.burns.values())
        return max(self.setting.request.inspectors[self.index].dv_limit_mps - spent, 0.0) * (1 - 1e-9)

    def _states(self, state: Floats, end: int) -> Floats:
        orbit, full = self.setting.orbit, self.setting.full
        if full is None:
            return states_on(orbit, coast(orbit, self.tick, vector(state, 0), vector(state, 3)), self.tick, end)
        chief, axes = full.states[self.tick], full.axes[self.tick]
        rate = axes[1] @ chief[3:] / (axes[0] @ chief[:3])
        still = state + np.array([0, 0, 0, -rate * state[1], rate * state[0], 0])
        times_s, own = (
            orbit.tick_s * np.arange(self.tick, end + 1, dtype=np.float64),
            chief + (still.reshape(2, 3) @ axes).ravel(),
        )
        paths = full.propagator.fly(own[None], [full.fleet[self.index]], times_s[0], times_s[-1])
        return relative_rtn(full.states[self.tick : end + 1], paths.of(0, times_s))

    def go(self, dv_mps: Floats, end: int) -> None:
        if math.hypot(*dv_mps) > _NO_BURN_MPS:
            self.burns[self.tick] = dv_mps
        states = self._states(self.state + np.concatenate([np.zeros(3), self.burns.get(self.tick, np.zeros(3))]), end)
        self.pieces.append(states[:-1, :3])
        self.state, self.tick = states[-1].copy(), end

    def aim(self, end: int, place: Floats) -> Floats:
        orbit = self.setting.orbit
        arc = transfer(orbit, self.tick, vector(self.state, 0), end, vector(place, 0))
        wanted = np.nan_to_num(np.array(velocity_on(orbit, arc, self.tick)) - self.state[3:], posinf=0, neginf=0)
        return limited(wanted, min(self.setting.rules.burn_mps * (1 - 1e-9), self.fuel_mps))


def _in_pieces(setting: Setting, start: Floats, waypoints: Floats) -> Floats:
    """Long legs are split, so that the errors of the linear model are corrected before they grow."""
    rows, before = [], np.array([0.0, *start[:3]])
    for row in waypoints:
        first, last = int(before[0]), int(row[0])
        states = states_on(
            setting.orbit, transfer(setting.orbit, first, vector(before, 1), last, vector(row, 1)), first, last
        )
        ticks = np.linspace(first, last, math.ceil((last - first) / _LONGEST_PIECE) + 1).astype(int)[1:-1]
        rows += [*([tick, *states[tick - first, :3]] for tick in ticks), before := row]
    return np.array(np.nan_to_num(rows)).reshape(-1, 4)


def _leave(setting: Setting, flights: list[Flown]) -> None:
    orbit, end = setting.orbit, max(own.tick for own in flights)
    turn, others = orbit_ticks(orbit), list[Floats]()
    for own in flights:
        others_paths = np.array(others).reshape(len(others), DEPARTURE_ORBITS * turn + 1, 3)
        dv = departure(orbit, setting.planning, end, own.state, others_paths, own.fuel_mps)
        if dv is None:
            most_mps, own.departs = min(setting.planning.burn_mps, own.fuel_mps), False
            dv = shield(
                orbit, setting.rules, end, own.state, np.zeros(3), (DEPARTURE_ORBITS - 1) * turn, most_mps
            ).dv_mps
        own.go(dv, end + DEPARTURE_ORBITS * turn)
        others.append(own.path[end:])


def fly(setting: Setting, route: list[Floats], *, under_way: bool = False) -> list[Flown]:
    """A route that is under way is not corrected just before a waypoint, where that is dear."""
    flights, end = [], int(max(own[-1, 0] if len(own) else 0 for own in route))
    for index, (start, waypoints) in enumerate(zip(setting.starts, route, strict=True)):
        own = Flown(setting, index, start, end=end)
        own.waypoints = waypoints if setting.full is None else _in_pieces(setting, start, waypoints)
        for tick, row in zip(own.waypoints[:, 0].astype(int).tolist(), own.waypoints, strict=True):
            coasting = tick < (_TOO_CLOSE_TO_AIM if under_way else SHORTEST)
            own.go(np.zeros(3) if coasting else own.aim(tick, row[1:]), tick)
        if own.tick < end:
            own.go(np.zeros(3), end)
        flights.append(own)
    if setting.full is not None:
        _leave(setting, flights)
    return flights
