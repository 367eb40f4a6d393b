"""A request as a `Model`, with the targets that cannot be served and why."""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d
from scipy.spatial.transform import Rotation

from astro.arrays import Floats
from astro.attitude import quaternion
from astro.constants import EARTH_RADIUS, MU_EARTH
from astro.forces.model import sunlight
from astro.orbits.elements import keplerian, mean_motion
from astro.propagation.trajectory import Trajectories
from astro.relative.approaches import clearances_m
from astro.time_frames.frames import EarthRotation
from astro.time_frames.stations import Site
from astro.torques import surroundings
from astro.vectors import unit, vector
from bus.budget import Budget
from messages.base import FieldError
from messages.dynamics import gravity_only
from messages.orbits import Reference
from messages.pointing.schedule import BENCHMARK_EPOCH, PointingTuning, ScheduleRequest, Target
from messages.pointing.schedule import SUN as SUN_NAME
from messages.sky import WeatherUsed
from messages.to_astro.assumptions import with_assumptions
from messages.to_astro.bodies import cone_rows, longest_turn_s, torquing
from messages.to_astro.models import make_propagator
from messages.to_astro.states import Resolver, Start, fly_given
from services.pointing import benchmark, cones, reserving, slewing
from services.pointing.model import AT_REST, ERROR, LOG_COLUMNS, SUN, Hardware, Model, State, sparse_table
from services.pointing.moves import NEVER_S

_USUAL_LEG_S = {"pd": 270, "eigen_axis": 60}
_MOST_BENCHMARK_ROWS, _MOST_FLIGHT_ROWS = 4_000_000, 3_000_000  # targets × seconds
_GRAZING_M = EARTH_RADIUS + 100e3
_NEAREST_M = 1.0
_EDGE_RAD = 0.012  # a link keeps this much inside a mask or outside the cone


@dataclass(frozen=True, eq=False)
class Setting:
    model: Model
    start: State
    reasons: dict[int, str]  # by target
    warnings: list[str]
    weather: WeatherUsed | None = None


def _resolved(request: ScheduleRequest, resolver: Resolver) -> Start:
    try:
        return resolver.cluster(request.satellites(), request.reference or Reference(module=SUN_NAME))
    except FieldError as error:
        raise _renamed(request, error) from None


def _renamed(request: ScheduleRequest, error: FieldError) -> FieldError:
    """The resolver speaks of modules."""
    fields = ["chief", *(f"targets[{index}]" for index, target in enumerate(request.targets) if target.state)]
    field = re.sub(r"modules\[(\d+)\]", lambda match: fields[int(match[1])], error.field)
    return FieldError(field.replace("chief.state", "chief"), error.cause)


def _hardware(request: ScheduleRequest, tuning: PointingTuning) -> Hardware:
    body, battery, heavier = request.body, request.battery, 1 + tuning.power_margin
    inertia = np.array(body.inertia_kgm2, dtype=float)
    return Hardware(
        inertia,
        np.linalg.inv(inertia),
        unit(vector(np.array(body.antenna_axis, dtype=float), 0)),
        unit(vector(np.array(body.panel_axis, dtype=float), 0)),
        tuning.torque_share * body.max_torque_nm,
        tuning.rate_share * math.radians(body.max_rate_degps),
        math.radians(body.sun_keep_out_deg + tuning.cone_margin_deg) if body.sun_keep_out_deg else 0.0,
        battery.solar_w * (1 - tuning.power_margin),
        heavier * battery.base_w,
        heavier * battery.wheels_w,
        heavier * battery.link_w,
        tuning.momentum_share * body.wheels.momentum_nms if body.wheels else math.inf,
        torquing(body),
        cone_rows(body, tuning.cone_margin_deg) if body.keep_out else np.empty((0, 5)),
    )


def _priorities(request: ScheduleRequest, reasons: dict[int, str]) -> Floats:
    return np.array([0.0, *(t.priority * (index not in reasons) for index, t in enumerate(request.targets, start=1))])


