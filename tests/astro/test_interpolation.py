import numpy as np
import pytest
from scipy.interpolate import KroghInterpolator

from astro.interpolation import interpolate


@pytest.mark.parametrize("hermite", [False, True])
def test_against_scipy(hermite):
    random = np.random.default_rng(0)
    times, wanted = np.cumsum(random.uniform(30, 90, 5)), random.uniform(50, 250, 20)
    values, slopes = random.normal(size=(5, 3)), random.normal(size=(5, 3)) / 60
    rows = (times.repeat(2), np.hstack([values, slopes]).reshape(-1, 3)) if hermite else (times, values)
    found = interpolate(times, values, wanted, 8, slopes if hermite else None)
    assert np.array(found[:2]) == pytest.approx(KroghInterpolator(*rows).derivatives(wanted, 2), abs=1e-9)


def test_the_doubt_overstates_the_error():
    times, wanted = np.arange(20) * 0.3, np.linspace(0, 5.7, 101)
    found = interpolate(times, np.column_stack([np.cos(times), np.sin(times)]), wanted, 6)
    errors = np.abs(found.values @ [1, 1j] - np.exp(1j * wanted))
    assert errors.max() > 1e-6 and (errors <= np.linalg.norm(found.value_doubts, axis=1) + 1e-15).all()
