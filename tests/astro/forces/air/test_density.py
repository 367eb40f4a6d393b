"""NRLMSISE-00 as the kernels see it: against NRL's Fortran through pymsis, and as a function for a planner."""

import json
import os

import erfa
import numpy as np
import pytest
import satkit

from astro.forces.air import msis, thermosphere
from astro.forces.air.cells import EDGES_M, PERIOD_S
from astro.forces.air.weather import shipped_weather
from astro.orbits.elements import Keplerian
from astro.propagation.spacecraft import Spacecraft
from astro.time_frames.time import Epoch
from messages.base import FieldError
from tests import peer
from tests.cases import ROOT
from tests.sky import CONSTANTS, LOW, STORM, flown, propagator

REAL = {"degree": 2, "drag": {"model": "nrlmsise00"}}
FORTRAN = json.loads((ROOT / "tests/data/nrlmsise00.json").read_text())["rows"]


def test_the_library_gets_the_right_indices_in_the_right_places():
    """The observed flux of the day before, the centred mean, Ap's history unshifted, degrees, and anomalous oxygen."""
    for utc, north, east, km, expected in FORTRAN:
        day, second = divmod(Epoch.parse(utc).utc_s, 86400)
        indices = shipped_weather().indices(int(8 * day + second // PERIOD_S))
        assert msis.densities(int(day), indices, [[second, north, east, km]]) == [pytest.approx(expected, 1e-4, 0)]


def test_the_cells_follow_the_model_in_storms_and_calm():
    errors = []
    for utc, north, east, km, expected in FORTRAN:
        model, now = propagator(REAL, utc), np.zeros(1)
        place = erfa.gd2gc(1, np.radians(east), np.radians(north), 1000.0 * km) @ model.earth_rotation(now).matrix()
        errors.append(model.density(now, place)[0] / expected - 1)
    assert np.abs(errors).max() < 0.03 and np.std(errors) < 0.008 and abs(np.mean(errors)) < 0.002


def test_density_has_no_step_between_cells():
    model, up = propagator(REAL), np.array([1.0, 0.0, 0.0])
    heights_m = np.arange(101e3, 2490e3, 250.0)
    by_height = np.log(model.density(np.array([5000.0]), ((6378137 + heights_m)[:, None] * up)[:, None])[:, 0])
    assert (np.diff(by_height) < 0).all() and np.abs(np.diff(by_height, 2)[heights_m[2:] > 130e3]).max() < 1e-3
    times_s = np.arange(0, 2 * 86400.0, 2.0)
    by_time = np.log(model.density(times_s, np.tile(6.8e6 * up, (len(times_s), 1))))
    assert np.ptp(by_time) > 0.5 and np.abs(np.diff(by_time, 2)).max() < 3e-4


def test_density_does_not_depend_on_who_asked_first_or_beside_whom():
    random, times_s = np.random.default_rng(0), np.array([100.0, PERIOD_S - 20, 30000.0])
    places = random.normal(size=(11, 3, 3))
    places *= (6378e3 + random.choice(EDGES_M[5:9], (11, 3, 1))) / np.linalg.norm(places, axis=-1, keepdims=True)
    together = propagator(REAL).density(times_s, places)
    thermosphere._cell.cache_clear()
    alone = [propagator(REAL).density(times_s[::-1], own[::-1])[::-1] for own in places[::-1]][::-1]
    assert (together == alone).all() and (together > 0).all()


def test_a_nudge_has_a_linear_effect_after_days_whatever_the_steps():
    """Edges of shadows and of periods fall elsewhere between the steps, which a sharp shadow would turn into noise."""
    fleet, end_s = [Spacecraft(100.0, 0.5, 5.0)], 5 * 86400.0
    state = Keplerian(7.1e6, 0.001, 0.9, 0.3, 0.2, 0.1).state()[None]

    def spread_m(**more):
        dynamics = {"preset": "leo", "degree": 2} | more
        paths = [propagator(dynamics | {"step_s": h}).fly(state, fleet, 0.0, end_s) for h in (24.0, 25.0, 26.0)]
        return np.ptp([path.of(0, np.array([end_s]))[0, :3] for path in paths], axis=0).max()

    assert spread_m() < 0.03


def test_the_scale_multiplies_either_model():
    exponential = {"density_kgpm3": 1e-12, "altitude_m": 4e5, "scale_height_m": 6e4}
    for drag in (exponential, {"model": "nrlmsise00", "weather": CONSTANTS}):
        once, twice = (propagator({"drag": drag | {"scale": k}}).density(np.zeros(1), LOW[None]) for k in (1, 2))
        assert twice == pytest.approx(2 * once, abs=0) and 1e-13 < once[0] < 1e-11


def test_there_is_no_air_far_out_and_a_low_orbit_comes_down():
    assert propagator(REAL).density(np.zeros(1), np.array([[9e6, 0, 0]]))[0] == 0
    with pytest.raises(FieldError, match="reaches the ground"):
        flown(STORM, Keplerian(6.53e6, 0, 0.9, 0, 0, 0).state(), [86400.0], REAL)


def test_a_program_keeps_its_own_satkit_table():
    peer.surfaces(STORM, None, **REAL)
    before = satkit.spaceweather.coverage()
    propagator(REAL, "1999-01-05").density(np.zeros(1), LOW[None])
    assert satkit.spaceweather.coverage() == before


def test_a_killed_worker_is_replaced():
    question = 8000, shipped_weather().indices(8 * 8000), [[0.0, 10.0, 20.0, 400.0]]
    before = msis.densities(*question)
    worker = msis._worker(os.getpid())
    worker.kill()
    worker.wait()
    assert msis.densities(*question) == before


def test_an_interrupt_inside_the_library_stops_the_flight(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(msis, "densities", interrupted)
    with pytest.raises(KeyboardInterrupt):
        propagator(REAL, "1998-01-05").density(np.zeros(1), LOW[None])
