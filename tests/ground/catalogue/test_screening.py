"""Screening against invented catalogues, checked by brute force."""

import json

import numpy as np
import pytest
from scipy.stats import ncx2

from astro.time_frames.frames import teme_to_gcrf
from ground import FileError
from ground.catalogue.bodies import read_bodies
from ground.catalogue.screening import ScreeningSettings, screen_catalogue
from ground.files.ccsds.writing import oem_covariances, oem_lines
from tests.catalogues import START, brute_force, dates, element_set, errors, oem_of, satellites_in

MODULE = element_set(1)
ECCENTRIC = element_set(2, revpday=2.3, e=0.716, i_deg=30, anomaly_deg=350)
NEIGHBOUR = element_set(3, raan_deg=0.01, anomaly_deg=-0.03, e=1.1e-3, revpday=15.0601)
CROSSING = element_set(4, i_deg=98, anomaly_deg=-0.01)


def screened(folder, catalogue, modules, span_s=7200.0, within_m=10e3, start=START, **terms):
    for name, text in (("catalogue", catalogue), ("modules", modules)):
        (folder / name).write_text(text)
    bodies = read_bodies([folder / "catalogue"]), read_bodies([folder / "modules"]).found
    return screen_catalogue(*bodies, ScreeningSettings(start, span_s, within_m, **terms))


def crowd(seed, count=250):
    """Near the modules' heights: circular and eccentric, with little drag and with much."""
    random = np.random.default_rng(seed)
    sets = []
    for number in range(10, 10 + count):
        e = random.choice([1e-3, 1e-3, 1e-3, 0.02, 0.3, 0.7])
        revpday = random.uniform(15.0, 15.15) * (1 - e) ** 1.5
        angles = random.uniform(0, 360, 3)
        drag = random.choice([1e-4, 0.05, -0.05])
        sets.append(
            element_set(number, random.uniform(0, 180), *angles[:2], revpday, e, angles[2], drag, random.uniform(-1, 3))
        )
    return "".join(sets)


@pytest.mark.parametrize(("seed", "span_s"), [(0, 45_000.0), (1, 90_060.0)])
def test_all_that_brute_force_finds_and_no_more(tmp_path, seed, span_s):
    catalogue = crowd(seed, 150) + NEIGHBOUR + CROSSING
    modules = MODULE + ECCENTRIC
    expected, _ = brute_force(satellites_in(modules), satellites_in(catalogue), START, span_s, 400e3)
    assert {1, 2} == {approach.module for approach in expected}
    assert sum(approach.object == 3 for approach in expected) > 4
    ephemerides = "".join(
        oem_of(satellite, satellite.satnum_str[-1], START, span_s) for satellite in satellites_in(modules)
    )
    for against in (modules, ephemerides):
        reply = screened(tmp_path, catalogue, against, span_s, 400e3)
        assert (errors(expected, reply) < [0.01, 1.0]).all()
        assert sum(not approach.at_edge for approach in reply.approaches) == len(expected) > 50


def test_a_narrow_reach_loses_none_of_them(tmp_path):
    """Each pass is screened with a reach that only just takes it in, so that the sieve's margins alone must keep it."""
    catalogue = crowd(2, 60)
    expected, _ = brute_force(satellites_in(MODULE), satellites_in(catalogue), START, 20_000, 500e3)
    for approach in expected[:25]:
        assert (
            errors([approach], screened(tmp_path, catalogue, MODULE, 20_000, approach.distance_m + 0.01)).max() < 0.01
        )
    assert len(expected) > 10


def test_an_object_that_is_near_when_the_span_opens_or_ends(tmp_path):
    (whole,) = screened(tmp_path, CROSSING, MODULE, 600, start=START + -300).approaches
    tca = START + (whole.time_s - 300)
    (parting,), (closing,) = (
        screened(tmp_path, CROSSING, MODULE, 100, start=tca + s).approaches for s in (0.5, -100.5)
    )
    assert (whole.at_edge, parting.at_edge, parting.time_s, closing.at_edge, closing.time_s) == (
        False,
        True,
        0,
        True,
        100,
    )
    assert parting.distance_m == pytest.approx(np.hypot(whole.distance_m, whole.speed_mps / 2), abs=1)


def test_what_is_skipped_is_counted(tmp_path):
    fallen, falling = (element_set(n, revpday=16.2, bstar=0.02, age_days=age) for n, age in ((5, 300), (6, 0)))
    broken = element_set(7).replace("53.0000", "53.0001") + "\n".join(element_set(8).splitlines()[:2]) + "\n"
    catalogue = (
        MODULE + fallen + falling + broken + CROSSING + element_set(4, i_deg=98, age_days=9) + element_set(100001)
    )
    reply = screened(tmp_path, catalogue, MODULE, 3 * 86400.0, excluded=["A0001", "77"])
    assert (reply.screened, reply.decayed, reply.unreadable, reply.superseded) == (2, 2, 2, 1)
    assert reply.left_out == ["1", "100001"]
    assert {approach.object for approach in reply.approaches} == {"4"}
    assert reply.feasible
    told = " ".join(reply.warnings)
    assert "off by kilometres" in told
    assert "line 11: in this TLE, line 2 fails its checksum" in told
    assert "no '77'" in told
    with pytest.raises(FileError, match="SAT 5 has decayed"):
        screened(tmp_path, CROSSING, fallen)


