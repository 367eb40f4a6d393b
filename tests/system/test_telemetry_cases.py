"""Each file of `tests/data/telemetry`, through the command that a user would give. Positions are GCRF, in km."""

import json

import astropy_iers_data
import pytest

from ground import FileError
from ground.files.requests import read_request
from ground.files.sky.orientation import read_orientation
from tests.cases import ROOT
from tests.processes import console

CASES = ROOT / "tests/data/telemetry"
MIDDLE, AT_MIDDLE = "2025-06-10T08:45:15Z", (273.507, -1394.323, -6782.944)
AT_END = (-1290.958, 2181.074, 6408.710)
FIXED = "--frame", "ITRF"


def run(command, name, *more):
    done = console(command, CASES / name, "--json", *more)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


def in_km(state):
    return [own / 1000 for own in state["position_m"]]


@pytest.mark.parametrize(
    ("name", "options", "at", "right", "within_m", "left_out"),
    [
        ("bestxyz/bestxyz.log", (), MIDDLE, AT_MIDDLE, 10, 4),
        ("burst-fixes/Aburst.csv", (), "2025-06-10T08:12:30Z", (4284.382, -2798.348, 4629.640), 10, 0),
        ("close-epochs-lagrange/close.oem", (), "2025-06-10T08:19:30Z", (5247.828, -4074.908, 1899.410), 1, 0),
        ("close-epochs/gap0.1.oem", (), "2025-06-10T08:19:30Z", (5247.828, -4074.908, 1899.410), 1, 0),
        ("deployer/deployer.txt", (), "2025-06-10T08:00:00Z", (578.148, 689.011, 6831.917), 5, 0),
        ("ecef-headings/ecefhead.csv", (), MIDDLE, AT_MIDDLE, 10, 0),
        ("frozen-rows-state/stale.csv", FIXED, MIDDLE, AT_MIDDLE, 10, 4),
        ("gps-week/week.csv", FIXED, MIDDLE, AT_MIDDLE, 10, 0),
        ("nmea/nmea.log", (), MIDDLE, AT_MIDDLE, 10, 0),
        ("reboost-steps/reboost.oem", (), "2024-11-14T23:50:00.3Z", (772.453, -6065.75, -2963.715), 1, 0),
        ("units-in-cells/cellunits.csv", FIXED, MIDDLE, AT_MIDDLE, 10, 0),
        ("unix-time/unix.csv", FIXED, MIDDLE, AT_MIDDLE, 10, 0),
        ("yamcs/yamcs.csv", FIXED, MIDDLE, AT_MIDDLE, 10, 0),
        ("zero-rows-state/zeros.csv", FIXED, "2024-11-15T00:05:15Z", (4619.716, -4426.384, 2277.075), 10, 8),
        ("zone-heading/localhead.csv", FIXED, MIDDLE, AT_MIDDLE, 10, 0),
    ],
    ids=lambda own: own.partition("/")[0] if isinstance(own, str) and "/" in own else "",
)
def test_a_state(name, options, at, right, within_m, left_out):
    shown, _ = run("show", name, "--at", at, *options)
    assert in_km(shown["objects"][0]) == pytest.approx(right, abs=within_m / 1000)
    assert [(own["rows"] - own["used"]) for own in shown.get("readings", [])] in ([], [left_out])


@pytest.mark.parametrize(
    ("name", "right", "told"),
    [
        ("bad-date-row/boot1980.yaml", AT_END, "1 of 182 rows left out: zeros (line 2)"),
        ("blank-rows/blank.yaml", AT_END, "blank or NaN (4 rows, lines 90-93)"),
        ("frame-ignored/eceftitle.yaml", AT_END, ""),
        ("frozen-fixes/staleend.yaml", AT_END, "flagged as no fix (16 rows, lines 167-182)"),
        ("gps-time-ignored/gpstitle.yaml", (-4372.976, 4922.406, -1718.221), ""),
        ("zero-rows/zeros.yaml", AT_END, "4 of 181 rows left out"),
    ],
    ids=lambda own: own.partition("/")[0] if isinstance(own, str) and "/" in own else "",
)
def test_an_orbit(others, name, right, told):
    reply, notes = run("navigate", name, "--connect", others["navigation"])
    assert in_km(reply["modules"][0]["states"][-1]) == pytest.approx(right, abs=0.01) and reply["feasible"]
    assert told in " ".join(notes.split())


