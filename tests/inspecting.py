"""Inspection's cases, and flights under J2 that use nothing of the planners."""

import math

import numpy as np

from astro.orbits.elements import keplerian
from astro.propagation.spacecraft import Spacecraft
from astro.time_frames.frames import relative_rtn, rtn_axes
from messages.dynamics import Dynamics
from messages.maneuver.tuning import PropagatorTuning
from messages.to_astro.models import make_propagator
from services.swarm.inspection.model.orbit import fixed_sun, kepler_orbit, transfer, velocity_on
from services.swarm.inspection.model.rules import rules_of
from services.swarm.inspection.safety.shield import limited, shield
from sim.learning.inspection_cases import case_request, draw_case
from sim.learning.inspection_lesson import TASK
from sim.learning.inspection_score import least_on_chords

EPOCH = "2024-03-01T00:00:00Z"


def flight_request(number, inspectors=1, **fields):
    request = case_request(number, inspectors)
    del request["sun_longitude_deg"]
    return request | {"model": "flight", "epoch": EPOCH, "effort": 0.05, "time_limit_s": 100} | fields


def absolute(chief, relative):
    rate = np.linalg.norm(np.cross(chief[:3], chief[3:])) / (chief[:3] @ chief[:3])
    velocity = relative[3:] + np.cross([0, 0, rate], relative[:3])
    return chief + (np.array([relative[:3], velocity]) @ rtn_axes(chief)).ravel()


def aimed_at_the_object(number, shielded):
    """Five burns at the centre, under J2. The shield is asked again every 600 s. Returns the keep-out margin."""
    random = np.random.default_rng(number)
    case = draw_case(random)
    propagator, rules = (
        make_propagator(EPOCH, Dynamics(preset="gravity_only", degree=2, order=0), PropagatorTuning()),
        rules_of(TASK),
    )
    chief = case.elements.state()
    states, least_m = np.array([chief, absolute(chief, case.start)]), math.inf
    for _ in range(5):
        drift = int(random.integers(200, 500))
        for left in range(drift, 0, -120):
            orbit = kepler_orbit(keplerian(states[0]), fixed_sun(0.0), 1.5)
            relative, dv = relative_rtn(*states), np.zeros(3)
            if left == drift:
                arc = transfer(orbit, 0, tuple(relative[:3]), drift - 10, (0.0, 0.0, 0.0))
                dv = limited(np.array(velocity_on(orbit, arc, 0)) - relative[3:], 1.0)
            dv = shield(orbit, rules, 0, relative, dv, left, 1.0).dv_mps if shielded else dv
            states[1, 3:] += dv @ rtn_axes(states[0])
            times_s = 5.0 * np.arange(min(left, 120) + 1)
            flown = propagator.fly(states, [Spacecraft()] * 2, 0.0, times_s[-1]).sample(times_s)
            states, least_m = flown[:, -1].copy(), min(least_m, least_on_chords(flown[1, :, :3] - flown[0, :, :3]))
    return least_m - 4
