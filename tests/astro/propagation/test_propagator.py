import math

import numpy as np
import pytest
import satkit
from scipy.integrate import solve_ivp

from astro.constants import J2
from astro.forces.light import sunlit_fraction
from astro.forces.model import Forces, earth_axes
from astro.orbits.elements import Keplerian, true_anomaly
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import AIMED, GCRF, RTN, Spacecraft, burn_rows
from astro.propagation.transition import SYMPLECTIC, transition_matrices, with_midpoints
from astro.relative.approaches import CLOSEST, FARTHEST, Sampled, extreme_approaches
from astro.time_frames.time import Epoch
from tests import peer
from tests.cases import MU

EPOCH = "2024-03-01T00:00:00Z"
LEO = Keplerian(6978137, 0.001, 1.7, 0.5, 0, 0).state()
EXHAUST = 300 * 9.80665


def rows(burns):
    """In GCRF unless they say otherwise."""
    return burn_rows([*burn, GCRF][:6] for burn in burns)


def fly(state, end_s, burns=(), start_s=0.0, forces=Forces(), **craft):  # noqa: B008
    spacecraft = Spacecraft(burns=rows(burns), **craft)
    return Propagator(Epoch.parse(EPOCH), forces).fly(state[None], [spacecraft], start_s, end_s)


def at(paths, t_s, **options):
    return paths.of(0, np.array([t_s], dtype=float), **options)[0]


@pytest.mark.parametrize(("integrator", "order"), [("rk4", 4), ("rk5", 5), ("rk6", 6), ("rk8", 8)])
def test_each_runge_kutta_method_has_its_order(integrator, order):
    exact = Keplerian(8e6, 0.1, 1, 0, 0, true_anomaly(4000 * math.sqrt(MU / 8e6**3), 0.1)).state()

    def error(step_s):
        propagator = Propagator(Epoch.parse(EPOCH), Forces(0, 0), integrator, step_s)
        paths = propagator.fly(Keplerian(8e6, 0.1, 1, 0, 0, 0).state()[None], [Spacecraft()], 0, 4000)
        return np.linalg.norm(at(paths, 4000)[:3] - exact[:3])

    assert math.log2(error(200) / error(100)) > order - 0.4


@pytest.mark.parametrize(("degree", "order", "days"), [(70, 70, 0.5), (40, 12, 1), (20, 20, 10)])
def test_high_degrees_and_long_spans_match_satkit(degree, order, days):
    end_s = days * 86400
    expected = peer.fly(EPOCH, LEO, [], [end_s], degree=degree, order=order, abs_error=1e-13, rel_error=1e-13)[0]
    assert np.linalg.norm(at(fly(LEO, end_s, forces=Forces(degree, order)), end_s)[:3] - expected[:3]) < 1


def test_radiation_pressure_matches_satkit():
    properties = satkit.satproperties(craoverm=1.0)
    expected = satkit.propagate(
        LEO, peer.instant(EPOCH), duration_secs=20000, propsettings=peer.settings(), satproperties=properties
    )
    pushed = at(fly(LEO, 20000, forces=Forces(srp=True), light_area_m2=100.0), 20000)
    effect_m = np.linalg.norm((pushed - at(fly(LEO, 20000), 20000))[:3])
    assert effect_m > 5
    assert np.linalg.norm(pushed[:3] - expected.pos) < 0.1 * effect_m


def test_the_earths_shadow():
    sun = (1.496e11, 0.0, 0.0)
    assert sunlit_fraction((7e6, 0.0, 0.0), sun) == 1
    assert sunlit_fraction((-7e6, 0.0, 0.0), sun) == 0
    assert sunlit_fraction((-7e6, 6378137.0, 0.0), sun) == pytest.approx(0.5, abs=0.01)


def test_an_impulse_on_a_boundary_is_applied_once():
    burns = [[t, 0, 0, 0, 1] for t in (0, 300, 600)]
    whole, first = fly(LEO, 600, burns), fly(LEO, 300, burns)
    assert (at(whole, 0) == LEO).all()
    assert at(fly(at(first, 300), 600, burns, start_s=300), 600) == pytest.approx(at(whole, 600), abs=1e-6)
    told = [{"start_s": t, "duration_s": 0, "dv_mps": [0, 0, 1]} for t in (0, 300, 600)]
    assert at(whole, 600, after_impulses=True) == pytest.approx(peer.fly(EPOCH, LEO, told, [600])[0], abs=1e-3)
    assert at(whole, 600, after_impulses=True) - at(whole, 600) == pytest.approx([0, 0, 0, 0, 0, 1])


@pytest.mark.parametrize("duration_s", [1e-4, 0.05, 3.0])
def test_a_burn_shorter_than_a_step_is_delivered_whole(duration_s):
    finite = fly(LEO, 600, [[100, duration_s, 0, 0, 2]], exhaust_mps=EXHAUST)
    impulse = fly(LEO, 600, [[100 + duration_s / 2, 0, 0, 0, 2]])
    assert at(finite, 600) == pytest.approx(at(impulse, 600), abs=2e-3)


def test_backward_through_burns_restores_the_start():
    burns, options = [[100, 0, 0.5, 0, 0], [250, 120, 0, 3, 4]], {"exhaust_mps": EXHAUST}
    end = at(fly(LEO, 600, burns, **options), 600)
    assert np.linalg.norm((end - at(fly(LEO, 600), 600))[:3]) > 1000
    assert at(fly(end, 0, burns, start_s=600, **options), 0) == pytest.approx(LEO, abs=1e-3)
    later = Spacecraft(100 * math.exp(-5.5 / EXHAUST), burns=rows(burns) - [600, 0, 0, 0, 0, 0], **options)
    assert later.mass_at(np.array([-600.0])) == pytest.approx([100], rel=1e-12)


