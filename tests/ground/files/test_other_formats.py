"""Modified ITC, STK's ephemerides, and the reports of STK and GMAT. The samples hold one circular orbit."""

import json
import re

import numpy as np
import pytest

from astro.time_frames.time import Epoch
from ground import FileError
from ground.files.kinds import format_of, orbits_in
from ground.files.tables.layout import Layout
from ground.presentation.file_summaries import contents
from ground.products.ephemerides import ephemeris_file
from tests.cases import ROOT
from tests.confirm import vector_of

SAMPLES = ROOT / "tests/data/files"
AT = Epoch.parse("2025-01-01T00:05:30Z")
ITC = "MEME_99001_DEMO_0010000_Operational_1_UNCLASSIFIED.txt"
TEXTS = {
    name: (SAMPLES / name).read_text() for name in (ITC, "demo.e", "gmat-report.txt", "stk-report.csv", "meme.oem")
}
EME2000_M = np.array([6449131.317, 1471982.980, 1962643.973])
# The frame bias of the IERS Conventions (2010), in milliarcseconds about each axis.
GCRF_M = EME2000_M + np.cross(np.radians(np.array([6.8192, -16.617, -14.6]) / 3.6e6), EME2000_M)


def shown(folder, name, text=None, encoding="utf-8", at=AT, **layout):
    (folder / name).write_bytes((TEXTS[name] if text is None else text).encode(encoding))
    return contents(folder / name, Layout(**layout), at=at)["objects"]


def orbit_in(path):
    (orbit,) = orbits_in(path, format_of(path), Layout())
    return orbit


@pytest.mark.parametrize("name", [*TEXTS, "demo.oem.gz", "demo.zip"])
def test_each_sample(name):
    (described,) = contents(SAMPLES / name, Layout(), at=AT)["objects"]
    assert described["position_m"] == pytest.approx(EME2000_M if name == "stk-report.csv" else GCRF_M, abs=2e-3)
    if name == ITC:
        assert (described["name"], described["ids"], described["sigma_rtn_m"]) == (
            "DEMO",
            ["99001"],
            pytest.approx([1, 10, 2]),
        )


@pytest.mark.parametrize("name", TEXTS)
def test_as_people_save_them(tmp_path, name):
    text = TEXTS[name]
    clean = shown(tmp_path, name)
    forms = [text.replace("\n", "\r\n"), text.replace("\n", "  \r\r"), "\n\n" + text, text.rstrip()]
    forms += [re.sub(r"(?<=\d) +(?=-?\d+\.\d{6})|(?<=\w) {3}(?=S)", "\t", text)]
    if name in (ITC, "demo.e"):
        forms += [
            re.sub(r"(?m)^[-\d].*", lambda row, marks=marks: row[0].translate(marks), text)
            for marks in ({32: ","}, {32: ";", 46: ","})
        ]
    for form in forms:
        assert shown(tmp_path, name, form, "utf-16") == clean


@pytest.mark.parametrize("name", [ITC, "demo.e", "gmat-report.txt", "stk-report.csv"])
def test_one_that_is_cut_inside_a_number(tmp_path, name):
    end = len(TEXTS[name].replace("END Ephemeris", "").rstrip())
    for size in (end - 1, end - 4, end - 40):
        with pytest.raises(FileError, match=r"cut short|is empty"):
            shown(tmp_path, name, TEXTS[name][:size])


def test_the_frames_of_a_modified_itc_file(tmp_path):
    (described,) = shown(tmp_path, "plain.txt", "a\nb\nc\nEME2000\n" + TEXTS[ITC].split("UVW\n")[1], at=AT + -30)
    assert np.diag(described["covariance"])[:3] == pytest.approx([1, 100, 4]) and described["name"] == "plain"
    assert abs(shown(tmp_path, ITC.replace("MEME", "TEME"), TEXTS[ITC])[0]["position_m"][0] - GCRF_M[0]) > 1000
    with pytest.raises(FileError, match="frame of its states, and LUNAR is not"):
        shown(tmp_path, ITC.replace("MEME", "LUNAR"), TEXTS[ITC])
    with pytest.raises(FileError, match="ephemeris_stop is 2025-01-01 00:11:00"):
        shown(tmp_path, ITC, TEXTS[ITC][: TEXTS[ITC].index("2025001001000")])


