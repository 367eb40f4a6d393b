"""A request's dynamics, spacecraft and element sets as the objects of `astro`.

Services and the console share it. It loads the numerics, so no other module of this package imports it.
"""

import math

import numpy as np
from sgp4.api import Satrec

from astro import tle
from astro.constants import STANDARD_GRAVITY
from astro.forces import Atmosphere, Forces
from astro.propagator import Propagator
from astro.spacecraft import Spacecraft, burn_sizes, no_burns
from astro.time import Epoch
from messages.base import FieldError
from messages.maneuver_tuning import PropagatorTuning
from messages.orbits import Craft, Dynamics, MeanElements


def make_propagator(epoch: str, dynamics: Dynamics, defaults: PropagatorTuning) -> Propagator:
    degree = max(defaults.degree, dynamics.order or 0) if dynamics.degree is None else dynamics.degree
    order = dynamics.order
    if order is None:
        order = min(defaults.order, degree) if dynamics.degree is None else degree
    drag = dynamics.drag
    atmosphere = Atmosphere(drag.density_kgpm3, drag.altitude_m, drag.scale_height_m) if drag else None
    return Propagator(
        Epoch.parse(epoch),
        Forces(degree, order, atmosphere, dynamics.sun_moon, dynamics.srp),
        dynamics.integrator or defaults.integrator,
        dynamics.step_s or defaults.step_s,
    )


def make_spacecraft(module: Craft, field: str) -> Spacecraft:
    rows = sorted([burn.start_s, burn.duration_s, *burn.dv_mps] for burn in module.burns)
    isp_s = module.propulsion.isp_s
    craft = Spacecraft(
        module.mass_kg or Spacecraft.mass_kg,
        module.area_m2 * module.cd,
        module.area_m2 * module.cr,
        isp_s * STANDARD_GRAVITY if isp_s else math.inf,
        np.array(rows) if rows else no_burns(),
    )
    if rows and burn_sizes(craft.burns).sum() > 5 * craft.exhaust_mps:
        raise FieldError(f"{field}.burns", "at this isp_s they would use over 99% of the mass")
    return craft


def make_element_set(given: list[str] | MeanElements) -> Satrec:
    """Raises ValueError if the lines are no TLE."""
    if isinstance(given, list):
        return tle.from_lines(*given)
    angles_deg = [given.i_deg, given.raan_deg, given.argp_deg, given.mean_anomaly_deg]
    return tle.from_numbers(Epoch.parse(given.epoch), given.mean_motion_revpday, given.e, angles_deg, given.bstar)
