"""Tables and dates as people save and spell them."""

import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from astro.time_frames.time import Epoch
from ground import FileError
from ground.files.tables.layout import Layout
from ground.files.tables.writing import csv_text, from_cell
from ground.files.times import as_iso
from ground.presentation import file_summaries

CLEAN = """name,epoch,x_m,y_m,z_m,vx_mps,vy_mps,vz_mps
007,2024-03-21T06:30:00Z,5000000.5,3000000,3500000,-4500.25,5800,1900.125
Éole,2024-03-21T06:30:00Z,5000400.5,3000000,3500000,-4500.25,5800,1900.125
"""
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")


def objects(folder, text, encoding="utf-8", **layout):
    (folder / "t.csv").write_bytes(text.encode(encoding))
    return file_summaries.contents(folder / "t.csv", Layout(**{"frame": "GCRF"} | layout))["objects"]


def test_the_clean_table(tmp_path):
    first, second = objects(tmp_path, CLEAN)
    assert (first["name"], second["name"], first["epoch"]) == ("007", "Éole", "2024-03-21T06:30:00Z")
    assert first["position_m"] + first["velocity_mps"] == [5000000.5, 3e6, 3.5e6, -4500.25, 5800, 1900.125]


@pytest.mark.parametrize(
    "text",
    [
        CONTINENTAL,
        "sep=;\n" + CONTINENTAL.replace("5000000,5", "5.000.000,5").replace("3000000", "3\u00a0000\u00a0000"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", ", ").replace("-4500", "−4500").replace("5800", "5.8E+03"),
        CLEAN.replace("5000000.5", '"5,000,000.5"'),
        "States, as of Thursday\n,,,\n\n" + CLEAN.replace("\n", ",,\r\n,,,,\r\n"),
        "# " + CLEAN + "# the end\n" + CLEAN.splitlines()[0].replace("name", "# name"),
        CLEAN.replace("name,epoch,x_m,y_m,z_m,vx_mps", "Satellite,Time (UTC),X [m],Y (m),pos_z_m,X_DOT [m/s]"),
        CLEAN.replace("2024-03-21T06:30:00Z", "21/03/2024 06:30"),
        CLEAN.replace("2024-03-21T06:30:00Z", "3/21/2024 6:30:00 AM"),
        CLEAN.replace("epoch", "date,time").replace("2024-03-21T06:30:00Z", "21.03.2024,06:30:00"),
        CLEAN.replace("epoch", "epoch,notes").replace("Z,", 'Z,"fine, so far",'),
    ],
    ids=range(13),
)
def test_other_ways_to_save_it(tmp_path, text):
    assert objects(tmp_path, text, "utf-16") == objects(tmp_path, CLEAN)


def test_a_code_page_that_is_named(tmp_path, monkeypatch):
    assert objects(tmp_path, CLEAN, "cp1252") == objects(tmp_path, CLEAN)
    monkeypatch.setenv("CLUSTERFLIGHT_ENCODING", "cp1251")
    assert objects(tmp_path, CLEAN.replace("Éole", "Спутник"), "cp1251")[1]["name"] == "Спутник"
    monkeypatch.setenv("CLUSTERFLIGHT_ENCODING", "cp850")
    assert objects(tmp_path, CLEAN, "cp850") == objects(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("2024-03-21T06:30:00Z", "01/03/2024"), "line 2: epoch: '01/03/2024' is ambiguous.*date_order"),
        (CLEAN.replace("2024-03-21T06:30:00Z", "45372.27"), "line 2: epoch: '45372.27'"),
        ("epoch;x_km;y_km;z_km;vx;vy;vz\n2024-03-21;7,000;0;0;0;7,546;0", "line 2: x_km: '7,000' is ambiguous"),
        (CLEAN.replace(".", ","), "line 2: has 11 cells for 8 columns"),
        (CLEAN.replace("y_m,", "y_m,y_m,"), "the column y_m is repeated"),
        (CLEAN.replace("x_m", "x_furlongs", 1), "'furlongs' is not a unit"),
        (CLEAN.replace("5800", "#REF!"), "line 2: vy_mps: should be a number"),
        (CLEAN.replace("3000000", ""), r"no row holds a fix: blank or NaN \(line 2\)"),
        (CLEAN.replace("Éole", ""), "line 3: name: is empty"),
        (CLEAN.splitlines()[0], "has no rows"),
        (CLEAN.replace("name,", "colour,"), "in two places at 2024-03-21T06:30:00Z"),
        ("PK\3\4", "a workbook"),
    ],
    ids=range(12),
)
def test_what_is_unclear_is_named(tmp_path, text, message):
    with pytest.raises(FileError, match=rf"t\.csv: .*{message}"):
        objects(tmp_path, text)


def test_a_date_order_settles_it(tmp_path):
    text = CLEAN.replace("2024-03-21T06:30:00Z", "01/03/2024")
    found = [objects(tmp_path, text, date_order=order)[0]["epoch"][:10] for order in ("dmy", "mdy")]
    assert found == ["2024-03-01", "2024-01-03"]


@pytest.mark.parametrize(
    "text",
    [
        "2024/3/21 18:30:05",
        "21 Mar 2024 18:30:05",
        "21-MAR-2024 18:30:05 UTC",
        "Thu, 21 Mar 2024 18:30:05 GMT",
        "March 21st, 2024 at 6:30:05 PM",
        "21.3.2024, 18:30:05",
        "20240321T183005Z",
        "2024-03-21 06:30:05 PM",
    ],
)
def test_spellings_of_a_time(text):
    assert str(Epoch.parse(as_iso(text))) == "2024-03-21T18:30:05Z"


@pytest.mark.parametrize("text", ["2024-03-21 18:30:05", "2024-081T18:30+02:00", "2024-03-21t18:30:05,5 UTC"])
def test_iso_is_left_as_it_is(text):
    """A saved campaign knows its scenario by a digest of these very words."""
    assert as_iso(text) == text


@given(st.text(st.sampled_from("=+-@'\",; 07eE.aTrueé"), min_size=1, max_size=6))
def test_a_name_is_no_formula_or_number_in_a_spreadsheet(name):
    _, (cell, value) = csv.reader(io.StringIO(csv_text(["name", "x"], [(name, [1])]).removeprefix("\ufeff")))
    assert from_cell(cell) == name and value == "1" and cell.lstrip()[:1] not in ("=", "+", "-", "@")
    with pytest.raises(ValueError, match="could not convert"):
        float(cell)
