import numpy as np

from astro.compiled import kernel
from astro.lane_math import atan2
from astro.lanes import load, store


@kernel
def angles(y, x):
    found = np.empty_like(x)
    for row in range(len(x)):
        store(found, row, atan2(load(y, row), load(x, row)))
    return found


def test_the_arctangent_is_numpys_in_every_octant_and_on_their_edges():
    turns = np.concatenate([np.arange(-16, 16) * np.pi / 16, np.random.default_rng(0).uniform(-np.pi, np.pi, 4000)])
    y, x = (7e6 * np.round(part(turns), 15).reshape(-1, 8) for part in (np.sin, np.cos))
    assert np.abs(angles(y, x) - np.arctan2(y, x)).max() < 1e-13
