"""The records and flags of SP3 and RINEX that bear on their values. The samples' orbits are circles at 500 km."""

import re

import numpy as np
import pytest

from astro.time_frames.time import Epoch
from ground import FileError
from ground.files.gnss.rinex import read_codes
from ground.files.gnss.sp3 import read_sp3, sp3_orbits
from ground.files.requests import with_files_read
from tests.cases import ROOT

MISREAD = ROOT / "tests/data/misread"
EPOCH = Epoch.parse("2024-03-01")
RADIUS_M = 6878137.0
SPEED_MPS = (3.986004415e14 / RADIUS_M) ** 0.5
FLAGGED, LONG = ((MISREAD / name).read_text() for name in ("man.sp3", "n30_900.sp3"))
SMOOTH = FLAGGED[: FLAGGED.index("*  2024  3  1  0 15")] + "EOF\n"  # up to its maneuver


def saved(folder, text):
    (folder / "f").write_text(text)
    return folder / "f"


def positions_only(text):
    return re.sub(r"(?m)^V.*\n", "", text)


def speeds(path):
    return np.concatenate([np.linalg.norm(segment.states[:, 3:], axis=1) for segment in sp3_orbits(path)[0].segments])


def fixes(path):
    request = {"epoch": str(EPOCH), "measurements": [{"module": "a", "file": str(path)}]}
    return with_files_read(request, ROOT)["measurements"][0]["fixes"]


def test_velocity_records_are_read(tmp_path):
    assert speeds(MISREAD / "n30_900.sp3") == pytest.approx([SPEED_MPS] * 30, abs=1e-3)
    assert sp3_orbits(MISREAD / "n30_900.sp3")[0].at(EPOCH + 450) is None
    in_metres = re.sub(
        r"(?m)^VL01(.{14})(.{14})(.{14})",
        lambda m: "VL01" + "".join(f"{float(v) / 10:14.6f}" for v in m.groups()),
        SMOOTH,
    )
    with pytest.raises(FileError, match="V records of L01 disagree"):
        speeds(saved(tmp_path, in_metres))


def test_a_velocity_is_derived_only_where_the_positions_settle_it(tmp_path):
    assert speeds(saved(tmp_path, positions_only(SMOOTH))) == pytest.approx([SPEED_MPS] * 15, abs=5e-3)
    few = SMOOTH[: SMOOTH.index("*  2024  3  1  0  3")] + "EOF"
    for text in (LONG, few):
        path = saved(tmp_path, positions_only(text))
        with pytest.raises(FileError, match="too few or too far apart"):
            speeds(path)
        assert "velocity_mps" not in fixes(path)
        assert np.isnan(read_sp3(path).interpolated("L01", np.array([30.0]))[0]).all()


def test_a_hole(tmp_path):
    holed = positions_only(SMOOTH).replace(
        "-5725.337290  -2231.799944   3090.040536", "    0.000000      0.000000      0.000000"
    )
    path = saved(tmp_path, holed)
    assert speeds(path) == pytest.approx([SPEED_MPS] * 14, abs=5e-3)
    states, _ = read_sp3(path).interpolated("L01", np.array([200.0, 400.0, 600.0]))
    assert np.isfinite(states[:, 0]).tolist() == [True, False, True]


@pytest.mark.parametrize("form", [str, positions_only])
def test_nothing_is_interpolated_across_a_maneuver(tmp_path, form):
    path = saved(tmp_path, form(FLAGGED))
    (orbit,) = sp3_orbits(path)
    assert np.linalg.norm(orbit.at(EPOCH + 810).reshape(2, 3), axis=1) == pytest.approx([RADIUS_M, SPEED_MPS], abs=0.01)
    with pytest.raises(ValueError, match="maneuvers between 2024-03-01T00:14:00Z and 2024-03-01T00:15:00Z"):
        orbit.state(EPOCH + 870)
    assert np.isnan(read_sp3(path).interpolated("L01", np.array([870.0]))[0]).all()


def test_a_clock_is_not_interpolated_across_its_event(tmp_path):
    text = FLAGGED.replace("999999.999999", "    10.000000").replace("                  M", "              E")
    clocks_s = read_sp3(saved(tmp_path, text)).interpolated("L01", np.array([830.0, 870.0, 900.0]))[1]
    assert clocks_s == pytest.approx([1e-5, np.nan, 1e-5], nan_ok=True)


def test_the_coordinate_system(tmp_path):
    inertial = saved(tmp_path, SMOOTH.replace("IGS20", "GCRF "))
    assert fixes(inertial)["position_m"][0] == pytest.approx([-6420495.713, -2466930.202, 16086.109])
    assert np.isnan(read_sp3(inertial).interpolated("L01", np.array([0.0]))[0]).all()  # in those axes it is no orbit
    fixed = read_sp3(saved(tmp_path, SMOOTH)).interpolated("L01", np.array([0.0]))[0][0, :3]
    assert fixed == pytest.approx([-6420495.713, -2466930.202, 16086.109], abs=1e-3)
    with pytest.raises(FileError, match="coordinate system 'LUNAR'"):
        read_sp3(saved(tmp_path, SMOOTH.replace("IGS20", "LUNAR")))


def test_scale_factors(tmp_path):
    text = (MISREAD / "scale.rnx").read_text()
    for line, factors in (
        ("G   10   2 C1C C2W", (10, 10)),
        ("G  100", (100, 100)),
        ("G   10   1 C2W", (1, 10)),
        ("R   10", (1, 1)),
    ):
        (code,) = read_codes(saved(tmp_path, text.replace("G   10   2 C1C C2W", f"{line:18}")))
        assert code[2:] == pytest.approx(np.array([210000001.23, 210000034.56]) / factors, abs=1e-6)
    old = [
        ("     2.11           OBSERVATION DATA    G", "RINEX VERSION / TYPE"),
        ("     1    C1", "# / TYPES OF OBSERV"),
    ]
    old += [("    10     1    C1", "OBS SCALE FACTOR"), ("", "END OF HEADER")]
    text = (
        "".join(f"{line:60}{label}\n" for line, label in old) + " 24  3  1  0  0  0.0000000  0  1G01\n 210000001.230\n"
    )
    assert read_codes(saved(tmp_path, text))[0].first_m == pytest.approx(21000000.123, abs=1e-6)


def test_one_file_is_one_receivers(tmp_path):
    markers = "".join(f">{'':30}3  1\n{name:60}MARKER NAME\n" for name in "AB")
    with pytest.raises(FileError, match="MARKER NAME changes"):
        read_codes(saved(tmp_path, (MISREAD / "scale.rnx").read_text() + markers))
