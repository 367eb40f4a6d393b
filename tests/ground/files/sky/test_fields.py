"""Gravity fields and Earth orientation, from a file to a flight."""

import math
from datetime import date
from pathlib import Path

import astropy_iers_data
import numpy as np
import pytest
from scipy.special import assoc_legendre_p_all

from astro.constants import GRAVITY_RADIUS, MU_EARTH
from astro.forces.fields import shipped_field
from astro.forces.model import earth_axes
from astro.propagation.spacecraft import Spacecraft
from ground.files.documents import FileError
from ground.files.requests import with_files_read
from ground.files.sky.gravity import read_gravity
from ground.files.sky.orientation import read_orientation
from tests import peer
from tests.cases import BARE, ROOT
from tests.planning import propagated
from tests.sky import LOW, STORM, flown, module, propagator

DATA = peer.WEATHER_FILE.parent
SMALL = "".join((ROOT / "astro/data/egm2008.gfc").read_text().splitlines(keepends=True)[:105]).replace(
    " 120\n", " 12\n"
)
HEAD = "earth_gravity_constant 3.986004415D14\nradius 6378136.3\nmax_degree 2\n{}\nend_of_head\n"
FINALS = Path(astropy_iers_data.IERS_A_FILE)


def read(folder, text, field="gravity", epoch=STORM, **dynamics):
    (folder / "given.dat").write_text(text)
    request = {"epoch": epoch, "dynamics": dynamics | {field: {"file": "given.dat"}}}
    return with_files_read(request, folder)["dynamics"]


def end(dynamics):
    return flown(STORM, LOW, [6000.0], dynamics)[0, :3]


def test_a_file_flies_as_the_shipped_field_and_a_preset_takes_the_degree_that_it_has(tmp_path):
    assert (end(read(tmp_path, SMALL, preset="high")) == end({"preset": "high", "degree": 12})).all()
    assert len(read(tmp_path, SMALL, degree=4)["gravity"]["c"]) == 5


def test_another_radius_and_tide_system_against_satkit(tmp_path):
    text = (DATA / "JGM3.gfc").read_text()
    field = read(tmp_path, text, degree=8)["gravity"]
    assert field["tide_system"] == "zero_tide"  # which only its C20 shows
    wider = {name: [[value / 1.001 / 1.002**n for value in row] for n, row in enumerate(field[name])] for name in "cs"}
    field |= wider | {"gm_m3ps2": 1.001 * field["gm_m3ps2"], "radius_m": 1.002 * field["radius_m"]}
    expected = peer.fly(STORM, LOW, [], [6000.0], degree=8, tides=True)[0, :3]
    assert np.linalg.norm(end({"gravity": field, "degree": 8, "tides": True}) - expected) < 0.02


def test_degree_120_against_a_sum_of_legendre_functions():

    n, m = np.indices((121, 121))
    c, s = shipped_field("egm2008").coefficients.transpose(2, 0, 1) * (n > 70)

    def potential(x):
        r = np.linalg.norm(x)
        east = math.atan2(x[1], x[0])
        legendre = (
            assoc_legendre_p_all(120, 120, x[2] / r, norm=True)[0][:, :121] * (-1.0) ** m * np.sqrt(2 + 2 * (m > 0))
        )
        return (
            MU_EARTH / r * ((GRAVITY_RADIUS / r) ** n * legendre * (c * np.cos(m * east) + s * np.sin(m * east))).sum()
        )

    models = [propagator({"gravity": "egm2008", "degree": degree}) for degree in (120, 70)]
    full, cut = (model.fly(LOW[None], [Spacecraft()], 0.0, 1.0).nodes[1, 6:, 0] for model in models)
    axes = earth_axes(models[0].epoch)
    expected = [
        (potential(axes @ (LOW[:3] + step)) - potential(axes @ (LOW[:3] - step))) / 20 for step in 10 * np.eye(3)
    ]
    assert full - cut == pytest.approx(expected, rel=1e-4, abs=1e-13)


@pytest.mark.parametrize(
    ("more", "rows", "c20"),
    [
        ("norm unnormalized", f"gfc 2 0 {-4.8e-4 * 5**0.5} 0", -4.8e-4),
        ("", "gfct 2 0 -4.8e-4 0 0 0 20000101\ntrnd 2 0 1e-9 0 0 0\nacos 2 0 1e-7 0 0 0 8.0", -4.8e-4 + 4e-9 - 1e-7),
        (
            "format icgem2.0",
            "gfct 2 0 -4.7e-4 0 0 0 19900101.0000 20020101.0000\ngfct 2 0 -4.8e-4 0 0 0 20020101.0000 20100101.0000\n"
            "asin 2 0 1e-7 0 0 0 20020101.0000 20100101.0000 8.0",
            -4.8e-4 + 1e-7,
        ),
    ],
    ids=["unnormalised", "version 1", "version 2"],
)
def test_other_forms_of_coefficient(tmp_path, more, rows, c20):
    (tmp_path / "f.gfc").write_text(HEAD.format(more) + rows)
    assert read_gravity(tmp_path / "f.gfc", date(2004, 1, 1), 70)["c"] == [
        [1],
        [0, 0],
        [pytest.approx(c20, 1e-9), 0, 0],
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SMALL.replace("0.957161207093473e-06", "0.95x"), "line 21: C: '0.95x' is not a number"),
        (SMALL.replace("0.957161207093473e-06", "0.957"), "line 21: 0.957 and 0 are too large"),
        (SMALL.replace("gfc 3 0", "gfc 3 4"), "line 21: degree 3 and order 4 are not within"),
        (SMALL.replace("gfc 3 0", "gfc 2 0"), "line 21: degree 2 and order 0 are on line 18 too"),
        (SMALL.replace("gfc 3 0", "# 3 0"), "line 105: the file ends without degree 3 and order 0"),
        (SMALL[: SMALL.index("gfc 9 0")], "line 59: the file is cut short of its max_degree, 12"),
        (SMALL[:-30], "line 105: the row is cut short"),
        (
            SMALL.replace("0.3986004415E+15", "4.9028E+12"),
            "line 8: earth_gravity_constant: 4.9028E.12 is not the Earth",
        ),
        (SMALL.replace("0.63781363E+07", "6378.1363"), "line 9: radius: 6378.1363 is not the Earth's radius in metres"),
        (SMALL.replace("radius", "size"), "line 16: radius: the header ends without it"),
        (SMALL.replace("tide_free", "windy"), "line 13: tide_system: 'windy' is none of"),
        ("hello", "line 1: ends with no end_of_head"),
    ],
    ids=range(12),
)
def test_a_bad_field_is_refused_by_name_line_and_cause(tmp_path, text, words):
    with pytest.raises(FileError, match=rf"dynamics.gravity.file: .*given.dat: {words}"):
        read(tmp_path, text)


