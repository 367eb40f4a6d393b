"""Interpolation and velocities from positions, against satkit's orbits at any spacing and with any noise."""

import numpy as np
import pytest

from astro.constants import MU_EARTH
from astro.differentiation import velocities
from astro.time_frames.time import Epoch
from ground.files.ephemeris import Ephemeris, segments_of, segments_of_positions
from tests import peer
from tests.catalogues import element_set, satellites_in

EPOCH = "2024-03-01T00:00:00Z"
START = Epoch.parse(EPOCH)


def flown(state, times_s, burns=(), **dynamics):
    """At times in any order."""
    states = peer.fly(
        EPOCH, state, list(burns), np.sort(times_s).tolist(), **{"degree": 40, "sun_moon": True} | dynamics
    )
    return np.array(states)[np.argsort(np.argsort(times_s))]


def any_orbit(random):
    """A state, and the seconds in which it goes a radian at most."""
    radius_m, boost = [(6.75e6, 1.0), (7.2e6, 1.01), (6.7e6, 1.3), (2.66e7, 1.0), (4.2164e7, 1.0)][random.integers(5)]
    speed, i = boost * np.sqrt(MU_EARTH / radius_m), random.uniform(0, np.pi)
    return [radius_m, 0, 0, 0, speed * np.cos(i), speed * np.sin(i)], radius_m / speed


def any_spacing(random, radian_s):
    """Even, in bursts, or with steps from microseconds to half a radian. satkit counts in microseconds."""
    longest_s, kind = 0.45 * radian_s, random.integers(3)
    even = np.full(60, random.uniform(0.02, 1) * longest_s)
    bursts = np.where(np.arange(60) % 5 == 4, even, 1.0)
    wild = np.where(random.random(60) < 0.5, even, 10 ** random.uniform(-5, np.log10(longest_s), 60))
    return np.append(0.0, np.cumsum([even, bursts, wild][kind])).round(6)


def ephemeris(times_s, states):
    return Ephemeris(name="a", frame="GCRF", segments=segments_of(START, times_s, states))


def state_at(orbit, time_s):
    found = orbit.state(START + time_s)["cartesian"]
    return np.array(found["position_m"] + found["velocity_mps"])


@pytest.mark.parametrize("noise_m", [0.001, 3.0])
@pytest.mark.parametrize("seed", range(25))
def test_any_spacing_and_noise(seed, noise_m):
    random = np.random.default_rng(seed)
    state, radian_s = any_orbit(random)
    times_s = any_spacing(random, radian_s)
    wanted_s = (times_s[:-1] + random.random(60) * np.diff(times_s)).round(6)
    given, true = np.split(flown(state, np.append(times_s, wanted_s)), [len(times_s)])
    noise_mps = noise_m / radian_s * 5
    orbit = ephemeris(times_s, given + random.normal(size=given.shape) * np.repeat([noise_m, noise_mps], 3))
    errors = np.abs([state_at(orbit, time_s) for time_s in wanted_s] - true)
    assert errors[:, :3].max() < 1.5 + 4 * noise_m
    assert errors[:, 3:].max() < 0.015 + 8 * noise_mps


@pytest.mark.parametrize("noise_m", [0.001, 3.0])
@pytest.mark.parametrize("seed", range(25))
def test_velocities_from_positions_are_right_or_left_out(seed, noise_m):
    random = np.random.default_rng(seed)
    state, radian_s = any_orbit(random)
    true = flown(state, times_s := any_spacing(random, radian_s))
    segments = segments_of_positions(START, times_s, true[:, :3] + noise_m * random.normal(size=(len(true), 3)))
    assert sum(len(own.times_s) for own in segments) > 40
    for own in segments:
        assert np.abs(own.states - true[np.searchsorted(times_s, own.times_s)])[:, 3:].max() < 0.04 + noise_m / 30


