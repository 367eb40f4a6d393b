"""Orbit comprehensive messages, against closed forms and the OPM that says the same."""

import math

import ccsds_ndm
import numpy as np
import pytest

from astro.time_frames.time import Epoch
from ground import FileError
from ground.files.requests import with_files_read
from ground.files.tables.layout import Layout
from ground.presentation.file_summaries import contents
from tests.cases import MU

EPOCH = Epoch.parse("2024-03-01")
RATE = math.sqrt(MU / 7e6**3)
HEAD = "CCSDS_OCM_VERS = 3.0\nCREATION_DATE = 2024-03-01T00:00:00\nORIGINATOR = T\n"


def circle(time_s):
    cos = math.cos(RATE * time_s)
    sin = math.sin(RATE * time_s)
    return 7e6 * np.array([cos, 0, sin, -RATE * sin, 0, RATE * cos])


def block(kind, *lines, **keywords):
    return "\n".join(
        [f"{kind}_START", *(f"{key} = {value}" for key, value in keywords.items()), *lines, f"{kind}_STOP\n"]
    )


def trajectory(values=lambda time_s: circle(time_s) / 1000, **keywords):
    return block("TRAJ", *(" ".join(map(str, [float(t), *values(t)])) for t in range(0, 661, 60)), **keywords)


def ocm(folder, *blocks):
    meta = block("META", OBJECT_NAME="a", TIME_SYSTEM="TAI", EPOCH_TZERO="2024-03-01T00:00:37")
    (folder / "a.ocm").write_text(HEAD + meta + "".join(blocks))
    return folder / "a.ocm"


def shown(path, time_s=0):
    return contents(path, Layout(), at=EPOCH + time_s)["objects"][0]


def module(path, time_s=0):
    request = {"epoch": str(EPOCH + time_s), "modules": [{"name": "a", "state": {"file": str(path)}}]}
    return with_files_read(request, path.parent)["modules"][0]


def maneuver(composition, *lines, **keywords):
    usual = {"MAN_ID": "m", "MAN_DEVICE_ID": "ALL", "MAN_REF_FRAME": "GCRF"}
    return block("MAN", *lines, **usual | keywords, MAN_COMPOSITION=composition)


@pytest.mark.parametrize(
    "text",
    [
        trajectory(),
        trajectory(circle, TRAJ_UNITS="[m, m, m, m/s, m/s, m/s]"),
        trajectory(lambda t: circle(t)[:3] / 1000, TRAJ_TYPE="CARTP"),
        trajectory(lambda t: [*circle(t) / 1000, 0, 0, 0], TRAJ_TYPE="CARTPVA", TRAJ_REF_FRAME="GCRF"),
        trajectory(lambda t: [7000, 0, 90, 0, 10, math.degrees(RATE * t) - 10], TRAJ_TYPE="KEPLERIAN"),
        trajectory().replace("\n60.0 ", "\n2024-03-01T00:01:37 "),
    ],
    ids=range(6),
)
def test_each_kind_of_trajectory(tmp_path, text):
    described = shown(ocm(tmp_path, text), 90)
    assert described["position_m"] + described["velocity_mps"] == pytest.approx(circle(90), abs=1e-3)


def test_xml_as_another_library_writes_it(tmp_path):
    states = trajectory(CENTER_NAME="EARTH", TRAJ_REF_FRAME="EME2000", TRAJ_TYPE="CARTPV")
    covariance = block("COV", "0.0 1 0 4 0 0 9", COV_REF_FRAME="RTN", COV_TYPE="CARTP", COV_ORDERING="LTM")
    burn = maneuver("TIME_RELATIVE,DV_X,DV_Y,DV_Z", "100.0 0.001 0 0")
    path = ocm(tmp_path, states, block("PHYS", WET_MASS="50 [kg]"), covariance, burn)
    (tmp_path / "a.xml").write_text(ccsds_ndm.from_file(str(path)).to_str("xml"))
    assert shown(tmp_path / "a.xml") == shown(path) and shown(path)["sigma_rtn_m"] == pytest.approx([1e3, 2e3, 3e3])


