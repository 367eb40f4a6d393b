"""The filter on GRACE's own measurements, against its precise orbits."""

import numpy as np
import pytest

from ground import Client, read_request
from tests.navigating import as_array, estimated, unit


def precise(shared, name):
    """ITRF states every 10 s from midnight, GPS time."""
    table = np.loadtxt(shared / f"data/grace_2010/{name}_truth.csv", delimiter=",", usecols=range(2, 8))
    return table * np.repeat([1000, 0.1], 3)


def errors_and_sigmas(shared, reply):
    states = reply.modules[0].states
    errors = as_array(states) - precise(shared, "grcb")[(np.array(reply.times_s) + 7200).astype(int) // 10]
    return errors[:, :3], np.sqrt([np.diag(state.covariance)[:3] for state in states])


def rms(errors):
    return np.sqrt(np.square(errors).sum(axis=1).mean())


@pytest.mark.long
def test_grace_b_from_its_pseudoranges(shared, navigation):
    with Client(navigation) as client:
        reply = client.estimate(shared / "cases/real-grace-navigation.yaml", time_limit_s=200)
    errors, sigmas = errors_and_sigmas(shared, reply)
    assert reply.feasible and not reply.warnings and not reply.upsets
    assert rms(errors) <= 0.95
    assert (np.abs(errors) < 3 * sigmas).all(axis=1).mean() >= 0.95
    assert rms(sigmas) < 2 * rms(errors)


def under_the_real_sky(shared):
    request = read_request(shared / "cases/real-grace-navigation.yaml") | {"dynamics": {"preset": "leo"}}
    request["modules"][0] |= {"mass_kg": 480, "area_m2": 3, "cd": 1}
    return errors_and_sigmas(shared, estimated(request))


@pytest.mark.long
def test_grace_b_under_the_real_sky(shared):
    errors, sigmas = under_the_real_sky(shared)
    assert rms(errors) < 0.8
    assert (np.abs(errors) < 3 * sigmas).all(axis=1).mean() >= 0.95


@pytest.mark.long
def test_smoothing_and_a_single_frequency(shared):
    request = read_request(shared / "cases/real-grace-navigation.yaml")
    assert rms(errors_and_sigmas(shared, estimated(request | {"smooth": True}))[0]) < 0.9
    del request["measurements"][0]["pseudoranges"]["second_range_m"]
    errors, sigmas = errors_and_sigmas(shared, estimated(request))
    assert rms(errors) < 2.9  # that of single-epoch fixes on two frequencies
    assert (np.abs(errors) < 3 * sigmas).all(axis=1).mean() >= 0.95


def grace_pair(shared):
    """Errors of the along-track separation, and their sigmas."""
    random = np.random.default_rng(1)
    every = slice(0, 2160)
    times_s = (10.0 * np.arange(2160)).tolist()
    orbits = {name: precise(shared, name)[every] for name in ("grca", "grcb")}
    ranges = np.loadtxt(shared / "data/grace_2010/grc_kb_rng.csv", delimiter=",", usecols=2)[every]
    batches = [
        {"module": name, "fixes": {"times_s": times_s, "position_m": random.normal(orbit[:, :3], 3).tolist()}}
        for name, orbit in orbits.items()
    ]
    batches.append({"module": "grca", "other": "grcb", "crosslink": {"times_s": times_s, "range_m": ranges.tolist()}})
    batches[-1]["crosslink"] |= {"sigma_m": 0.02, "bias_sigma_m": 0.02}  # it is 1.4 cm off the precise orbits
    request = {"epoch": "2010-07-26T23:59:45Z", "modules": [{"name": name} for name in orbits], "output_frame": "ITRF"}
    reply = estimated(request | {"measurements": batches, "times_s": times_s[180::6]})
    first, second = (orbit[180::6] for orbit in orbits.values())
    radial = unit(first[:, :3])
    along = unit(np.cross(np.cross(radial, first[:, 3:] + np.cross([0, 0, 7.292115e-5], first[:, :3])), radial))
    relative = reply.modules[1].relative
    errors = np.array([state.position_rtn_m[1] for state in relative]) - ((second - first)[:, :3] * along).sum(axis=1)
    return errors, np.sqrt([state.covariance[1][1] for state in relative])


@pytest.mark.long
def test_grace_a_and_b_with_the_k_band_range(shared):
    errors, sigmas = grace_pair(shared)
    assert rms(errors[:, None]) <= 0.05
    assert (np.abs(errors) < 3 * sigmas).mean() == pytest.approx(1, abs=0.05)