@pytest.mark.parametrize(
    ("name", "called"),
    [
        ("tle-bulletin/amsat.tle", "XO-99"),
        ("tle-no-checksum/nock.tle", "DEMO 1"),
        ("tle-satnogs-json/satnogs.json", "DEMO"),
        ("tle-spaces/nbsp.tle", "00711"),
    ],
)
def test_an_element_set(name, called):
    (own,) = run("show", name)[0]["objects"]
    assert (own["name"], own["epoch"]) == (called, "2025-06-10T06:00:00Z")
    assert in_km(own) == pytest.approx([-1315.900, -1558.695, -6669.697], abs=0.002)


def test_an_element_set_that_is_quoted_or_cut(tmp_path):
    lines = (CASES / "tle-no-checksum/nock.tle").read_text().splitlines()[1:]
    (path := tmp_path / "a.txt").write_text("".join(f"> {line}\n" for line in ["Here they are:", *lines]))
    assert run("show", path)[0]["objects"][0]["name"] == "00711"
    path.write_text("\n".join([*lines, "B", *(line[:30] for line in lines), ""]))
    assert "line 4: in this TLE" in console("show", path).stderr


def test_a_decayed_element_set(service):
    done = console("propagate", CASES / "decayed-tle/decay.yaml", "--connect", service.address)
    assert done.returncode == 2 and "the orbit decays" in done.stderr


def test_a_radius_with_a_unit(others):
    reply, _ = run("screen", "cdm-hbr-unit/hbr3.cdm", "--connect", others["navigation"])
    assert reply["pairs"][0]["pc"] == pytest.approx(0.0004988, rel=1e-3)


def test_the_csv_of_the_iers(tmp_path):
    finals = {row.day: row.values for row in read_orientation(ROOT / astropy_iers_data.IERS_A_FILE)}
    rows = read_orientation(path := CASES / "iers-csv/finals.csv")
    assert len(rows) > 90 and read_request(CASES / "iers-csv/eop_csv.yaml")["dynamics"]["earth_orientation"]
    for row in rows:
        assert row.values[:5] == pytest.approx(finals[row.day][:5], abs=1e-5) and row.values[5] == 1e-4
    c04 = "\n60301;2023;12;23;;0.160086;0;0.200806;0;;;;;;0.0087535;0;0.0001;0;;;;;;0.000309;0;-0.000098;0\n"
    (tmp_path / "c04.csv").write_text(path.read_text().partition("\n")[0] + c04)
    assert read_orientation(tmp_path / "c04.csv")[0].values == pytest.approx(rows[0].values)


def test_a_mesh_in_millimetres(others):
    done = console("inspect", CASES / "mesh-mm/oneu.yaml", "--time-limit", 1, "--connect", others["swarm"])
    assert "Size: 100 by 100 by 113.5 m" in done.stdout and "give `unit: mm`" in " ".join(done.stderr.split())


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"object_hull": {"mass_kg": 1.3}}, "a mass of 1.3 kg"),
        ({"object_hull": {"area_m2": 0.015}}, "an area of 0.015 m²"),
        ({"points": [{"position_m": [0.05, 0, 0], "normal": [1, 0, 0]}]}, "`points` that reach 0.05 m"),
        ({"max_range_m": 50}, "`max_range_m` of 50"),
        ({"inspectors": [{"name": "s", "position_rtn_m": [0, -20, 0]}]}, "an inspector 20 m"),
    ],
)
def test_a_size_that_the_request_contradicts(more, cause):
    with pytest.raises(FileError, match=f"113.5 m, read in m, which does not go with.*{cause}"):
        read_request(CASES / "mesh-mm/oneu.yaml", more)
    mesh = read_request(CASES / "mesh-mm/oneu.yaml", more | {"mesh": {"file": "cube1u.stl", "unit": "mm"}})["mesh"]
    assert max(z for *_, z in mesh["vertices_m"]) == pytest.approx(0.1135 / 2)


def test_a_covariance_row_before_its_epoch():
    done = console("show", CASES / "oem-row-before-epoch/before.oem")
    assert done.returncode == 2 and "line 40: a covariance should begin with its EPOCH" in done.stderr


def test_an_epoch_line_with_no_space():
    series = {own["name"]: own for own in run("show", "rinex-epoch-space/nospace.rnx")[0]["measurements"]}
    assert [series["G09"][key] for key in ("count", "start", "last")] == [5, "2010-07-27T01:59:45Z", 24170520.324]