@pytest.mark.parametrize("degree", [0, 40])
def test_a_minute_apart_it_is_good_to_millimetres(degree):
    times_s = np.arange(0, 3600, 30.0)
    true = flown([6.8e6, 0, 0, 0, 4700, 6050], times_s, degree=degree)
    errors = np.abs(ephemeris(times_s[::2], true[::2]).segments[0].sample(times_s[:-1]) - true[:-1])
    assert errors[:, :3].max() < 0.003 and errors[:, 3:].max() < 1e-4
    assert velocities(times_s, true[:, :3].round(3)).values_mps == pytest.approx(true[:, 3:], abs=1e-3)


def test_an_impulse_within_a_step_is_refused_there_alone():
    times_s, burn = np.arange(0, 1800, 30.0), {"start_s": 620.0, "duration_s": 0.0, "dv_mps": [0, 0.5, 0]}
    true = flown([6.8e6, 0, 0, 0, 4700, 6050], times_s, [burn])
    orbit = ephemeris(times_s[::2], true[::2])
    with pytest.raises(
        ValueError, match=r"velocity by 0\.50 m/s at an unknown time between .*00:10:00Z and .*00:11:00Z"
    ):
        state_at(orbit, 630)
    for row in (19, 20, 22, 23):
        assert state_at(orbit, times_s[row]) == pytest.approx(true[row], abs=0.003)


@pytest.mark.parametrize("noise_m", [0.001, 3.0])
def test_positions_alone_do_not_smooth_a_burn_over(noise_m):
    times_s, burn = np.arange(0, 3600, 60.0), {"start_s": 1820.0, "duration_s": 0.0, "dv_mps": [0, 2, 0]}
    true = flown([6.8e6, 0, 0, 0, 4700, 6050], times_s, [burn])
    noisy_m = true[:, :3] + noise_m * np.random.default_rng(0).normal(size=(60, 3))
    orbit = Ephemeris(name="a", frame="GCRF", segments=segments_of_positions(START, times_s, noisy_m))
    with pytest.raises(ValueError, match="changes its velocity"):
        state_at(orbit, 1830)
    assert state_at(orbit, 600)[3:] == pytest.approx(true[10, 3:], abs=0.05)


def test_velocities_that_are_at_odds_with_the_positions_as_sgp4s_are():
    (satellite,) = satellites_in(element_set(2, revpday=1.0, e=0.84, i_deg=30, anomaly_deg=300))
    times_s = np.arange(0, 86400, 30.0)
    true = 1000 * np.hstack(
        satellite.sgp4_array(np.full(len(times_s), satellite.jdsatepoch), satellite.jdsatepochF + times_s / 86400)[1:]
    )
    (segment,) = segments_of(START, times_s[::2], true[::2])
    errors_m = [np.abs(own.sample(times_s[:-1]) - true[:-1])[:, :3].max() for own in (segment, segment.by_positions())]
    assert errors_m[0] > 0.5 and errors_m[1] < 0.02


def test_a_long_burn_is_followed():
    times_s, burn = np.arange(0, 1800, 30.0), {"start_s": 600.0, "duration_s": 600.0, "dv_mps": [0, 6, 0]}
    true = flown([6.8e6, 0, 0, 0, 4700, 6050], times_s, [burn])
    orbit = ephemeris(times_s[::2], true[::2])
    assert [state_at(orbit, time_s) for time_s in times_s[:-1]] == pytest.approx(true[:-1], abs=0.01)


def test_a_wild_state_is_refused_and_gives_no_velocity():
    times_s = np.arange(0, 3600, 60.0)
    true = flown([6.8e6, 0, 0, 0, 4700, 6050], times_s)
    (given := true.copy())[30, 0] += 400
    orbit = ephemeris(times_s, given)
    for time_s in (1770, 1800, 1830):
        with pytest.raises(ValueError, match=r"moves [34]\d\d m from where its velocity leads"):
            state_at(orbit, time_s)
    assert state_at(orbit, 1740) == pytest.approx(true[29], abs=0.001)
    for own in segments_of_positions(START, times_s, given[:, :3]):
        assert own.states == pytest.approx(true[np.searchsorted(times_s, own.times_s)], abs=0.05)
