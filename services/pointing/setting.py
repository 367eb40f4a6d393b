"""A request as a `Model`, with the targets that cannot be served and why."""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from astro.arrays import Floats
from astro.attitude import quaternion
from astro.constants import EARTH_RADIUS, MU_EARTH
from astro.elements import keplerian, mean_motion
from astro.forces import sunlight
from astro.frames import EarthRotation, earth_rotation
from astro.proximity import clearances_m
from astro.stations import Site
from astro.vectors import unit, vector
from bus.budget import Budget
from messages.base import FieldError
from messages.orbits import Dynamics, Reference
from messages.pointing import BENCHMARK_EPOCH, PointingTuning, ScheduleRequest, Target
from messages.pointing import SUN as SUN_NAME
from messages.to_astro import make_propagator
from services.pointing import benchmark, slewing
from services.pointing.model import SUN, Hardware, Model, State, sparse_table
from services.pointing.moves import NEVER_S
from services.resolve import Resolver, Start, fly_given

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
        *(heavier * load for load in (battery.base_w, battery.wheels_w, battery.link_w)),
    )


def _priorities(request: ScheduleRequest, reasons: dict[int, str]) -> Floats:
    return np.array([0.0, *(t.priority * (index not in reasons) for index, t in enumerate(request.targets, start=1))])


def of_benchmark(request: ScheduleRequest, tuning: PointingTuning, budget: Budget) -> Setting:
    resolver = Resolver(
        make_propagator(request.epoch or BENCHMARK_EPOCH, Dynamics(degree=0), tuning.propagator), budget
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
    )
    start = State(0, (0.0, 0.0, 0.0, 1.0), (0.0, 0.0, 0.0), float(round(request.battery.level * benchmark.FULL)))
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


def of_flight(request: ScheduleRequest, tuning: PointingTuning, budget: Budget) -> Setting:
    resolver = Resolver(make_propagator(str(request.epoch), request.dynamics, tuning.propagator), budget)
    start, hardware, count = _resolved(request, resolver), _hardware(request, tuning), len(request.targets) + 1
    orbit_s = min(round(math.tau / mean_motion(keplerian(start.states[0]).a_m)), 43200)
    horizon_s = math.ceil(
        request.horizon_s or min(max(2 * orbit_s, *(t.window.end_s if t.window else 0 for t in request.targets)), 86400)
    )
    braking = hardware.torque / np.linalg.eigvalsh(hardware.inertia)[-1]
    turn_s = math.ceil(
        min(1.3 * (math.pi / hardware.rate + min(hardware.rate / braking, 2 * math.sqrt(math.pi / braking))) + 10, 1e5)
    )
    turn_s = turn_s if request.controller != "pd" else max(turn_s, 450)
    if count * (rows := horizon_s + 2 * min(turn_s, orbit_s) + 3) > _MOST_FLIGHT_ROWS:
        raise FieldError(
            "horizon_s",
            f"{count - 1} targets over {horizon_s} s are too many; the product's limit is {_MOST_FLIGHT_ROWS}",
        )
    times_s, propagator = np.arange(float(rows + orbit_s)), resolver.propagator
    resolver.note_span(0.0, times_s[-1])
    try:
        paths = fly_given(
            propagator,
            start.states,
            start.fleet,
            (0.0, times_s[-1]),
            [f"modules[{k}]" for k in range(len(start.fleet))],
        )
    except FieldError as error:
        raise _renamed(request, error) from None
    chief, references, reasons = paths.of(0, times_s)[:, :3], np.zeros((count, rows, slewing.COLUMNS)), {}
    suns = sunlight(propagator.forces.tables(propagator.epoch, 0.0, times_s[-1]), times_s, chief)
    references[SUN] = np.column_stack([suns, _reserve(suns[:, 3], hardware, turn_s, orbit_s)])[:rows]
    times_s, chief, satellite = times_s[:rows], chief[:rows], 0
    earth = earth_rotation(propagator.epoch.tt_s + times_s) if any(t.station for t in request.targets) else None
    for index, target in enumerate(request.targets, start=1):
        budget.check("finding when each target is in view")
        if (station := target.station) is not None and earth is not None:
            place = Site.from_degrees(station.latitude_deg, station.longitude_deg, station.altitude_m).states(earth)
        else:
            place = paths.of(satellite := satellite + 1, times_s)
        sight = place[:, :3] - chief
        obstacles = _obstacles(target, chief, sight, earth)
        sight[obstacles["it is on top of the chief"]] = 1.0
        references[index, :, :3] = sight / np.linalg.norm(sight, axis=1, keepdims=True)
        cosines = np.einsum("ti,ti->t", references[index, :, :3], suns[:rows, :3])
        obstacles["it is too near the Sun"] = cosines > (
            math.cos(hardware.cone + 2 * _EDGE_RAD) if hardware.cone else 2
        )
        blocked = np.any([times_s >= horizon_s, *obstacles.values()], axis=0)
        references[index, :, slewing.WAIT_S] = _chances(blocked, math.ceil(target.dwell_s))
        if references[index, 0, slewing.WAIT_S] == math.inf:
            always = [why for why, when in obstacles.items() if when[:horizon_s].all()]
            causes = (
                always
                or [why for why, when in obstacles.items() if when[:horizon_s].any()]
                or ["its dwell is too long"]
            )
            reasons[index] = (
                f"never in view{' for long enough' * (not always)} within {horizon_s} s: {', or '.join(causes)}"
            )
    full, waits = 3600.0 * request.battery.capacity_wh, references[:, :, slewing.WAIT_S]
    if hardware.cone and np.dot(hardware.antenna, hardware.panel) > math.cos(hardware.cone):
        resolver.warnings.append("the antenna is so near the panel's axis that the cone keeps the panel off the Sun")
    dwells_s = np.array([0.0, *(math.ceil(target.dwell_s) for target in request.targets)])
    model = Model(
        flight=True,
        eigen_axis=request.controller != "pd",
        settled=request.controller != "pd" or request.link_test != "plain",
        full=full,
        floor=request.battery.floor * full,
        drain=float(
            turn_s * (hardware.base + hardware.wheels) / 2
            + dwells_s[1:].mean() * (hardware.base + hardware.link)
            + 1e-6
        ),
        charging=max(float(np.mean(hardware.solar * suns[:, 3]) - hardware.base), 1e-3),
        turn_s=turn_s,
        priorities=_priorities(request, reasons),
        last_chance_s=np.isfinite(waits).sum(axis=1) - 1.0,
        references=references,
        filled=np.zeros((0, 0)),
        orbits=np.zeros((0, 0)),
        dwells_s=dwells_s,
        hardware=hardware,
    )
    attitude = np.array(request.attitude.quaternion, dtype=float)
    rate = vector(np.array(request.attitude.rate_radps, dtype=float), 0)
    first = State(0, quaternion(attitude / np.linalg.norm(attitude), 0), rate, request.battery.level * full)
    return Setting(model, first, reasons, resolver.warnings)
