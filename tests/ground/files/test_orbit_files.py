"""States from files. Values are checked against ccsds-ndm-py, satkit, the sgp4 library and closed forms."""

import csv
import json
import math
import re

import ccsds_ndm
import numpy as np
import pytest
import satkit
from sgp4 import omm as sgp4_omm
from sgp4.api import Satrec

from astro.time_frames.time import Epoch
from ground import FileError, read_request
from ground.files.requests import with_files_read
from ground.files.tables.layout import Layout
from ground.files.times import in_system
from ground.presentation import file_summaries
from tests import peer
from tests.avoiding import axes
from tests.cases import BARE, ROOT
from tests.confirm import vector_of
from tests.navigating import estimated, screened
from tests.planning import planned, propagated

EPOCH = "2024-03-01T00:00:00Z"
STATE = np.array([5e6, 3e6, 3.5e6, -4500, 5800, 1900.0])
GRACE = {"columns": ["date", "time", "x_km", "y_km", "z_km", "vx_dmps", "vy_dmps", "vz_dmps"], "time_system": "GPS"}


def shown(path, **more):
    return file_summaries.contents(path, Layout(), **more)


def opm(folder, *more, frame="GCRF", system="UTC", epoch=EPOCH, state=STATE):
    names = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
    lines = ["CCSDS_OPM_VERS = 2.0", "OBJECT_NAME = a", "CENTER_NAME = EARTH", f"REF_FRAME = {frame}"]
    lines += [f"TIME_SYSTEM = {system}", f"EPOCH = {epoch}"]
    lines += [f"{name} = {value / 1000!r}" for name, value in zip(names, state.tolist(), strict=True)]
    (folder / "a.opm").write_text("\n".join([*lines, *more]))
    return folder / "a.opm"


def maneuver(start, duration_s, frame, dv_mps, spent_kg=0):
    lines = [f"MAN_EPOCH_IGNITION = 2024-03-01T{start}", f"MAN_DURATION = {duration_s}", f"MAN_REF_FRAME = {frame}"]
    return [*lines, f"MAN_DELTA_MASS = {-spent_kg}", *(f"MAN_DV_{k + 1} = {dv / 1000}" for k, dv in enumerate(dv_mps))]


def module_from(path, epoch=EPOCH, entry=None, **module):
    request = {"epoch": epoch, "modules": [{"name": "a", "state": {"file": str(path)} | (entry or {})} | module]}
    request["dynamics"] = BARE
    return with_files_read(request, path.parent)


def flown(request, time_s):
    return vector_of(propagated(request | {"times_s": [time_s]}).modules[0].states[0].model_dump())


def from_frame(frame, epoch, state):
    """By satkit, to about a decimetre. It has no TOD, whose pole is TEME's: only the height and latitude are right."""
    time = peer.instant(epoch)
    position, velocity = state.reshape(2, 3)
    if frame.startswith("ITRF"):
        return np.concatenate(satkit.frametransform.itrf_to_gcrf_state(position, velocity, time))
    turn = satkit.frametransform.qitrf2gcrf(time) * satkit.frametransform.qteme2itrf(time)
    turn = turn if frame in ("TEME", "TOD") else satkit.quaternion()
    return np.concatenate([turn * position, turn * velocity])


def first_values(path, keys):
    text = path.read_text()
    return [re.search(rf"(?:^\s*{key}\s*=|<{key}\b[^>]*>)\s*([^\s<]+)", text, re.MULTILINE)[1] for key in keys]