def stk(rows=lambda time_s, state: [time_s, *state], head="", table="EphemerisTimePosVel", tail=""):
    old = [[float(cell) for cell in line.split()] for line in TEXTS["demo.e"].splitlines() if line[:1].isdigit()]
    lines = "\n".join(" ".join(map(str, rows(row[0], np.array(row[1:])))) for row in old)
    return f"{TEXTS['demo.e'].split('EphemerisTimePosVel')[0]}{head}\n{table}\n{lines}\n{tail}\nEND Ephemeris\n"


@pytest.mark.parametrize(
    "text",
    [
        stk(lambda t, state: [t, *state / 1000], "distanceunit Kilometers"),
        stk(lambda t, state: [t / 60, *state, 0, 0, 0], "TimeFormat EpMin", "EphemerisTimePosVelAcc"),
        stk(lambda t, state: [f"1 Jan 2025 00:{t / 60:02.0f}:37.000", *state], "TimeFormat TAIG"),
        stk(lambda t, state: [t, *state[:3]], table="EphemerisTimePos"),
        stk(tail="720 1 2 3 4 5 6").replace("00:00:00.000000", "0: 0: 0.0"),
    ],
    ids=range(5),
)
def test_the_keywords_of_stk(tmp_path, text):
    assert shown(tmp_path, "a.e", text)[0]["position_m"] == pytest.approx(GCRF_M, abs=2e-3)


def test_stks_frames_boundaries_and_covariances(tmp_path):
    for name, told in (("", "ITRF"), ("CoordinateSystem MeanOfDate", "MOD"), ("CoordinateSystem TEMEOfDate", "TEME")):
        (described,) = shown(tmp_path, "a.e", stk().replace("CoordinateSystem J2000", name))
        (same,) = shown(tmp_path, "a.oem", TEXTS["meme.oem"].replace("MEME", told))
        assert vector_of(described) == pytest.approx(vector_of(same), abs=2e-3)
    head = "BEGIN SegmentBoundaryTimes\n0\n300\nEND SegmentBoundaryTimes\nCovarianceFormat UpperTriangular"
    (described,) = shown(tmp_path, "a.e", stk(head=head, tail="CovarianceTimePos\n300 9 1 2 16 3 25"), at=AT + -30)
    assert np.array(described["covariance"])[:3, :3] == pytest.approx(
        np.array([[9, 1, 2], [1, 16, 3], [2, 3, 25]]), abs=1e-4
    )
    assert orbit_in(tmp_path / "a.e").at(AT)[:3] == pytest.approx(GCRF_M, abs=2e-3) and described["segments"] > 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (stk(table="EphemerisLLATimePosVel"), "EphemerisLLATimePosVel: is not supported"),
        (stk().replace("Earth", "Moon"), "CentralBody: Moon is not one of Earth"),
        (stk().replace("J2000", "B1950"), "CoordinateSystem: B1950 is not one of"),
        (stk().replace("J2000", "TrueOfEpoch"), "has no CoordinateSystemEpoch"),
        (stk(head="TimeScale TDB"), "TimeScale: TDB"),
    ],
    ids=range(5),
)
def test_what_stk_may_hold_and_is_not_read(tmp_path, text, message):
    with pytest.raises(FileError, match=message):
        shown(tmp_path, "a.e", text)


@pytest.mark.parametrize("form", ["oem", "itc", "stk"])
def test_what_is_written_holds_the_orbit_and_its_covariance(tmp_path, form):
    name, text = ephemeris_file(orbit_in(SAMPLES / ITC), form, 60, None)
    (described,) = shown(tmp_path, name, text)
    assert described["position_m"] == pytest.approx(GCRF_M, abs=2e-3) and described["sigma_rtn_m"] == pytest.approx(
        [1, 10, 2]
    )
    if form == "itc":
        assert name == "MEME_99001_DEMO_0010000_Operational__UNCLASSIFIED.txt"
        assert text.splitlines()[1:4:2] == TEXTS[ITC].splitlines()[1:4:2]
        numbers, given = (np.array(content.split("UVW")[1].split(), float) for content in (text, TEXTS[ITC]))
        assert numbers == pytest.approx(given, rel=1e-12, abs=1e-15)


def test_a_plans_burns_survive_in_stks_format(tmp_path):
    plan = orbit_in(ROOT / "tests/data/formats/plan-1.oem")
    (tmp_path / "a.e").write_text(ephemeris_file(plan, "stk", 60, None)[1])
    again = orbit_in(tmp_path / "a.e")
    assert len(again.segments) == len(plan.segments) > 1
    for epoch in (segment.start + segment.useable_s[0] + 0.01 for segment in plan.segments):
        assert again.at(epoch) == pytest.approx(plan.at(epoch), abs=1e-3)