def test_neighbours_in_a_block_do_not_disturb_each_other():
    random = np.random.default_rng(0)
    states = np.array(
        [Keplerian(random.uniform(6.9e6, 9e6), 0.01, *random.uniform(0, 3, 4)).state() for _ in range(11)]
    )
    fleet = [
        Spacecraft(burns=rows([[random.uniform(0, 5000), 40.0 * (k % 2), *random.normal(size=3)]])) for k in range(11)
    ]
    together = Propagator(Epoch.parse(EPOCH)).fly(states, fleet, 0, 6000).sample(np.array([6000.0]))[:, 0]
    alone = [at(fly(state, 6000, craft.burns), 6000) for state, craft in zip(states, fleet, strict=True)]
    assert together == pytest.approx(np.array(alone), abs=0.02)


@pytest.mark.parametrize("e", [0.0, 0.3])
def test_the_transition_matrix_matches_satkit(e):
    state, times_s = Keplerian(6978137 / (1 - e), e, 0.9, 0.5, 1, 0).state(), np.linspace(0, 18000, 361)
    path = fly(state, 18000, forces=Forces(2, 0)).of(0, with_midpoints(times_s))
    matrix = transition_matrices(times_s, path, tuple(earth_axes(Epoch.parse(EPOCH))[2]), J2)[-1]
    begin, settings = peer.instant(EPOCH), peer.settings(2, 0)
    expected = satkit.propagate(state, begin, duration_secs=18000, propsettings=settings, output_phi=True).phi
    scale = np.array([1, 1, 1, 1e3, 1e3, 1e3])
    assert (
        np.abs((matrix - expected) * scale[:, None] / scale).max()
        < 1e-4 * np.abs(expected * scale[:, None] / scale).max()
    )
    assert matrix @ SYMPLECTIC @ matrix.T == pytest.approx(SYMPLECTIC, abs=1e-6)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("sense", [CLOSEST, FARTHEST])
def test_approaches_are_found_between_samples(seed, sense):
    random = np.random.default_rng(seed)
    states = LEO + random.normal(size=(4, 6)) * [300, 300, 300, 0.5, 0.5, 0.5]
    fleet = [Spacecraft(burns=rows([[random.uniform(0, 600), 0, *random.normal(0, 8, 3)]])) for _ in states]
    paths = Propagator(Epoch.parse(EPOCH)).fly(states, fleet, 0, 6000)
    times_s, pairs = np.linspace(0, 6000, 61), np.argwhere(np.triu(np.ones((4, 4)), 1)).copy()
    sampled = Sampled(paths, paths.sample(times_s))
    found = extreme_approaches(
        times_s, sampled, sampled, pairs, np.tile([0.0, 6000], (6, 1)), sense, 1e9 if sense > 0 else 0.0
    )
    dense = paths.sample(np.arange(0, 6000.01, 0.05))[..., :3]
    distances = np.linalg.norm(dense[pairs[:, 0]] - dense[pairs[:, 1]], axis=2)
    assert found[:, 1] == pytest.approx(sense * (sense * distances).min(axis=1), abs=0.5)


def test_a_burn_held_in_rtn_matches_a_plain_integration():
    local, length_s = np.array([0.3, 4.0, -1.5]), 2500.0
    size = np.linalg.norm(local)
    spent = -math.expm1(-size / EXHAUST)

    def rates(t, y):
        up, normal = (axis / np.linalg.norm(axis) for axis in (y[:3], np.cross(y[:3], y[3:])))
        push = local / size @ [up, np.cross(normal, up), normal] * EXHAUST * spent / (length_s - spent * t)
        return [*y[3:], *(push - MU * y[:3] / np.linalg.norm(y[:3]) ** 3)]

    wanted = solve_ivp(rates, (0, length_s), LEO, "DOP853", rtol=1e-13, atol=1e-9).y[:, -1]
    paths = fly(LEO, length_s, [[0, length_s, *local, RTN]], forces=Forces(0, 0), exhaust_mps=EXHAUST)
    assert np.linalg.norm(at(paths, length_s) - wanted) < 5e-3


def test_burns_held_in_rtn_fly_backward_to_their_start():
    burns = [[100, 0, 1, -2, 30, RTN], [300, 900, 0, 3, 1, RTN]]
    end = at(fly(LEO, 2000, burns, exhaust_mps=EXHAUST), 2000)
    assert np.linalg.norm(at(fly(end, 0, burns, start_s=2000, exhaust_mps=EXHAUST), 0) - LEO) < 5e-3


def test_an_aimed_burn_is_the_inertial_one_that_points_so_at_its_middle():
    state = Keplerian(9e6, 0.2, 1, 0, 0, 1).state()
    middle = at(fly(state, 2000), 900)
    dv = 0.1 * np.cross(np.cross(middle[:3], middle[3:]), middle[:3])
    dv *= 0.1 / np.linalg.norm(dv)
    aimed, fixed = (at(fly(state, 2000, [[500, 800, *own]]), 2000) for own in ([0, 0.1, 0, AIMED], dv))
    assert np.linalg.norm(aimed - fixed) < 1e-3 * np.linalg.norm(fixed - at(fly(state, 2000), 2000))


def test_a_long_flight_stores_few_nodes_and_interpolates_as_well():
    long, short = (fly(LEO, days * 86400.0) for days in (40, 1))
    times_s = np.linspace(0, 6000, 500)
    assert len(long.times_s) < 40 * len(short.times_s)
    assert np.abs(long.of(0, times_s) - short.of(0, times_s)).max() < 0.02