@pytest.mark.parametrize(
    ("ordering", "numbers"),
    [
        ("LTM", "9 1 16 2 3 25"),
        ("UTM", "9 1 2 16 3 25"),
        ("LTMWCC", "9 .1 .1 1 16 .2 2 3 25"),
        ("UTMWCC", "9 1 2 .1 16 3 .1 .2 25"),
    ],
)
def test_each_ordering_of_a_covariance(tmp_path, ordering, numbers):
    form = {"COV_TYPE": "CARTP", "COV_ORDERING": ordering, "COV_UNITS": "[m,m,m]"}
    described = shown(ocm(tmp_path, trajectory(), block("COV", f"0 {numbers}", **form)))
    # By default the axes are TNW, which here are z, −x and −y.
    assert np.array(described["covariance"])[:3, :3] == pytest.approx(np.array([[16, 3, -1], [3, 25, -2], [-1, -2, 9]]))


def test_each_kind_of_maneuver(tmp_path):
    craft = block("PHYS", WET_MASS=100, DRAG_CONST_AREA=2, DRAG_COEFF_NOM=2.5)
    spent_kg = 2 * 60 / 200 / 9.80665
    pushed_mps = 0.9 * 200 * 9.80665 * math.log(100 / (100 - spent_kg))
    for given, expected in (
        (maneuver("TIME_RELATIVE, MAN_DURA, DV_X, DV_Y, DV_Z", "700 60 0 0.002 0"), [730, 0, 0, 2, 0]),
        (maneuver("TIME_RELATIVE, MAN_DURA, ACC_X", "700 60 0.01", MAN_UNITS="[s, m/s**2]"), [700, 60, 0.6, 0, 0]),
        (
            maneuver("TIME_RELATIVE, MAN_DURA, THR_Z, THR_ISP, THR_EFFIC", "700 60 2 200 0.9"),
            [700, 60, 0, 0, pushed_mps],
        ),
        (
            maneuver("TIME_RELATIVE, DEPLOY_ID, DEPLOY_DV_X, DEPLOY_DV_RATIO", "700 cub 0.001 -0.05"),
            [700, 0, -0.05, 0, 0],
        ),
    ):
        fields = module(ocm(tmp_path, trajectory(), craft, given))
        (burn,) = fields["burns"]
        assert [burn["start_s"], burn["duration_s"], *burn["dv_mps"]] == pytest.approx(expected)
        assert (fields["mass_kg"], fields["area_m2"], fields["cd"]) == (100, 2, 2.5)


def test_only_the_surest_account_of_a_later_maneuver_is_flown(tmp_path):
    told = [("m", "PLANNED", "400 0.001 0"), ("m", "DETERMINED_OD", "400 0.002 0"), ("n", "CANDIDATE", "500 0.003 0")]
    told += [("flown", "PLANNED", "30 0.004 -1.5")]
    blocks = [
        maneuver("TIME_RELATIVE, DV_X, DELTA_MASS", line, MAN_ID=name, MAN_BASIS=basis) for name, basis, line in told
    ]
    fields = module(ocm(tmp_path, trajectory(), block("PHYS", WET_MASS=100), *blocks), 90)
    assert [(burn["start_s"], burn["dv_mps"][0]) for burn in fields["burns"]] == [(310, 2)] and fields[
        "mass_kg"
    ] == 98.5
    assert fields["state"]["cartesian"]["position_m"] == pytest.approx(circle(90)[:3], abs=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (trajectory(TRAJ_TYPE="ADBARV"), "TRAJ_TYPE: ADBARV is not supported"),
        (trajectory(TRAJ_TYPE="KEPLERIAN", ORB_AVERAGING="BROUWER"), "ORB_AVERAGING: BROUWER"),
        (trajectory(CENTER_NAME="MOON"), "CENTER_NAME: only orbits about the Earth"),
        (trajectory(TRAJ_UNITS="[ft,km,km,km/s,km/s,km/s]"), "TRAJ_UNITS: 'ft'"),
        (trajectory(USEABLE_START_TIME=120), "the nearest is at 2024-03-01T00:02:00Z"),
        (trajectory() + block("COV", "0 1 0 1 0 0 1", COV_TYPE="CARTP", COV_SCALE_MIN=4), "COV_SCALE_MIN"),
        (trajectory() + maneuver("TIME_RELATIVE, DV_X", "1 1", DC_TYPE="TIME"), "DC_TYPE: TIME"),
        (trajectory() + maneuver("TIME_RELATIVE, MAN_DURA, THR_X", "1 1 1"), "WET_MASS"),
        (trajectory() + maneuver("TIME_RELATIVE, MAN_DURA, ACC_X, ACC_INTERP", "1 1 1 ON", "2 1 2 ON"), "ACC_INTERP"),
        (trajectory()[:-11], "cut short"),
    ],
    ids=range(10),
)
def test_what_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(FileError, match=rf"a\.ocm: .*{message}"):
        shown(ocm(tmp_path, text))
