"""A request as a `Model`, with the targets that cannot be served and why."""

import math
import re
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial.transform import Rotation

from astro.arrays import Floats
from astro.attitude import quaternion
from astro.constants import MU_EARTH
from astro.forces.model import sunlight
from astro.orbits.elements import keplerian, mean_motion
from astro.propagation.trajectory import Trajectories
from astro.torques import torque_environment
from astro.vectors import unit, vector
from bus.budget import Budget
from messages.base import FieldError
from messages.dynamics import gravity_only
from messages.orbits import Reference
from messages.pointing.schedule import BENCHMARK_EPOCH, PointingTuning, ScheduleRequest
from messages.pointing.schedule import SUN as SUN_NAME
from messages.sky import WeatherUsed
from messages.to_astro.assumptions import with_assumptions
from messages.to_astro.bodies import cone_rows, longest_turn_s, torquing
from messages.to_astro.models import make_propagator
from messages.to_astro.states import Resolver, Start, fly_given
from services.pointing import benchmark, reserved, slewing
from services.pointing.model import ERROR, LOG_COLUMNS, SUN, ZERO, Hardware, Model, State, sparse_table
from services.pointing.moves import NEVER_S
from services.pointing.visibility import fill_target_references

_USUAL_BENCHMARK_LEG_S = {"pd": 270, "eigen_axis": 60}
_PD_SLEW_S = 450  # the least that is allowed for the PD controller's longest slew, in flight
# Of targets × seconds, which bounds the memory.
_MAX_BENCHMARK_ROWS = 4_000_000
_MAX_FLIGHT_ROWS = 3_000_000
_LONGEST_ORBIT_S = 43200
_LONGEST_DEFAULT_HORIZON_S = 86400
_ON_AXIS_M = 1e-2


@dataclass(frozen=True, eq=False)
class Setting:
    model: Model
    start: State
    reasons: dict[int, str]  # why a target cannot be served
    warnings: list[str]
    weather: WeatherUsed | None = None


def _in_request_terms(request: ScheduleRequest, error: FieldError) -> FieldError:
    """Rename an error's field from the resolver's `modules[k]` to the request's `chief` or `targets[k]`."""
    fields = ["chief", *(f"targets[{index}]" for index, target in enumerate(request.targets) if target.state)]
    field = re.sub(r"modules\[(\d+)\]", lambda match: fields[int(match[1])], error.field)
    return FieldError(field.replace("chief.state", "chief"), error.cause)


def _resolve_satellites(request: ScheduleRequest, resolver: Resolver) -> Start:
    try:
        return resolver.cluster(request.satellites(), request.reference or Reference(module=SUN_NAME))
    except FieldError as error:
        raise _in_request_terms(request, error) from None


def _hardware(request: ScheduleRequest, tuning: PointingTuning) -> Hardware:
    body = request.body
    battery = request.battery
    load_factor = 1 + tuning.power_margin
    inertia = np.array(body.inertia_kgm2, dtype=float)
    return Hardware(
        inertia=inertia,
        inverse_inertia=np.linalg.inv(inertia),
        antenna_axis=unit(vector(np.array(body.antenna_axis, dtype=float), 0)),
        panel_axis=unit(vector(np.array(body.panel_axis, dtype=float), 0)),
        max_torque_nm=tuning.torque_share * body.max_torque_nm,
        max_rate_radps=tuning.rate_share * math.radians(body.max_rate_degps),
        sun_cone_rad=math.radians(body.sun_keep_out_deg + tuning.cone_margin_deg) if body.sun_keep_out_deg else 0.0,
        solar_w=battery.solar_w * (1 - tuning.power_margin),
        base_w=load_factor * battery.base_w,
        wheels_w=load_factor * battery.wheels_w,
        link_w=load_factor * battery.link_w,
        max_momentum_nms=tuning.momentum_share * body.wheels.momentum_nms if body.wheels else math.inf,
        torquing=torquing(body),
        cones=cone_rows(body, tuning.cone_margin_deg) if body.keep_out else np.empty((0, 5)),
    )


def _priorities(request: ScheduleRequest, reasons: dict[int, str]) -> Floats:
    priorities = np.array([0.0, *(target.priority for target in request.targets)])
    priorities[list(reasons)] = 0.0
    return priorities


def _undefined_attitudes(request: ScheduleRequest, orbits: Floats) -> tuple[dict[int, str], list[str]]:
    """The benchmark's targets whose attitude stays undefined, and warnings of those for which it only starts so."""
    reasons = {}
    warnings = []
    for index, target in enumerate(request.targets, start=1):
        first, later = (
            np.subtract(benchmark.position(orbits[index], t), benchmark.position(orbits[0], t)) for t in (0.0, 1000.0)
        )
        if math.hypot(*first[:2]) >= _ON_AXIS_M:
            continue
        why = "it is on top of the chief" if abs(first[2]) < _ON_AXIS_M else "it lies along the reference axis"
        if math.hypot(*later[:2]) < _ON_AXIS_M:
            reasons[index] = f"{why}, where its attitude is undefined"
        else:
            warnings.append(f"{target.name}: at the start {why}, so it cannot come first")
    return reasons, warnings


