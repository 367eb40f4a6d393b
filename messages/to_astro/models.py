"""A request's dynamics, spacecraft and element sets as the objects of `astro`."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Protocol

from sgp4.api import Satrec

from astro.arrays import Floats
from astro.constants import STANDARD_GRAVITY
from astro.forces.air.exponential import Atmosphere
from astro.forces.air.thermosphere import Thermosphere
from astro.forces.model import Forces
from astro.orbits import tle
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import GCRF, RTN, Spacecraft, burn_rows, burn_sizes
from astro.time_frames.time import Epoch
from messages.base import FieldError
from messages.dynamics import Dynamics
from messages.maneuver.tuning import PropagatorTuning
from messages.orbits import Craft, MeanElements
from messages.propulsion import BurnFrame, CommittedBurn
from messages.to_astro.drag_rules import drag_rows
from messages.to_astro.sky import make_field, make_weather

FRAMES = {"gcrf": GCRF, "rtn": RTN}
_MOST_DV_PER_EXHAUST_SPEED = 5  # by the rocket equation, this leaves 0.7% of the mass


class HeldBurn(Protocol):
    """A burn as a request, a plan or a command has it."""

    @property
    def start_s(self) -> float: ...
    @property
    def duration_s(self) -> float: ...
    @property
    def frame(self) -> BurnFrame: ...
    @property
    def held_mps(self) -> list[float]: ...


def rows_of(burns: Iterable[HeldBurn]) -> Floats:
    return burn_rows([burn.start_s, burn.duration_s, *burn.held_mps, FRAMES[burn.frame]] for burn in burns)


def committed(burn: HeldBurn, shift_s: float = 0.0) -> CommittedBurn:
    """The burn as a committed one, in a request whose epoch is `shift_s` before the burn's."""
    start_s = burn.start_s + shift_s
    if burn.frame == "rtn":
        return CommittedBurn(start_s=start_s, duration_s=burn.duration_s, frame="rtn", dv_rtn_mps=burn.held_mps)
    return CommittedBurn(start_s=start_s, duration_s=burn.duration_s, dv_mps=burn.held_mps)


def _make_atmosphere(dynamics: Dynamics) -> Atmosphere | Thermosphere | None:
    drag = dynamics.drag
    if drag is None:
        return None
    weather = dynamics.weather
    if weather is not None:
        return Thermosphere(make_weather(weather), drag.scale)
    assert drag.density_kgpm3 is not None and drag.altitude_m is not None and drag.scale_height_m is not None
    return Atmosphere(drag.scale * drag.density_kgpm3, drag.altitude_m, drag.scale_height_m)


def make_propagator(epoch: str, dynamics: Dynamics, defaults: PropagatorTuning) -> Propagator:
    degree = dynamics.degree
    order = dynamics.order
    if degree is None:
        degree = min(max(defaults.degree, order or 0), dynamics.max_degree)
    if order is None:
        order = min(defaults.order, degree) if dynamics.degree is None else degree
    forces = Forces(
        degree,
        order,
        _make_atmosphere(dynamics),
        dynamics.sun_moon,
        dynamics.srp,
        make_field(dynamics.gravity),
        dynamics.tides,
        dynamics.relativity,
        dynamics.degree_by_height is not False,
        dynamics.earth_orientation.rows() if dynamics.earth_orientation else (),
    )
    integrator = dynamics.integrator or defaults.integrator
    step_s = dynamics.step_s or defaults.step_s
    return Propagator(Epoch.parse(epoch), forces, integrator, step_s)


def make_spacecraft(module: Craft, field: str) -> Spacecraft:
    rows = rows_of(module.burns)
    isp_s = module.propulsion.isp_s
    craft = Spacecraft(
        module.flown_mass_kg,
        module.flown_area_m2 * module.cd,
        module.flown_area_m2 * module.cr,
        isp_s * STANDARD_GRAVITY if isp_s else math.inf,
        rows,
    )
    if len(rows) and burn_sizes(craft.burns).sum() > _MOST_DV_PER_EXHAUST_SPEED * craft.exhaust_mps:
        raise FieldError(f"{field}.burns", "at this isp_s they would use over 99% of the mass")
    control = module.drag_control
    if control is None:
        return craft
    low_m2 = control.low_area_m2 * module.cd
    ratio = control.high_area_m2 / control.low_area_m2
    return replace(craft, drag_area_m2=low_m2, high_drag=drag_rows(module.high_drag), high_drag_ratio=ratio)


def make_element_set(given: list[str] | MeanElements) -> Satrec:
    """Make an SGP4 satellite from two lines or from OMM fields. Raises ValueError if the lines are no TLE."""
    if isinstance(given, list):
        return tle.from_lines(*given)
    angles_deg = [given.i_deg, given.raan_deg, given.argp_deg, given.mean_anomaly_deg]
    return tle.from_numbers(Epoch.parse(given.epoch), given.mean_motion_revpday, given.e, angles_deg, given.bstar)