def of_benchmark(request: ScheduleRequest, tuning: PointingTuning, budget: Budget) -> Setting:
    resolver = Resolver(
        make_propagator(request.epoch or BENCHMARK_EPOCH, gravity_only(degree=0), tuning.propagator), budget
    )
    orbits = np.array([benchmark.orbit_row(state, MU_EARTH) for state in _resolved(request, resolver).states])
    reasons, count, controller = {}, len(orbits), request.controller or "pd"
    for index in range(1, count):
        sights = [
            np.subtract(benchmark.position(orbits[index], t), benchmark.position(orbits[0], t)) for t in (0.0, 1000.0)
        ]
        flat = [math.hypot(*sight[:2]) < 1e-2 for sight in sights]
        why = "it is on top of the chief" if abs(sights[0][2]) < 1e-2 else "it lies along the reference axis"
        if all(flat):
            reasons[index] = f"{why}, where its attitude is undefined"
        elif flat[0]:
            resolver.warnings.append(f"{request.targets[index - 1].name}: at the start {why}, so it cannot come first")
    chunks = min(2 * count * benchmark.LONGEST_SLEW_S, _MOST_BENCHMARK_ROWS // count) // benchmark.CHUNK_S
    model = Model(
        flight=False,
        eigen_axis=controller == "eigen_axis",
        settled=controller == "eigen_axis" or request.link_test == "settled",
        full=benchmark.FULL,
        floor=float(math.ceil(request.battery.floor * benchmark.FULL - 1e-9)),
        drain=float(_USUAL_LEG_S[controller]),
        charging=benchmark.CHARGE,
        turn_s=_USUAL_LEG_S[controller],
        priorities=_priorities(request, reasons),
        last_chance_s=np.full(count, float(NEVER_S)),
        references=sparse_table(count, chunks * benchmark.CHUNK_S, benchmark.COLUMNS),
        filled=np.zeros((count, chunks)),
        orbits=orbits,
        dwells_s=np.zeros(count),
        hardware=_hardware(request, tuning),
        around=np.zeros((0, 0)),
        held=np.zeros((0, 0)),
    )
    start = State(
        0, (0.0, 0.0, 0.0, 1.0), (0.0, 0.0, 0.0), float(round(request.battery.level * benchmark.FULL)), AT_REST
    )
    return Setting(model, start, reasons, resolver.warnings)


def _obstacles(
    target: Target, chief: Floats, sight: Floats, earth: EarthRotation | None
) -> dict[str, NDArray[np.bool_]]:
    """For each reason, the seconds at which it rules out a link."""
    distances, seconds = np.linalg.norm(sight, axis=1), np.arange(len(sight))
    found = {"it is on top of the chief": distances < _NEAREST_M}
    if target.station is not None and earth is not None:
        site = Site.from_degrees(target.station.latitude_deg, target.station.longitude_deg, target.station.altitude_m)
        found["it is below the station's mask"] = (
            site.elevations(chief, earth) < math.radians(target.station.elevation_mask_deg) + _EDGE_RAD / 10
        )
    else:
        found["the Earth is in the way"] = clearances_m(chief, sight) < _GRAZING_M
    if target.window is not None:
        found["it is outside its window"] = (seconds < target.window.start_s) | (seconds + 1 > target.window.end_s)
    return found


def _chances(blocked: NDArray[np.bool_], dwell_s: int) -> Floats:
    """The seconds from each second to the next at which a whole link can begin."""
    seconds, counts = (
        np.arange(len(blocked)),
        np.concatenate([[0], blocked.cumsum(), np.full(dwell_s + 4, len(blocked) + 1)]),
    )
    opens = np.where(counts[dwell_s + 2 : dwell_s + 2 + len(blocked)] == counts[: len(blocked)], seconds, math.inf)
    return np.asarray(np.minimum.accumulate(opens[::-1])[::-1] - seconds)


def _reserve(light: Floats, hardware: Hardware, turn_s: int, orbit_s: int) -> Floats:
    """What the battery must hold above its floor to turn to the Sun and last through the next eclipse."""
    spent = np.cumsum(hardware.base - hardware.solar * light)
    ahead = maximum_filter1d(spent, orbit_s, mode="nearest", origin=-(orbit_s // 2))
    return np.asarray(ahead - spent + turn_s * (hardware.base + hardware.wheels))


def _horizon_s(request: ScheduleRequest, orbit_s: int) -> int:
    closing_s = [target.window.end_s if target.window else 2 * orbit_s for target in request.targets]
    return math.ceil(request.horizon_s or min(max([2 * orbit_s * bool(closing_s), *closing_s]), 86400))


def _paths(request: ScheduleRequest, resolver: Resolver, start: Start, end_s: float) -> Trajectories:
    resolver.note_span(0.0, end_s)
    try:
        fields = [f"modules[{k}]" for k in range(len(start.fleet))]
        return fly_given(resolver.propagator, start.states, start.fleet, (0.0, end_s), fields)
    except FieldError as error:
        raise _renamed(request, error) from None


def _ruled_out(model: Model, directions: Floats) -> dict[str, NDArray[np.bool_]]:
    """The seconds at which the body itself cannot point that way."""
    hardware, found = model.hardware, {}
    if hardware.cone:
        cosines = np.einsum("ti,ti->t", directions[:, :3], model.references[SUN, :, :3])
        found["it is too near the Sun"] = cosines > math.cos(hardware.cone + 2 * _EDGE_RAD)
    if len(hardware.cones):
        cones.best_clearances(model, hardware.antenna, directions, clearances := np.empty(len(directions)))
        found["no roll keeps every cone"] = clearances < 2 * _EDGE_RAD
    if len(model.held):
        found["the time is reserved"] = model.held[:, reserving.NUMBER] > 0
    return found


def _never(obstacles: dict[str, NDArray[np.bool_]], horizon_s: int) -> str:
    always = [why for why, when in obstacles.items() if when[:horizon_s].all()]
    causes = always or [why for why, when in obstacles.items() if when[:horizon_s].any()] or ["its dwell is too long"]
    return f"never in view{' for long enough' * (not always)} within {horizon_s} s: {', or '.join(causes)}"


def _find_chances(
    request: ScheduleRequest,
    model: Model,
    paths: Trajectories,
    earth: EarthRotation | None,
    horizon_s: int,
    budget: Budget,
) -> dict[int, str]:
    """Fills in the targets' references. Returns why any can never be served."""
    times_s, reasons, satellite = np.arange(float(model.references.shape[1])), {}, 0
    chief = paths.of(0, times_s)[:, :3]
    for index, target in enumerate(request.targets, start=1):
        budget.check("finding when each target is in view")
        if (station := target.station) is not None and earth is not None:
            place = Site.from_degrees(station.latitude_deg, station.longitude_deg, station.altitude_m).states(earth)
        else:
            place = paths.of(satellite := satellite + 1, times_s)
        sight, table = place[:, :3] - chief, model.references[index]
        obstacles = _obstacles(target, chief, sight, earth)
        sight[obstacles["it is on top of the chief"]] = 1.0
        table[:, :3] = sight / np.linalg.norm(sight, axis=1, keepdims=True)
        obstacles |= _ruled_out(model, table)
        table[:, slewing.WAIT_S] = _chances(
            np.any([times_s >= horizon_s, *obstacles.values()], axis=0), math.ceil(target.dwell_s)
        )
        if table[0, slewing.WAIT_S] == math.inf:
            reasons[index] = _never(obstacles, horizon_s)
    return reasons


def _first_state(request: ScheduleRequest, hardware: Hardware, full: float) -> State:
    given = request.attitude
    attitude, rate = Rotation.from_quat(given.quaternion), np.array(given.rate_radps, dtype=float)
    momentum = attitude.apply(hardware.inertia @ rate + given.wheel_momentum_nms) * (request.body.wheels is not None)
    return State(
        0, quaternion(attitude.as_quat(), 0), vector(rate, 0), request.battery.level * full, vector(momentum, 0)
    )


def _excuse_hopeless_spans(model: Model, first: State) -> None:
    """One that is missed even with no link to make must not rule out every plan. It is still aimed at."""
    log = np.zeros((len(model.held), LOG_COLUMNS))
    slewing.linger(model, first, int(np.flatnonzero(model.held[:, reserving.NUMBER]).max(initial=0)) + 1, log)
    allowed, numbers = model.held[:, reserving.ALLOWED_RAD], model.held[:, reserving.NUMBER]
    missed = (allowed[:-1] > 0) & (log[1:, ERROR] > allowed[:-1])
    allowed[np.isin(numbers, numbers[:-1][missed])] = 0.0


def of_flight(request: ScheduleRequest, tuning: PointingTuning, budget: Budget) -> Setting:
    request = with_assumptions(request, request.dynamics, budget)
    resolver = Resolver(propagator := make_propagator(str(request.epoch), request.dynamics, tuning.propagator), budget)
    start, hardware, count = _resolved(request, resolver), _hardware(request, tuning), len(request.targets) + 1
    orbit_s = min(round(math.tau / mean_motion(keplerian(start.states[0]).a_m)), 43200)
    horizon_s, turn_s = (
        _horizon_s(request, orbit_s),
        max(longest_turn_s(request.body, tuning), 450 * (request.controller == "pd")),
    )
    last_s = math.ceil(max(horizon_s, request.hold_until_s, *(own.end_s for own in request.reserved)))
    if count * (rows := last_s + 2 * min(turn_s, orbit_s) + 3) > _MOST_FLIGHT_ROWS:
        raise FieldError(
            "horizon_s", f"{count - 1} targets over {last_s} s are too many; the product's limit is {_MOST_FLIGHT_ROWS}"
        )
    times_s = np.arange(float(rows + orbit_s))
    chief = (paths := _paths(request, resolver, start, times_s[-1])).of(0, times_s)
    suns = sunlight(propagator.forces.tables(propagator.epoch, 0.0, times_s[-1]), times_s, chief[:, :3])
    references = np.zeros((count, rows, slewing.COLUMNS))
    references[SUN] = np.column_stack([suns, _reserve(suns[:, 3], hardware, turn_s, orbit_s)])[:rows]
    surrounded = request.body.wheels is not None or bool(request.body.keep_out)
    earth = propagator.earth_rotation(times_s[:rows]) if surrounded or any(t.station for t in request.targets) else None
    full, dwells_s = (
        3600.0 * request.battery.capacity_wh,
        np.array([0.0, *(math.ceil(t.dwell_s) for t in request.targets)]),
    )
    linking = dwells_s.sum() / max(count - 1, 1) * (hardware.base + hardware.link)
    model = Model(
        flight=True,
        eigen_axis=request.controller != "pd",
        settled=request.controller != "pd" or request.link_test != "plain",
        full=full,
        floor=request.battery.floor * full,
        drain=float(turn_s * (hardware.base + hardware.wheels) / 2 + linking + 1e-6),
        charging=max(float(np.mean(hardware.solar * suns[:, 3]) - hardware.base), 1e-3),
        turn_s=turn_s,
        priorities=np.zeros(count),
        last_chance_s=np.zeros(count),
        references=references,
        filled=np.zeros((0, 0)),
        orbits=np.zeros((0, 0)),
        dwells_s=dwells_s,
        hardware=hardware,
        around=surroundings(chief[:rows, :3], earth) if surrounded and earth is not None else np.zeros((0, 0)),
        held=reserving.held_table(request.reserved, chief[:rows], turn_s),
    )
    reasons, first = (
        _find_chances(request, model, paths, earth, horizon_s, budget),
        _first_state(request, hardware, full),
    )
    model.priorities[:] = _priorities(request, reasons)
    model.last_chance_s[:] = np.isfinite(references[:, :, slewing.WAIT_S]).sum(axis=1) - 1.0
    if request.reserved:
        _excuse_hopeless_spans(model, first)
    if hardware.cone and np.dot(hardware.antenna, hardware.panel) > math.cos(hardware.cone):
        resolver.warnings.append("the antenna is so near the panel's axis that the cone keeps the panel off the Sun")
    return Setting(model, first, reasons, resolver.warnings, resolver.weather)
