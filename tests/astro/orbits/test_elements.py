import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from astro.forces.model import Forces
from astro.orbits.elements import Keplerian, from_equinoctial, keplerian, to_equinoctial, true_anomaly
from astro.relative.roe import ReferenceOrbit
from astro.time_frames.frames import curvilinear_rtn
from astro.time_frames.time import Epoch
from tests import peer
from tests.cases import MU

EPOCH = "2024-03-01T00:00:00Z"
angles = st.floats(0, math.tau)


def reference(state, after_s=0.0, degree=20):
    return ReferenceOrbit(state, Epoch.parse(EPOCH) + after_s, Forces(degree, degree))


def test_vallados_example():
    # Fundamentals of Astrodynamics and Applications, example 2-5.
    a, e, *rest = keplerian(1000 * np.array([6524.834, 6862.875, 6448.296, 4.901327, 5.533756, -1.976341]))
    assert (a, e) == pytest.approx((36127.34e3, 0.832853), rel=1e-5)
    assert np.degrees(rest) == pytest.approx([87.870, 227.898, 53.385, 92.335], abs=2e-3)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(("x", "y"), [(1, 0), (0, 1), (-1, 0), (0, -1)])
def test_circular_equatorial_orbits_have_elements(x, y, sense):
    speed = sense * math.sqrt(MU / 7e6)
    state = np.array([7e6 * x, 7e6 * y, 0, -speed * y, speed * x, 0])
    elements = keplerian(state)
    assert elements[:3] == pytest.approx((7e6, 0, 0 if sense > 0 else math.pi), abs=1e-6)
    assert elements.state() == pytest.approx(state, abs=1e-3)


@given(st.floats(0, 0.95), st.floats(0, 3.0), angles, angles, st.floats(-math.pi, math.pi))
def test_equinoctial_elements_match_their_definition(e, i, raan, argp, mean_anomaly):
    state = Keplerian(2e7, e, i, raan, argp, true_anomaly(mean_anomaly, e)).state()
    tilt, perigee = math.tan(i / 2), raan + argp
    expected = [2e7, e * math.cos(perigee), e * math.sin(perigee), tilt * math.cos(raan), tilt * math.sin(raan)]
    assert to_equinoctial(state)[:5] == pytest.approx(expected, rel=1e-9, abs=1e-9)
    assert math.remainder(to_equinoctial(state)[5] - perigee - mean_anomaly, math.tau) == pytest.approx(0, abs=1e-8)
    assert from_equinoctial(np.array([*expected, perigee + mean_anomaly])) == pytest.approx(state, abs=1e-3)


@given(st.floats(0, 3000), st.floats(-200, 200), st.floats(-3e5, 3e5), st.floats(0, 2000), angles, angles)
def test_relative_elements_give_the_curvilinear_motion(ae, xd, yd, zmax, beta, gamma):
    chief = Keplerian(7e6, 0, 1.0, 0.3, 0, 2.0).state()
    deputy = reference(chief, degree=0).state_of(np.array([ae, xd, yd, zmax, beta, gamma]))
    expected = [xd - ae / 2 * math.cos(beta), yd + ae * math.sin(beta), zmax * math.sin(beta + gamma)]
    assert curvilinear_rtn(chief, deputy) == pytest.approx(expected, abs=2.0)  # the square of the size over the radius


@pytest.mark.parametrize("e", [0, 0.001, 0.01])
@pytest.mark.parametrize("i_deg", [0, 63.435, 116.565, 180])
def test_no_orbit_is_singular(i_deg, e):
    chief = Keplerian(7e6, e, math.radians(i_deg), 1, 2, 3).state()
    roe = np.array([2000, 30, -5000, 900, 1.0, 0.4])
    deputy = reference(chief).state_of(roe)
    assert reference(chief).roe_of(deputy) == pytest.approx(roe, abs=1e-3)
    expected = [30 - 1000 * math.cos(1), -5000 + 2000 * math.sin(1), 900 * math.sin(1.4)]
    assert curvilinear_rtn(chief, deputy) == pytest.approx(expected, abs=20 + 1e4 * e)


def test_a_node_either_side_of_zero_makes_no_difference():
    def elements(first_deg, second_deg):
        chief, deputy = (
            Keplerian(7e6, 0.001, math.radians(98), math.radians(n), 0, 1).state() for n in (first_deg, second_deg)
        )
        return reference(chief, degree=0).roe_of(deputy)[:4]

    assert elements(359.999, 0.001) == pytest.approx(elements(10, 10.002), abs=0.01)
    shift_m = 7e6 * math.radians(0.002)
    assert elements(359.999, 0.001)[2:] == pytest.approx(
        shift_m * np.array([math.cos(math.radians(98)), math.sin(math.radians(98))]), abs=0.1
    )


@pytest.mark.parametrize(("i_deg", "e"), [(97.8, 0), (0, 0), (180, 0), (63.435, 0.01), (45, 0.1), (30, 0.7)])
@pytest.mark.parametrize(
    "roe", [[1000, 0, 0, 500, 1, 0], [0, 0, 0, 5000, 1.2, 0], [8000, 0, -3e5, 4000, 2, 0]], ids=str
)
def test_no_radial_offset_means_no_drift_in_the_real_field(i_deg, e, roe):
    chief = Keplerian(6978137 / (1 - e), e, math.radians(i_deg), 0.5, 1, 0.4).state()
    start = reference(chief)
    span_s = 10 * start.period_s
    chief, deputy = (
        peer.fly(EPOCH, state, [], [span_s])[0] for state in (chief, start.state_of(np.array(roe, dtype=float)))
    )
    drift_m = (reference(chief, span_s).roe_of(deputy)[2] - roe[2]) / 10
    assert abs(drift_m) < 10 + 1e-3 * abs(roe[2])
