"""Filters that are stored rounded, and clusters that are split into neighbourhoods."""

import json

import numpy as np
import pytest

from services.navigation.filter.storage.rounding import rounded_triangle, row_steps
from tests.cases import ROOT
from tests.navigating import Truth, as_array, between, estimated, normalised_square

COUNT = 12
TIMES = np.arange(0.0, 1800, 60)


@pytest.fixture(scope="module")
def ring():
    truth = Truth(3, COUNT, span_s=1800)
    links = [truth.crosslink(k, (k + 1) % COUNT, TIMES) for k in range(COUNT)]
    return truth, [truth.fixes(k, TIMES) for k in range(COUNT)] + links


def latest(reply):
    return as_array([module.states[0] for module in reply.modules])


@pytest.mark.parametrize("seed", range(5))
def test_rounding_keeps_the_variance_of_every_combination(seed):
    random = np.random.default_rng(seed)
    mixed = 1e3 * random.normal(size=(120, 6)) @ random.normal(size=(6, 120)) + 1e-2 * random.normal(size=(120, 120))
    lower = np.ascontiguousarray(np.linalg.qr(mixed.T)[1].T)
    steps = row_steps(lower)
    stored = np.zeros_like(lower)
    stored[np.tril_indices(120)] = rounded_triangle(lower, steps)
    ratios = np.linalg.svd(np.linalg.solve(lower, steps[:, None] * stored), compute_uv=False) ** 2
    assert np.abs(ratios - 1).max() < 1e-3


@pytest.mark.parametrize("size", [None, 6])
def test_going_on_from_a_rounded_or_split_filter_gives_the_whole_run(ring, size):
    truth, batches = ring
    fields = {"neighbourhood_size": size} if size else {}
    first = estimated(truth.request(between(batches, 0, 900), **fields)).filter
    second = estimated(truth.request(between(batches, 900, 1800), filter=first.model_dump(), **fields))
    assert first.version == 4 and len(first.neighbourhoods) == (2 if size else 0)
    assert latest(second) == pytest.approx(latest(estimated(truth.request(batches, **fields))), abs=2e-3)


def test_neighbourhoods_drop_the_links_between_them_and_stay_honest(ring):
    truth, batches = ring
    reply = estimated(truth.request(batches, neighbourhood_size=4))
    assert [group.members for group in reply.filter.neighbourhoods] == [truth.names[k : k + 4] for k in (0, 4, 8)]
    assert reply.feasible and reply.crossing == 3 * 2 * len(TIMES)
    errors = latest(reply) - [truth.at(k, TIMES[-1])[0] for k in range(COUNT)]
    covariances = [module.states[0].covariance for module in reply.modules]
    assert np.mean([normalised_square(*pair) for pair in zip(errors, covariances, strict=True)]) < 12
    assert all(module.relative for module in reply.modules[1:])


def test_an_object_stays_with_the_module_that_sees_it(ring):
    truth, batches = ring
    seen = [*batches[: COUNT - 1], truth.bearings(0, COUNT - 1, TIMES), truth.bearings(3, COUNT - 1, TIMES)]
    reply = estimated(truth.request(seen, neighbourhood_size=2))
    assert (
        any({"m0", "m3", "m11"} <= set(group.members) for group in reply.filter.neighbourhoods) and not reply.crossing
    )
    assert latest(reply)[-1] == pytest.approx(truth.at(COUNT - 1, TIMES[-1])[0], abs=10)


def test_the_stored_sample_opens(ring):
    """It holds the first 900 s in two neighbourhoods, of which the larger is rounded."""
    truth, batches = ring
    stored = json.loads((ROOT / "tests/data/formats/filter-3.json").read_text())
    reply = estimated(truth.request(between(batches, 900, 1800), filter=stored, neighbourhood_size=10))
    assert stored["neighbourhoods"][0]["data"].startswith("z:") and not reply.upsets
    assert latest(reply) == pytest.approx(latest(estimated(truth.request(batches, neighbourhood_size=10))), abs=0.05)
