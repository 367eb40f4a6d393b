"""The neighbour search, against every pair at every sample."""

import numpy as np
import pytest

from astro.cores import in_order
from astro.relative.approaches import CLOSEST, FARTHEST
from astro.relative.neighbours import Capsules, near_pairs

TIMES = np.sort(np.append(np.arange(0.0, 6000, 60), [61.0, 5999.0]))
FINE = np.linspace(0, TIMES[-1], 2401)


def swirling(seed, count, times_s):
    """States on random drifting ellipses, about a centre that moves as fast as an orbit."""
    random = np.random.default_rng(seed)
    sizes, phases, drifts = random.uniform(0, 5000, (count, 1, 3)), *random.uniform(-1, 1, (2, count, 1, 3))
    sizes[0], drifts[0], t = 0, 0, times_s[:, None]
    angles, centre = 1.1e-3 * t + np.pi * phases, 1.1e-3 * t + [0, 1, 2]
    positions = 7e6 * np.sin(centre) + sizes * np.sin(angles) + drifts * t
    states = np.concatenate([positions, 7700 * np.cos(centre) + 1.1e-3 * sizes * np.cos(angles) + drifts], axis=2)
    return states[0], states[1:]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("sense", "limit_m"), [(CLOSEST, 600), (CLOSEST, 0), (FARTHEST, 18e3), (FARTHEST, np.inf)])
def test_every_breach_and_the_extreme_are_kept_and_most_else_is_not(seed, sense, limit_m):
    capsules = Capsules(TIMES, *swirling(seed, 41, TIMES))
    spans = np.sort(np.random.default_rng(seed).uniform(0, TIMES[-1], (40, 40, 2)))
    spans[np.tril_indices(40)] = np.inf, TIMES[-1]
    positions = swirling(seed, 41, FINE)[1][..., :3]
    ruled = (spans[..., :1] <= FINE) & (spans[..., 1:] >= FINE)
    values = np.where(ruled, sense * np.linalg.norm(positions[:, None] - positions, axis=3), np.inf)
    kept = np.zeros(values.shape, dtype=bool)
    for pair, (start_s, end_s) in zip(*near_pairs(capsules, capsules, spans.copy(), sense, limit_m), strict=True):
        kept[tuple(pair)] = (start_s <= FINE) & (end_s >= FINE)
    assert kept[(values < sense * limit_m) | (values == values.min())].all()
    assert not kept[~ruled].any() and kept.sum() < ruled.sum() / 4


def test_a_replaced_path_is_found_where_it_now_is():
    centre, paths = swirling(0, 21, TIMES)
    capsules, far = Capsules(TIMES, centre, paths[..., :3].copy()), paths[3, :, :3] + 1e5

    def neighbours():
        spans = np.tile([0.0, TIMES[-1]], (20, 1))
        capsules.alike(far[None]).narrow(0, capsules, spans, CLOSEST, np.full(20, 100.0))
        return np.flatnonzero(spans[:, 0] <= spans[:, 1]).tolist()

    assert neighbours() == []
    capsules.replace(7, far + 10)
    assert neighbours() == [7]


def test_work_spread_over_cores_keeps_its_order_and_can_be_left():
    assert list(in_order(lambda k: k * k, range(50), spread=True)) == [k * k for k in range(50)]
    done = []
    results = in_order(done.append, range(10_000), spread=True)
    next(results)
    results.close()
    assert len(done) < 1000
