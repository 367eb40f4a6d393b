"""The mean-element model against flights in the full one."""

import numpy as np
import pytest

from astro.propagation.spacecraft import AIMED, GCRF, RTN, burn_rows, no_burns
from services.maneuver.verification.flight import Flight
from tests.cases import BARE, ORBITS, example
from tests.long_cases import lasting
from tests.planning import prepared


def predicted_and_flown(request, burns):
    """How far these burns move a module: in the model, and in flight."""
    problem, strategy = prepared(request)
    (mover,) = problem.movers
    model = strategy.linear_model(problem, problem.coast.paths, mover.index, no_burns(), mover.engine.end_s)
    flown = Flight(problem, {mover.index: burns}, {mover.index: mover.targets.middle}).sampled.states[
        mover.index, :, :3
    ]
    coast = model.coasting_positions()
    return model.positions(burns, model.effects(burns)) - coast, flown - coast


@pytest.mark.parametrize("orbit", ORBITS)
def test_ten_days_of_burns_in_every_frame(orbit):
    burns = burn_rows(
        [[3000, 0, 0.1, -0.02, 0.5, RTN], [9000, 800, 0.2, 0.021, -0.1, AIMED], [6e5, 0, 0.01, 0, 0.02, GCRF]]
    )
    predicted, flown = predicted_and_flown(lasting(example("ingress", orbit), 10), burns)
    assert np.linalg.norm(predicted - flown, axis=1).max() < 0.02 * np.linalg.norm(flown, axis=1).max()


def test_a_lower_orbit_sinks_faster():
    drag = {"density_kgpm3": 3e-12, "altitude_m": 600e3, "scale_height_m": 72e3}
    request, burns = (
        lasting(example("ingress", dynamics=BARE | {"degree": 4, "drag": drag}), 20),
        burn_rows([[100, 0, 0, -0.01, 0, RTN]]),
    )
    predicted, flown = (np.linalg.norm(own[-1]) for own in predicted_and_flown(request, burns))
    in_vacuum = 3 * 0.01 * 20 * 86400
    assert flown > 1.015 * in_vacuum
    assert abs(predicted - flown) < 0.3 * (flown - in_vacuum)