def test_a_degree_beyond_the_file_is_refused(tmp_path):
    with pytest.raises(FileError, match="line 10: max_degree: the field ends at 12, but `dynamics` asks for 20"):
        read(tmp_path, SMALL, degree=20)


def may_2024():
    return [line for line in FINALS.read_text().splitlines() if line.startswith("24 5")]


def test_the_forms_of_earth_orientation_agree(tmp_path):
    header, *rows = (DATA / "EOP-All.csv").read_text().splitlines()
    rows = [row for row in rows if row.startswith("2024-05")]
    c04 = [line for line in Path(astropy_iers_data.IERS_B_FILE).read_text().splitlines() if line.startswith("2024   5")]
    spaced = ["BEGIN OBSERVED", *(row[:-2].replace(",", " ").replace("-", " ", 2) for row in rows), "END OBSERVED"]
    found = []
    for lines in (may_2024(), [header, *rows], c04, spaced):
        (tmp_path / "eop").write_text("\n".join(lines))
        found.append([row.values for row in read_orientation(tmp_path / "eop")])
    assert found[0][9][:3] == pytest.approx([-0.0214, 0.0130, 0.4187], abs=2e-4)
    assert np.ptp(found, axis=0).max() < 5e-4 and len(found[0]) == 31


def test_newer_rows_replace_the_installed_ones_in_the_service_and_in_files(tmp_path):
    later = [f"{line[:58]}{float(line[58:68]) + 0.5:10.7f}{line[68:]}" for line in may_2024()]
    later += ["24 6 1 60462.00" + " " * 170, "24 6 2 60463.00"]  # a table's last rows have only their dates
    request = {"epoch": STORM, "modules": [module(LOW)], "times_s": [0.0], "output_frame": "ITRF"}
    usual, turned = (
        propagated(request | {"dynamics": dynamics}).modules[0].states[0]
        for dynamics in ({}, read(tmp_path, "\n".join(later), "earth_orientation"))
    )
    angles = [math.atan2(state.position_m[1], state.position_m[0]) for state in (usual, turned)]
    assert angles[0] - angles[1] == pytest.approx(0.5 * 7.292115e-5, rel=1e-4)

    cells = ",".join(map(str, turned.position_m + turned.velocity_mps))
    (tmp_path / "state.csv").write_text(f"time,x_m,y_m,z_m,vx_mps,vy_mps,vz_mps\n{STORM},{cells}\n")
    request |= {"modules": [{"name": "a", "state": {"file": "state.csv", "frame": "ITRF"}}], "output_frame": "GCRF"}
    request["dynamics"] = BARE | {"earth_orientation": {"file": "given.dat"}}
    assert propagated(with_files_read(request, tmp_path)).modules[0].states[0].position_m == pytest.approx(
        LOW[:3], abs=1e-3
    )


def test_newer_rows_extend_the_table():
    days = [{"date": f"2040-01-0{k}", "ut1_minus_utc_s": 0.1, "x_arcsec": 0.1, "y_arcsec": 0.3} for k in (1, 2, 3)]
    request = {
        "epoch": "2040-01-02",
        "modules": [module(LOW)],
        "dynamics": BARE | {"earth_orientation": {"days": days}},
    }
    assert not propagated(request | {"times_s": [600.0]}).warnings
    assert "Earth orientation" in propagated(request | {"times_s": [-2e5]}).warnings[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda line: line[:40], "line 3: the row is cut short"),
        (lambda line: f"{line[:58]} 7.0000000{line[68:]}", "line 3: UT1-UTC: 7.0000000 is beyond ±1"),
        (lambda line: f"{line[:97]} -108.123{line[106:]}", "line 3: DX: -108.123 is beyond ±30; finals2000A is needed"),
        (lambda line: f"{line[:18]}   oops  {line[27:]}", "line 3: X: 'oops' is not a number"),
    ],
)
def test_a_bad_orientation_table_is_refused(tmp_path, change, words):
    lines = may_2024()
    lines[2] = change(lines[2])
    with pytest.raises(FileError, match=rf"dynamics.earth_orientation.file: .*given.dat: {words}"):
        read(tmp_path, "\n".join(lines), "earth_orientation")
