"""The spline of the gravity field against the series that it stands for."""

import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from astro.constants import DAY, EARTH_RADIUS, MU_EARTH
from astro.forces import model
from astro.forces.fields import GravityField, shipped_field
from astro.forces.gravity.grid_fit import ERROR_BOUND_MPS2, MOST_IDLE_BYTES, GravityGrid, gravity_grid
from astro.forces.model import ACCELERATION, Forces, earth_axes
from astro.orbits.elements import Keplerian
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import RTN, Spacecraft, burn_rows
from astro.time_frames.time import Epoch

EPOCH = Epoch.parse("2024-03-01T00:00:00Z")
EGM2008 = shipped_field("egm2008")


def both_ways(monkeypatch, compute, **forces):
    """With the grid, and with the series alone."""
    with_grid = compute(Propagator(EPOCH, Forces(**forces)))
    with monkeypatch.context() as patch:
        patch.setattr(model, "gravity_grid", lambda *arguments: None)
        return with_grid, compute(Propagator(EPOCH, Forces(**forces)))


def accelerations(propagator, positions):
    up = positions / np.linalg.norm(positions, axis=1, keepdims=True)
    along = np.cross(up, [0.6, 0.0, 0.8])
    states = np.hstack([positions, 7000 * along / np.linalg.norm(along, axis=1, keepdims=True)])
    paths = propagator.fly(states, [Spacecraft()] * len(states), 0.0, 1e-3)
    first_nodes = paths.nodes[paths.offsets[:-1] + 1]
    return first_nodes[:, ACCELERATION:].transpose(0, 2, 1).reshape(-1, 3)[: len(states)]


def errors_mps2(monkeypatch, positions, **forces):
    grid, series = both_ways(monkeypatch, lambda propagator: accelerations(propagator, positions), **forces)
    return np.linalg.norm(grid - series, axis=1)


def scattered(lowest_m, highest_m, count=800):
    random = np.random.default_rng(1)
    directions = random.normal(size=(count, 3))
    radii_m = EARTH_RADIUS + random.uniform(lowest_m, highest_m, (count, 1))
    return radii_m * directions / np.linalg.norm(directions, axis=1, keepdims=True)


@pytest.mark.parametrize(("degree", "order"), [(30, 30), (70, 70), (70, 8), (120, 120)])
@pytest.mark.parametrize("heights_m", [(240e3, 340e3), (360e3, 850e3), (900e3, 5400e3)])
def test_the_error_is_within_its_bound(monkeypatch, degree, order, heights_m):
    errors = errors_mps2(monkeypatch, scattered(*heights_m), degree=degree, order=order, field=EGM2008)
    assert 0 < np.sqrt(np.mean(errors**2)) < ERROR_BOUND_MPS2
    assert errors.max() < 10 * ERROR_BOUND_MPS2


@pytest.mark.parametrize("colatitude", [0.0, 1e-9, 0.009, 0.011, 0.03, np.pi / 2, np.pi - 0.011, np.pi])
def test_poles_meridians_and_shell_edges(monkeypatch, colatitude):
    longitudes = np.arange(-4, 4) * np.pi / 4
    ring = np.column_stack([np.cos(longitudes), np.sin(longitudes), np.zeros(8)])
    directions = np.sin(colatitude) * ring + [0.0, 0.0, np.cos(colatitude)]
    itrf = np.vstack([(6378136.3 + height_m) * directions for height_m in (130e3, 490e3, 550e3, 5500e3)])
    errors = errors_mps2(monkeypatch, itrf @ earth_axes(EPOCH), degree=70, order=70, field=EGM2008)
    assert errors.max() < 10 * ERROR_BOUND_MPS2


@pytest.mark.parametrize("heights_m", [(20e3, 120e3), (6000e3, 40000e3)])
def test_outside_the_grid_the_series_is_summed(monkeypatch, heights_m):
    assert not errors_mps2(monkeypatch, scattered(*heights_m, 16), degree=70, order=70, field=EGM2008).any()


def test_a_rough_field_with_another_central_term_keeps_the_bound(monkeypatch):
    coefficients = EGM2008.coefficients[:71, :71].copy()
    coefficients[40:] *= 300
    coefficients[1, 1, 0] = 1e-6
    rough = GravityField.scaled("rough", "tide_free", coefficients, 1.001 * MU_EARTH, EARTH_RADIUS)
    assert not errors_mps2(monkeypatch, scattered(140e3, 220e3, 80), degree=70, order=70, field=rough).any()
    high = errors_mps2(monkeypatch, scattered(3100e3, 5000e3), degree=70, order=70, field=rough)
    assert 0 < np.sqrt(np.mean(high**2)) < ERROR_BOUND_MPS2


@pytest.mark.parametrize(
    ("height_m", "e", "i_deg"), [(280e3, 0.001, 51.6), (490e3, 0.002, 90.0), (550e3, 0.0, 0.0), (400e3, 0.3, 116.6)]
)
def test_a_cluster_with_burns_stays_within_millimetres_for_a_day(monkeypatch, height_m, e, i_deg):
    random = np.random.default_rng(2)
    centre = Keplerian((EARTH_RADIUS + height_m) / (1 - e), e, np.radians(i_deg), 1.0, 2.0, 3.0).state()
    states = centre + random.uniform(-1, 1, (12, 6)) * [3e3, 3e3, 3e3, 1, 1, 1]
    fleet = [Spacecraft(burns=burn_rows([[5000.0 * k, 30.0 * (k % 2), 0.1, 0.2, 0.1, RTN]])) for k in range(12)]

    def positions(propagator):
        return propagator.fly(states, fleet, 0.0, DAY).sample(np.linspace(0, DAY, 97))[..., :3]

    grid, series = both_ways(monkeypatch, positions, degree=70, order=70, field=EGM2008)
    errors_m = grid - series
    assert 0 < np.linalg.norm(errors_m[:, None] - errors_m, axis=-1).max() < 0.005


def test_no_result_depends_on_what_was_fitted_before_or_meanwhile(monkeypatch):
    positions = scattered(400e3, 1000e3, 64)
    expected = accelerations(Propagator(EPOCH, Forces(degree=50, order=50)), positions)
    monkeypatch.setattr(model, "gravity_grid", GravityGrid)
    unfitted = Propagator(EPOCH, Forces(degree=50, order=50))
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(lambda _: accelerations(unfitted, positions), range(4)):
            assert np.array_equal(found, expected)


def test_a_short_series_has_no_grid():
    assert gravity_grid(EGM2008, 20, 20) is None
    assert gravity_grid(EGM2008, 70, 0) is None


def test_an_earlier_grid_is_kept_while_it_is_small_and_freed_once_it_is_large():
    grid = weakref.ref(gravity_grid(EGM2008, 69, 69))
    grid().fit(3)
    gravity_grid(EGM2008, 68, 68)
    assert gravity_grid(EGM2008, 69, 69) is grid()
    for shell in range(12):
        grid().fit(shell)
    assert grid().fitted_bytes > MOST_IDLE_BYTES
    gravity_grid(EGM2008, 68, 68)
    assert grid() is None