def benchmark_setting(request: ScheduleRequest, tuning: PointingTuning, budget: Budget) -> Setting:
    propagator = make_propagator(request.epoch or BENCHMARK_EPOCH, gravity_only(degree=0), tuning.propagator)
    resolver = Resolver(propagator, budget)
    orbits = np.array([benchmark.orbit_row(state, MU_EARTH) for state in _resolve_satellites(request, resolver).states])
    reasons, warnings = _undefined_attitudes(request, orbits)
    count = len(orbits)
    controller = request.controller or "pd"
    chunks = min(2 * count * benchmark.LONGEST_SLEW_S, _MAX_BENCHMARK_ROWS // count) // benchmark.CHUNK_S
    model = Model(
        flight=False,
        eigen_axis=controller == "eigen_axis",
        settled=controller == "eigen_axis" or request.link_test == "settled",
        capacity=benchmark.CAPACITY,
        floor=float(math.ceil(request.battery.floor * benchmark.CAPACITY - 1e-9)),
        leg_energy=float(_USUAL_BENCHMARK_LEG_S[controller]),
        charge_rate=benchmark.CHARGE_PER_S,
        slew_s=_USUAL_BENCHMARK_LEG_S[controller],
        priorities=_priorities(request, reasons),
        last_chance_s=np.full(count, float(NEVER_S)),
        references=sparse_table(count, chunks * benchmark.CHUNK_S, benchmark.REFERENCE_COLUMNS),
        filled=np.zeros((count, chunks)),
        orbits=orbits,
        dwells_s=np.zeros(count),
        hardware=_hardware(request, tuning),
        environment=np.zeros((0, 0)),
        reserved=np.zeros((0, 0)),
    )
    battery = float(round(request.battery.level * benchmark.CAPACITY))
    start = State(t=0, attitude=(0.0, 0.0, 0.0, 1.0), rate=ZERO, battery=battery, momentum=ZERO)
    return Setting(model, start, reasons, resolver.warnings + warnings)


def _energy_reserve(light: Floats, hardware: Hardware, slew_s: int, orbit_s: int) -> Floats:
    """What the battery must hold above its floor to turn to the Sun and last through the next eclipse."""
    net_spent = np.cumsum(hardware.base_w - hardware.solar_w * light)
    peak_in_next_orbit = maximum_filter1d(net_spent, orbit_s, mode="nearest", origin=-(orbit_s // 2))
    return np.asarray(peak_in_next_orbit - net_spent + slew_s * (hardware.base_w + hardware.wheels_w))


def _horizon_s(request: ScheduleRequest, orbit_s: int) -> int:
    """The planning horizon: as requested, or else two orbits or until the last window closes, whichever is later."""
    if request.horizon_s:
        return math.ceil(request.horizon_s)
    if not request.targets:
        return 0
    closings_s = [target.window.end_s for target in request.targets if target.window]
    return math.ceil(min(max([2 * orbit_s, *closings_s]), _LONGEST_DEFAULT_HORIZON_S))


def _table_rows(request: ScheduleRequest, horizon_s: int, slew_s: int) -> int:
    """The seconds that the tables must cover: all the work, two more slews, and what a step reads ahead."""
    last_s = math.ceil(max(horizon_s, request.hold_until_s, *(span.end_s for span in request.reserved)))
    rows = last_s + 2 * slew_s + 3
    count = len(request.targets)
    if (count + 1) * rows > _MAX_FLIGHT_ROWS:
        raise FieldError(
            "horizon_s", f"{count} targets over {last_s} s are too many; the product's limit is {_MAX_FLIGHT_ROWS}"
        )
    return rows


def _fly_satellites(request: ScheduleRequest, resolver: Resolver, start: Start, end_s: float) -> Trajectories:
    resolver.note_span(0.0, end_s)
    fields = [f"modules[{k}]" for k in range(len(start.fleet))]
    try:
        return fly_given(resolver.propagator, start.states, start.fleet, (0.0, end_s), fields)
    except FieldError as error:
        raise _in_request_terms(request, error) from None


def _first_state(request: ScheduleRequest, model: Model) -> State:
    given = request.attitude
    attitude = Rotation.from_quat(given.quaternion)
    rate = np.array(given.rate_radps, dtype=float)
    momentum = np.zeros(3)
    if request.body.wheels is not None:
        momentum = attitude.apply(model.hardware.inertia @ rate + given.wheel_momentum_nms)
    battery = request.battery.level * model.capacity
    return State(0, quaternion(attitude.as_quat(), 0), vector(rate, 0), battery, vector(momentum, 0))


def _relax_infeasible_spans(model: Model, start: State) -> None:
    """Stop enforcing each reserved span that is missed even with no links, since it would rule out every plan.

    The body still aims at such a span.
    """
    allowed_rad = model.reserved[:, reserved.ALLOWED_RAD]
    numbers = model.reserved[:, reserved.NUMBER]
    log = np.zeros((len(model.reserved), LOG_COLUMNS))
    slewing.idle(model, start, int(np.flatnonzero(numbers).max(initial=0)) + 1, log)
    missed = (allowed_rad[:-1] > 0) & (log[1:, ERROR] > allowed_rad[:-1])
    allowed_rad[np.isin(numbers, numbers[:-1][missed])] = 0.0


def _flight_model(
    request: ScheduleRequest, hardware: Hardware, chief: Floats, suns: Floats, environment: Floats, slew_s: int
) -> Model:
    """Build the flight model, with its targets still to be filled in. `suns` covers an orbit more than `chief`."""
    count = len(request.targets) + 1
    rows = len(chief)
    light = suns[:, slewing.LIGHT]
    references = np.zeros((count, rows, slewing.REFERENCE_COLUMNS))
    references[SUN, :, : slewing.RESERVE] = suns[:rows]
    references[SUN, :, slewing.RESERVE] = _energy_reserve(light, hardware, slew_s, len(suns) - rows)[:rows]
    capacity = 3600.0 * request.battery.capacity_wh
    dwells_s = np.array([0.0, *(math.ceil(target.dwell_s) for target in request.targets)])
    mean_slew_energy = slew_s * (hardware.base_w + hardware.wheels_w) / 2
    mean_link_energy = dwells_s.sum() / max(count - 1, 1) * (hardware.base_w + hardware.link_w)
    return Model(
        flight=True,
        eigen_axis=request.controller != "pd",
        settled=request.controller != "pd" or request.link_test != "plain",
        capacity=capacity,
        floor=request.battery.floor * capacity,
        # The search divides by these two, so neither may be zero.
        leg_energy=float(mean_slew_energy + mean_link_energy + 1e-6),
        charge_rate=max(float(np.mean(hardware.solar_w * light) - hardware.base_w), 1e-3),
        slew_s=slew_s,
        priorities=np.zeros(count),
        last_chance_s=np.zeros(count),
        references=references,
        filled=np.zeros((0, 0)),
        orbits=np.zeros((0, 0)),
        dwells_s=dwells_s,
        hardware=hardware,
        environment=environment,
        reserved=reserved.reserved_table(request.reserved, chief, slew_s),
    )


def flight_setting(request: ScheduleRequest, tuning: PointingTuning, budget: Budget) -> Setting:
    request = with_assumptions(request, request.dynamics, budget)
    propagator = make_propagator(str(request.epoch), request.dynamics, tuning.propagator)
    resolver = Resolver(propagator, budget)
    satellites = _resolve_satellites(request, resolver)
    hardware = _hardware(request, tuning)
    orbit_s = min(round(math.tau / mean_motion(keplerian(satellites.states[0]).a_m)), _LONGEST_ORBIT_S)
    horizon_s = _horizon_s(request, orbit_s)
    slew_s = longest_turn_s(request.body, tuning)
    if request.controller == "pd":
        slew_s = max(slew_s, _PD_SLEW_S)
    rows = _table_rows(request, horizon_s, min(slew_s, orbit_s))

    times_s = np.arange(float(rows + orbit_s))  # the reserve looks an orbit ahead
    paths = _fly_satellites(request, resolver, satellites, times_s[-1])
    chief = paths.of(0, times_s)
    suns = sunlight(propagator.forces.tables(propagator.epoch, 0.0, times_s[-1]), times_s, chief[:, :3])
    needs_environment = request.body.wheels is not None or bool(request.body.keep_out)
    earth = None
    environment = np.zeros((0, 0))
    if needs_environment or any(target.station for target in request.targets):
        earth = propagator.earth_rotation(times_s[:rows])
        if needs_environment:
            environment = torque_environment(chief[:rows, :3], earth)

    model = _flight_model(request, hardware, chief[:rows], suns, environment, slew_s)
    reasons = fill_target_references(request.targets, model, paths, earth, horizon_s, budget)
    model.priorities[:] = _priorities(request, reasons)
    model.last_chance_s[:] = np.isfinite(model.references[:, :, slewing.WAIT_S]).sum(axis=1) - 1.0
    start = _first_state(request, model)
    if request.reserved:
        _relax_infeasible_spans(model, start)
    if hardware.sun_cone_rad and np.dot(hardware.antenna_axis, hardware.panel_axis) > math.cos(hardware.sun_cone_rad):
        resolver.warnings.append("the antenna is so near the panel's axis that the cone keeps the panel off the Sun")
    return Setting(model, start, reasons, resolver.warnings, resolver.weather)