def expected_state(path, kind):
    """The file's first state in its own frame, by other means than ours."""
    if kind == "OMM":
        keys = ["EPOCH", "MEAN_MOTION", "ECCENTRICITY", "INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER"]
        keys += ["MEAN_ANOMALY", "BSTAR"]
        fields = dict(zip(keys, first_values(path, keys), strict=True)) | {"EPOCH": "2020-01-01T00:00:00.0"}
        fields |= dict.fromkeys(("EPHEMERIS_TYPE", "ELEMENT_SET_NO", "REV_AT_EPOCH", "NORAD_CAT_ID"), "0")
        fields |= {"CLASSIFICATION_TYPE": "U", "OBJECT_ID": "2000-001A", "MEAN_MOTION_DOT": 0, "MEAN_MOTION_DDOT": 0}
        fields["EPOCH"] = str(Epoch.parse(first_values(path, ["EPOCH"])[0]))[:-1]
        satellite = Satrec()
        sgp4_omm.initialize(satellite, fields)
        return 1000 * np.concatenate(satellite.sgp4_tsince(0)[1:])
    if kind == "OEM" and path.suffix != ".xml":
        return 1000 * np.array(re.search(r"^\s*\d{4}-\S+\s(.*)", path.read_text(), re.MULTILINE)[1].split()[:6], float)
    return 1000 * np.array(first_values(path, ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")), float)


def test_every_shared_message_is_read_or_refused_with_its_reason(shared):
    read = 0
    for entry in json.loads((shared / "data/ccsds/index.json").read_text()):
        path = shared / "data/ccsds" / entry["file"]
        system = entry.get("time_system", ["UTC"])[0]
        centre = (entry.get("center_name") or ["EARTH"])[0].upper()
        if centre != "EARTH" or system in ("TOD", "GMST"):
            reason = f"about the Earth.*{centre}" if centre != "EARTH" else f"'{system}' is no absolute time system"
            with pytest.raises(FileError, match=reason):
                shown(path)
            continue
        body = shown(path)
        read += 1
        assert body["format"] == entry["type"] and file_summaries.summary(body).outcome
        for described in body.get("objects", [])[:1]:
            frame = entry["ref_frame"][0]
            frozen = "REF_FRAME_EPOCH" in path.read_text()
            epoch = first_values(path, ["REF_FRAME_EPOCH"])[0] + "Z" if frozen else described["epoch"]
            vector = vector_of(described)
            reference = from_frame(frame, epoch, expected_state(path, entry["type"]))
            if frame == "TOD":
                pole = from_frame(frame, epoch, np.array([0, 0, 1.0, 0, 0, 0]))[:3]
                assert vector[:3] @ pole == pytest.approx(reference[:3] @ pole, abs=15), path
            # Frame bias is 1e-7 of the radius, and the equinoxes of TOD and TEME differ by under 1e-4.
            error = np.abs(vector - reference).reshape(2, 3).max(axis=1) / np.linalg.norm(vector.reshape(2, 3), axis=1)
            assert error.max() < (1e-4 if frame == "TOD" else 5e-7), path
            assert len(described.get("maneuvers", [])) == entry.get("maneuvers", 0)
            assert "covariance" in described or not entry.get("has_covariance")
        if entry["type"] == "TDM":
            pattern = "<observation>" if entry["encoding"] == "xml" else r"^\s*\w+\s*=\s*\d{4}-\S+\s+\S+\s*$"
            count = len(re.findall(pattern, path.read_text(), re.MULTILINE))
            assert sum(batch["count"] for batch in body["measurements"]) == count, path
    assert read == 71


def test_attitudes(shared):
    folder = shared / "data/ccsds/aem"
    kvn, xml = (shown(folder / f"orekit_AEMExample03.{ending}")["attitudes"] for ending in ("aem", "xml"))
    assert kvn == xml and kvn[0]["first"] == [268.62511, 68.448486, 159.69509, -109.96528] and kvn[0]["records"] == 8
    (attitude,) = shown(folder / "orekit_AEMExample13.xml")["attitudes"]
    assert attitude["first"] == pytest.approx([-0.402157, 0.581628, 0.511111, 0.488615], abs=1e-6)
    assert (attitude["start"], attitude["from_frame"]) == ("2021-04-15T13:30:43Z", "IMU_FRAME_1")
    assert shown(folder / "orekit_AEMExample11.xml")["attitudes"][0]["first"] == [45, 0.9, 15]


def test_the_other_shared_files(shared):
    data = shared / "data"
    for group in json.loads((data / "tle/index.json").read_text())["groups"]:
        objects = shown(data / "tle" / group["file"], at=Epoch.parse(group["reference_epoch_utc"]))["objects"]
        assert [described["name"] for described in objects] == group["satellites"]
        reference = satkit.sgp4(satkit.TLE.from_lines(objects[0]["tle"]), peer.instant(objects[0]["epoch"]))
        assert vector_of(objects[0]) == pytest.approx(
            from_frame("TEME", objects[0]["epoch"], np.ravel(reference)), abs=50
        )
    for path in data.glob("cdm_*/*.cdm"):
        body = shown(path)
        assert body["miss_distance_m"] == pytest.approx(float(first_values(path, ["MISS_DISTANCE"])[0]), abs=1)
    for name in "CD":  # the same orbit in both frames, in Terrestrial Time
        paths = [data / f"grace_fo_2021/GRACE-{name}_59412_orbit_{frame}.orb" for frame in ("crf", "trf")]
        inertial, fixed = (shown(path, at=Epoch.parse("2021-07-17T01:00:03"))["objects"][0] for path in paths)
        assert inertial["start"] == "2021-07-16T23:59:42Z"
        assert (np.abs(vector_of(inertial) - vector_of(fixed)) < [0.05] * 3 + [1e-3] * 3).all()
    (gps,) = shown(data / "grace_2010/COD15942.EPH", wanted="g01")["objects"]
    reference = from_frame(
        "ITRF", "2010-07-26T23:59:45Z", np.array([5221183.485, 15209162.987, -21232020.063, 0, 0, 0])
    )
    assert gps["position_m"] == pytest.approx(reference[:3], abs=0.5) and gps["e"] < 0.02
    assert shown(data / "grace_2010/GRCB2080.10O")["measurements"][0]["type"] == "code_m"


def test_graces_tables_as_states_and_measurements(shared):
    folder = shared / "data/grace_2010"
    epoch = "2010-07-26T23:59:45Z"
    with pytest.raises(FileError, match="give its `columns`"):
        shown(folder / "grcb_truth.csv")
    state = module_from(folder / "grcb_truth.csv", epoch, GRACE | {"frame": "ITRF"})["modules"][0]["state"]["cartesian"]
    given = np.array([1828856.677, 255622.214, 6578281.838, -7312.129371, -669.3183586, 2067.191873])
    assert vector_of(state) == pytest.approx(from_frame("ITRF", epoch, given), abs=0.1)
    entry = {"module": "a", "other": "b", "file": "grc_kb_rng.csv", "columns": ["date", "time", "range_m"]}
    (batch,) = with_files_read({"epoch": epoch, "measurements": [entry | {"time_system": "GPS"}]}, folder)[
        "measurements"
    ]
    assert (batch["crosslink"]["times_s"][:2], batch["crosslink"]["range_m"][0]) == ([0, 10], 227379.1269)


def test_an_ephemeris_as_fixes():
    path = ROOT / "examples/navigation/true-lead.oem"
    first = shown(path)["objects"][0]
    request = {"epoch": first["start"], "modules": [{"name": "a"}], "times_s": [0.0], "smooth": True}
    request["measurements"] = [{"module": "a", "file": str(path), "sigma_m": 0.5}]
    (state,) = estimated(with_files_read(request, ROOT)).modules[0].states
    assert state.position_m == pytest.approx(first["position_m"], abs=2)


@pytest.mark.parametrize(
    ("system", "ahead_s"),
    [
        ("TAI", 37),
        ("GPS", 18),
        ("BDT", 4),
        ("TT", 69.184),
        ("TDB", 69.1854),
        ("TCG", 70.2213),
        ("TCB", 69.1854 + 1.55051977e-8 * 17226 * 86400),
    ],
)
def test_time_systems(system, ahead_s):
    """TCG and TCB have gained 6.969e-10 and 1.5505e-8 in the 17,226 days since 1977. TDB is 1.4 ms ahead of TT."""
    assert Epoch.parse(EPOCH) - in_system(EPOCH, system) == pytest.approx(ahead_s, abs=2e-4)


def test_ut1():
    assert Epoch.parse("2016-06-01") - in_system("2016-06-01", "UT1") == pytest.approx(-0.187, abs=2e-3)


def test_omm_in_every_form_gives_the_state_of_its_tle(tmp_path):
    rows = list(csv.DictReader((ROOT / "examples/invented-omm.csv").read_text().splitlines()))
    (tmp_path / "numbers.json").write_text(
        json.dumps([row | {"MEAN_MOTION": 15.15, "DECAY_DATE": None} for row in rows])
    )
    head = "CCSDS_OMM_VERS = 2.0\nREF_FRAME = TEME\nTIME_SYSTEM = UTC\nMEAN_ELEMENT_THEORY = SGP4\n"
    (tmp_path / "many.kvn").write_text("".join(head + "".join(f"{k} = {v}\n" for k, v in row.items()) for row in rows))
    later = "2025-03-03T00:00:00Z"
    expected = flown(module_from(ROOT / "examples/invented.tle", later, {"object": "WINGMAN 1"}), 0)
    for path in (ROOT / "examples/invented-omm.csv", tmp_path / "numbers.json", tmp_path / "many.kvn"):
        for wanted in ("wingman 1", 99902, "2025-999B"):
            assert flown(module_from(path, later, {"object": wanted}), 0) == pytest.approx(expected, abs=1e-3)
    (tmp_path / "xp.json").write_text(json.dumps(rows[0] | {"EPHEMERIS_TYPE": 4}))
    with pytest.raises(FileError, match=r"entry 1: .*not SGP4-XP"):
        module_from(tmp_path / "xp.json")


def test_of_an_objects_history_the_nearest_is_taken(tmp_path):
    row = next(csv.DictReader((ROOT / "examples/invented-omm.csv").read_text().splitlines()))
    (tmp_path / "h.json").write_text(json.dumps([row | {"EPOCH": f"2025-03-0{day}T00:00:00"} for day in (1, 5, 9)]))
    assert module_from(tmp_path / "h.json", "2025-03-06")["modules"][0]["state"]["omm"]["epoch"].startswith(
        "2025-03-05"
    )


@pytest.mark.parametrize("frame", ["RTN", "QSW", "TNW", "GCRF"])
def test_impulses_in_each_frame(tmp_path, frame):
    dvs = np.array([[3.0, -20, 7], [11, 2, -5]])
    path = opm(tmp_path, *maneuver("00:10:00", 0, frame, dvs[0]), *maneuver("00:40:00", 0, frame, dvs[1]))
    burns = []
    for start_s, dv in zip((600.0, 2400.0), dvs, strict=True):
        state = peer.fly(EPOCH, STATE, burns, [start_s])[0]
        along = state[3:] / np.linalg.norm(state[3:])
        normal = axes(state)[2]
        turn = {"GCRF": np.eye(3), "TNW": np.array([along, np.cross(normal, along), normal])}.get(frame, axes(state))
        burns.append({"start_s": start_s, "duration_s": 0, "dv_mps": dv @ turn})
    expected = peer.fly(EPOCH, STATE, burns, [5000])[0]
    assert flown(module_from(path), 5000) == pytest.approx(expected, abs=0.05)
    assert flown(module_from(path, "2024-03-01T00:20:00"), 3800) == pytest.approx(expected, abs=0.05)
    request = {"epoch": EPOCH, "window": {"end_s": 5000}, "modules": [{"target": {"file": str(path)}}]}
    target = with_files_read(request | {"dynamics": BARE}, tmp_path)["modules"][0]["target"]["cartesian"]
    assert vector_of(target) == pytest.approx(expected, abs=0.05)
    with pytest.raises(FileError, match="can only coast"):
        with_files_read({"epoch": EPOCH, "object": {"file": str(path)}}, tmp_path)


def test_a_long_burn_turns_with_its_frame_and_uses_its_mass(tmp_path):
    craft = ["MASS = 200", "DRAG_AREA = 2", "DRAG_COEFF = 2.5", "SOLAR_RAD_AREA = 4", "SOLAR_RAD_COEFF = 1.2"]
    path = opm(tmp_path, *craft, *maneuver("00:01:00", 900, "RTN", [0, 30, 0], spent_kg=2))
    (module,) = module_from(path)["modules"]
    isp_s = 30 / math.log(200 / 198) / 9.80665
    assert [module[name] for name in ("mass_kg", "area_m2", "cd", "cr")] == [200, 2, 2.5, 2.4]
    assert module["propulsion"]["isp_s"] == pytest.approx(isp_s)
    start = peer.instant(EPOCH, 60)
    end = peer.instant(EPOCH, 960)
    push = satkit.thrust.constant([0, 30 / 900, 0], start, end, satkit.frame.RTN)
    lit = peer.fly(EPOCH, STATE, [], [60])[0]
    properties = satkit.satproperties(thrusts=[push])
    expected = satkit.propagate(lit, start, end, propsettings=peer.settings(), satproperties=properties).state
    assert flown(module_from(path, propulsion={"isp_s": 1e9}), 960) == pytest.approx(expected, abs=0.2)
    assert module_from(path, "2024-03-01T01:00:00")["modules"][0]["mass_kg"] == pytest.approx(198)
    assert module_from(path, mass_kg=50, burns=[])["modules"][0].items() >= {"mass_kg": 50, "burns": []}.items()


def triangle(frame, diagonal):
    names = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
    cells = [f"C{a}_{b} = {diagonal[i] * (a == b)}" for i, a in enumerate(names) for b in names[: i + 1]]
    return [f"COV_REF_FRAME = {frame}", *cells]


def test_covariances_in_their_frames_and_units(tmp_path):
    circular = np.array([7e6, 0, 0, 0, 0, 7546.0])
    variances = [1e-6, 4e-6, 9e-6, 1e-12, 1e-12, 1e-12]
    for frame, expected in (("RTN", [1, 9, 4]), ("TNW", [4, 9, 1]), ("GCRF", [1, 4, 9])):
        module = module_from(opm(tmp_path, *triangle(frame, variances), state=circular))["modules"][0]
        assert np.diag(module["state"]["cartesian"]["covariance"]) == pytest.approx([*expected, 1e-6, 1e-6, 1e-6])
    fixed = shown(opm(tmp_path, *triangle("ITRF2014", [1e-6, 1e-6, 0, 0, 0, 0])))["objects"][0]["covariance"]
    assert np.trace(np.array(fixed)[3:, 3:]) == pytest.approx(2 * 7.292115e-5**2, rel=1e-4)
    sigma = {"position_m": [1, 1, 1], "velocity_mps": [0, 0, 0]}
    assert "covariance" not in module_from(tmp_path / "a.opm", sigma_rtn=sigma)["modules"][0]["state"]["cartesian"]


def test_a_covariance_from_any_format_reaches_screening(shared):
    folder = shared / "data/ccsds"
    epoch = "2008-09-20T12:25:40.104192"
    reference = ccsds_ndm.from_file(str(folder / "oem/beyond_oem_cov.xml")).segments[0].data.covariance_matrix[0]
    found = []
    for name in ("omm/beyond_omm_cov.xml", "oem/beyond_oem_cov.oem", "oem/beyond_oem_cov.xml"):
        covariance = shown(folder / name)["objects"][0]["covariance"]
        assert np.trace(np.array(covariance)[:3, :3]) == pytest.approx(
            1e6 * (reference.cx_x + reference.cy_y + reference.cz_z)
        )
        request = module_from(folder / name, epoch)
        request["modules"].append({"name": "b", "state": {"roe": {"ae_m": 100, "zmax_m": 30}}, "radius_m": 50})
        found.append(screened(request | {"reference": {"module": "a"}, "window": {"start_s": 0, "end_s": 3000}}).pc)
    assert found[0] > 0.01 and found == pytest.approx([found[0]] * 3, rel=0.01)
    between = shown(folder / "oem/beyond_oem_cov.oem", at=Epoch.parse(epoch) + 60)["objects"][0]["covariance"]
    assert np.trace(between) == pytest.approx(np.trace(covariance))


def test_interpolation_against_the_same_orbit_at_a_finer_step(shared):
    fine, coarse = (shared / f"data/ccsds/oem/oemlib_LEO_{step}s.oem" for step in (10, 60))
    at = Epoch.parse(shown(fine)["objects"][0]["start"]) + 1830
    states = [vector_of(module_from(path, str(at))["modules"][0]["state"]["cartesian"]) for path in (fine, coarse)]
    assert states[0] == pytest.approx(states[1], abs=0.05)
    with pytest.raises(FileError, match="the nearest is at"):
        shown(fine, at=at + 1e6)


def test_a_plan_from_an_opm_a_cdm_and_a_table(tmp_path):
    (tmp_path / "t.csv").write_text(f"name,epoch,x,y,z,vx,vy,vz\nb,{EPOCH},5000.5,3000,3499.3,-4.5,5.8,1.9\n")
    (tmp_path / "r.yaml").write_text(
        "epoch: 1 March 2024\nreference: {file: a.opm}\nwindow: {start_s: 0, end_s: 9000}\n"
        "constraints: {min_distance_m: 10}\ndynamics: {preset: gravity_only}\n"
        "modules: [{name: b, state: {file: t.csv, frame: GCRF}, maneuver: ingress, target: {file: a.opm}}]"
    )
    opm(tmp_path)
    (plan,) = planned(read_request(tmp_path / "r.yaml")).modules
    assert plan.initial.position_m == pytest.approx([5000500, 3000000, 3499300]) and plan.miss_m < 1
    assert plan.target.position_m == pytest.approx(peer.fly(EPOCH, STATE, [], [9000])[0, :3], abs=0.1)
    (described,) = shown(ROOT / "examples/navigation/conjunction.cdm", wanted="OBJECT2")["objects"]
    assert described["sigma_rtn_m"] == pytest.approx([45, 900, 30])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["X = 1"], "line 13: X: the keyword is repeated"),
        (["MASS = 3 [lb]"], "MASS: the unit should be kg"),
        (["CX_X = 1"], "has no CY_X"),
        (maneuver("00:10:00", 0, "RTN", [1, 2, 3])[:-1], "the maneuver at line 13 has no MAN_DV_3"),
        (maneuver("00:10:00", 0, "SC_BODY_1", [1, 2, 3]), "SC_BODY_1 is not one of"),
        ([*maneuver("00:10:00", 0, "RTN", [1, 2])[:-1], "MAN_DV_2 = 1 [ft/s]", "MAN_DV_3 = 0"], "not 'ft/s'"),
        (["x" * 3000], "line 13: is over 2000 characters"),
    ],
)
def test_a_bad_opm(tmp_path, lines, message):
    with pytest.raises(FileError, match=rf"modules\[0\].state.file: .*a\.opm: .*{message}"):
        module_from(opm(tmp_path, *lines))


def test_damaged_files_never_raise_anything_else(shared, tmp_path):
    random = np.random.default_rng(0)
    data = shared / "data"
    paths = [path for path in sorted((data / "ccsds").glob("*/*")) if path.stat().st_size < 4000]
    refused = 0
    for path in [*paths, ROOT / "examples/invented-omm.csv", data / "tle/starling_20231119.tle"] * 4:
        words = re.split(r"(\s+|[<>,])", path.read_text())
        for place in random.integers(len(words), size=2):
            words[place] = str(random.choice(["", "0", "-1", "1e300", "NaN", "=", "\n", "x", words[place][:-1]]))
        (tmp_path / "f").write_text("".join(words))
        try:
            json.dumps(shown(tmp_path / "f"), allow_nan=False)
            module_from(tmp_path / "f", "2008-09-20T13:00:00")
        except FileError as error:
            refused += 1
            assert str(tmp_path / "f") in str(error)
    assert refused > len(paths)