def test_gmats_reports(tmp_path):
    head, *rows = TEXTS["gmat-report.txt"].splitlines()
    counted = [f"{30676.5 + (60 * k + 37.0343817) / 86400:.12f}{row[24:]}" for k, row in enumerate(rows)]
    text = "\n".join([head.replace("UTCGregorian", "A1ModJulian"), *counted, ""])
    assert shown(tmp_path, "a.txt", text)[0]["position_m"] == pytest.approx(GCRF_M, abs=0.01)
    pair = [head + head[16:].replace("Sat", "Other").replace("MJ2000Eq", "ICRF"), *(row + row[24:] for row in rows), ""]
    found = {described["name"]: described["position_m"] for described in shown(tmp_path, "a.txt", "\n".join(pair))}
    assert found == {"Sat": pytest.approx(GCRF_M, abs=2e-3), "Other": pytest.approx(EME2000_M, abs=2e-3)}
    with pytest.raises(FileError, match="EARTHMJ2000EC is not one of"):
        shown(tmp_path, "a.txt", TEXTS["gmat-report.txt"].replace("Eq", "Ec"))


def test_stks_reports_and_a_row_of_units(tmp_path):
    head, *rows = TEXTS["stk-report.csv"].replace('"', "").splitlines()
    lines = [
        "5 Jan 2025 10:00:00",
        "Satellite-Demo:  J2000 Position & Velocity",
        "",
        head,
        "-----," * 6 + "--",
        *rows,
        "",
    ]
    (described,) = shown(tmp_path, "a.txt", "\n".join(lines).replace(",", "    "))
    assert described["name"] == "Demo" and described["position_m"] == pytest.approx(GCRF_M, abs=2e-3)
    (late,) = shown(tmp_path, "a.csv", TEXTS["stk-report.csv"].replace("UTCG", "GPSG"), at=AT + -18)
    assert late["position_m"] == pytest.approx(EME2000_M, abs=2e-3)
    feet = [",".join([row[:23], *(str(float(cell) / 0.0003048) for cell in row.split(",")[1:])]) for row in rows]
    text = "\n".join(["time,x,y,z,vx,vy,vz", ",ft,ft,ft,ft/s,ft/s,ft/s", *feet, ""])
    for form in (text, text.replace(",", "  "), text.replace("\n,ft", "\n(UTC),[ft]").replace(",", ";")):
        assert shown(tmp_path, "a.csv", form)[0]["position_m"] == pytest.approx(EME2000_M, abs=2e-3)


def test_what_is_not_understood_is_told(tmp_path):
    with pytest.raises(FileError, match="holds only 'No GP data found', so its download may have failed"):
        contents(SAMPLES / "no-data.csv", Layout())
    text = TEXTS["stk-report.csv"].replace("UTCG", "EpSec").replace('"z (km)"', "depth")
    with pytest.raises(
        FileError, match=r"lack a time, z \(understood: x \(km\), .*not understood: Time \(EpSec\), depth"
    ):
        shown(tmp_path, "a.csv", text)


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("MEME_DEMO-1_0010000_Operational_1_UNCLASSIFIED.txt", ("DEMO-1", "MEME", "committed")),
        ("TEME__DEMO_0010000_Special.txt", ("DEMO", "TEME", "unknown")),
        ("TEME_demo.txt", ("TEME_demo", "TEME", "unknown")),
    ],
)
def test_a_name_with_no_catalogue_number(tmp_path, name, read):
    path = tmp_path / name
    path.write_text(TEXTS[ITC])
    (orbit,) = orbits_in(path, format_of(path), Layout())
    assert (orbit.name, orbit.frame, orbit.status) == read and orbit.number is None


@pytest.mark.parametrize(("kind", "theory"), [(6, "SP"), (4, "SGP4-XP"), (9, "type 9")])
def test_an_omm_of_another_ephemeris_type(tmp_path, kind, theory):
    head, row, *_ = (ROOT / "examples/invented-omm.csv").read_text().splitlines()
    fields = dict(zip(head.split(","), row.split(","), strict=True)) | {"EPHEMERIS_TYPE": kind}
    path = tmp_path / "a.json"
    path.write_text(json.dumps([fields]))
    with pytest.raises(FileError, match=f"EPHEMERIS_TYPE: .*only SGP4 is supported, not {theory}"):
        orbits_in(path, format_of(path), Layout())[0].state(None)
