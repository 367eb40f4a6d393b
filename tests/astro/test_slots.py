"""Patterns of slots, against closed forms and against flying them."""

import numpy as np
import pytest

from astro.constants import DAY
from astro.propagation.spacecraft import Spacecraft
from astro.relative.roe import ReferenceOrbit, slot_error_m
from astro.relative.slots import safe_precession_s, spacing
from messages.dynamics import Dynamics
from messages.maneuver.tuning import PropagatorTuning
from messages.to_astro.models import make_propagator

PROPAGATOR = make_propagator(
    "2024-03-01T00:00:00Z", Dynamics(preset="gravity_only", degree=2, order=0), PropagatorTuning()
)


def orbit(i_deg):
    tilt = np.radians(i_deg)
    state = np.array([6978137.0, 0, 0, 0, 7561 * np.cos(tilt), 7561 * np.sin(tilt)])
    return state, ReferenceOrbit(state, PROPAGATOR.epoch, PROPAGATOR.forces)


def test_a_helix_about_the_centre_has_the_spacing_of_its_axes():
    found = spacing(np.array([np.zeros(6), [800, 0, 0, 300, 0.123, 0]]))
    assert np.ravel(found) == pytest.approx([400, np.hypot(800, 300), 300], abs=0.1)


@pytest.mark.parametrize("seed", range(6))
def test_a_turned_slot_is_where_j2_takes_a_module(seed):
    random = np.random.default_rng(seed)
    state, start = orbit(random.uniform(20, 100))
    slot = np.array([2000, 0, 0, 1000, *random.uniform(0, 6.28, 2)])
    flown = PROPAGATOR.fly(np.array([state, start.state_of(slot)]), [Spacecraft()] * 2, 0.0, 2 * DAY)
    chief, deputy = flown.sample(np.array([2.0 * DAY]))[:, 0]
    found = ReferenceOrbit(chief, PROPAGATOR.epoch + 2 * DAY, PROPAGATOR.forces).roe_of(deputy) * [1, 1, 0, 1, 1, 1]
    advance = np.eye(6)[4] * start.latitude_rate_radps * 2 * DAY
    assert slot_error_m(found, start.precessed(slot, 2 * DAY) + advance) < 0.1 * slot_error_m(found, slot + advance)
    assert slot_error_m(start.precessed(start.precessed(slot, DAY), -DAY), slot) < 1e-6


def test_a_helix_stops_turning_before_it_loses_its_passive_safety():
    start, slots = orbit(97.8)[1], np.array([np.zeros(6), [800, 0, 0, 400, 1.5 * np.pi, 0]])
    safe_s = safe_precession_s(start, slots, 200.0, np.inf)
    before, after = (spacing(start.precessed(slots, own_s)).across_m[0] for own_s in (safe_s, safe_s + DAY))
    assert 2 * DAY < safe_s < 20 * DAY and before >= 300 > after