def test_a_catalogue_of_omms_with_an_odd_entry(tmp_path):
    record = {
        "OBJECT_NAME": "x",
        "NORAD_CAT_ID": 270000004,
        "EPOCH": "2025-03-01T00:00:00",
        "MEAN_MOTION": 15.06,
        "BSTAR": 1e-4,
    }
    record |= {
        "ECCENTRICITY": 1e-3,
        "INCLINATION": 98,
        "RA_OF_ASC_NODE": 0,
        "ARG_OF_PERICENTER": 0,
        "MEAN_ANOMALY": 359.99,
    }
    odd = [record | {"NORAD_CAT_ID": 5, "EPHEMERIS_TYPE": 4}, record | {"NORAD_CAT_ID": 6, "TIME_SYSTEM": "MET"}]
    reply, same = (screened(tmp_path, text, MODULE) for text in (json.dumps([record, *odd]), CROSSING))
    assert reply.unreadable == 2 and reply.approaches[0].object == "270000004"
    assert reply.approaches[0].distance_m == pytest.approx(same.approaches[0].distance_m, abs=0.01)


def test_a_module_is_known_by_its_state_or_by_a_name_that_its_state_bears_out(tmp_path):
    def left_out(name, catalogue):
        return screened(tmp_path, catalogue, oem_of(satellites_in(MODULE)[0], name, START, 7200)).left_out

    older = element_set(1, anomaly_deg=0.02)
    far = element_set(1, anomaly_deg=90)
    assert (
        left_out("lead", NEIGHBOUR + MODULE)
        == left_out("SAT 1", NEIGHBOUR + older)
        == left_out("1", older + CROSSING)
        == ["1"]
    )
    assert left_out("lead", older + NEIGHBOUR) == left_out("1", far) == []


def test_a_probability_only_where_both_have_a_covariance(tmp_path):
    def uncertain(text, name):
        return oem_of(satellites_in(text)[0], name, START + -300, 600) + "\n".join(
            [*oem_covariances(START + -300, covariances), ""]
        )

    covariances = dict.fromkeys((0.0, 600.0), np.diag([4e6] * 3 + [1.0] * 3))
    span = {"span_s": 600.0, "start": START + -300, "radius_m": 20.0, "max_pc": 1e-7}
    reply = screened(tmp_path, uncertain(CROSSING, "other"), uncertain(MODULE, "lead"), **span)
    (approach,) = reply.approaches
    assert approach.pc == pytest.approx(ncx2.cdf(400 / 8e6, 2, approach.distance_m**2 / 8e6), rel=1e-4)
    assert not reply.feasible
    (rough,) = screened(tmp_path, CROSSING, uncertain(MODULE, "lead"), **span).approaches
    assert rough.pc is None and rough.distance_m == pytest.approx(approach.distance_m, abs=0.01)


def test_a_burn_within_a_cell_and_a_gap(tmp_path):
    """The module darts to the object and back within a minute, at whose ends it is far from it."""
    times_s = np.array([0.0, 20, 30, 40, 60, 300, 360])
    teme = 1000 * np.hstack(satellites_in(CROSSING)[0].sgp4_array(*dates(START, times_s))[1:])
    states = teme_to_gcrf(teme, START.tt_s + times_s)
    segments = []
    away_m = np.array([20e3, 20e3, 100, 20e3, 20e3, 20e3, 20e3])
    for rows in ([0, 1], [1, 2], [2, 3], [3, 4], [5, 6]):
        segment_states = states[rows].copy()
        segment_states[:, 2] = segment_states[:, 2] + away_m[rows]
        segment_states[:, 5] = segment_states[:, 5] + np.diff(away_m[rows]) / np.diff(times_s[rows])
        segments.append((times_s[rows], segment_states))
    reply = screened(tmp_path, CROSSING, "\n".join([*oem_lines("a", START, segments), ""]), 600, 1000)
    assert [(approach.time_s, approach.distance_m) for approach in reply.approaches] == [
        pytest.approx((30, 100), abs=0.5)
    ]
    assert "a has a path for only 0.001389 of the 0.006944 days" in reply.warnings[0]


def test_the_time_limit_leaves_it_incomplete(tmp_path):
    reply = screened(tmp_path, CROSSING, MODULE, time_limit_s=1e-9)
    assert (reply.feasible, reply.stop_reason, reply.until) == (False, "time_limit", reply.epoch)
