"""CDMs in Space-Track's forms, several in a file, and with no real covariance."""

import json
import re

import pytest

from ground import FileError, read_request
from ground.files.ccsds.cdm import read_cdms
from ground.files.requests import with_files_read
from ground.files.tables.layout import Layout
from ground.presentation.file_summaries import contents
from tests.cases import ROOT
from tests.conjunctions import KVN, message, record, table
from tests.navigating import screened


def saved(folder, text, name="a.cdm"):
    (folder / name).write_text(text)
    return folder / name


def avoided(*paths, **more):
    return with_files_read({"conjunctions": [{"file": str(path)} | more for path in paths]}, ROOT)["conjunctions"]


def test_json_and_csv_give_what_kvn_does(tmp_path):
    fields = record(KVN)
    expected = read_request(saved(tmp_path, KVN)) | {"radius_m": None}
    continental = {key: re.sub(r"^(-?\d+)\.(\S+)$", r"\1,\2", text or "") for key, text in fields.items()}
    forms = {"a.json": json.dumps([fields]), "a.txt": json.dumps(fields, indent=1), "a.csv": table([fields])}
    forms["b.csv"] = "Conjunctions\n\n" + table([continental | {"TCA": "02.03.2024 12:00:00"}], delimiter=";") + ";;;\n"
    for name, text in forms.items():
        assert read_request(saved(tmp_path, text, name)) == expected
    older = fields | {"TCA": "2024-03-02 12:00:00", "TCA_FRACTION": "23", "SAT1_CR_R": 1e-6, "SAT1_CR_R_UNIT": "km**2"}
    found = read_request(saved(tmp_path, json.dumps([older]), "a.json"))
    assert (found["epoch"], found["modules"][0]["covariance_rtn"][0][0]) == ("2024-03-02T12:00:00.023Z", 1)
    with pytest.raises(FileError, match="public list of conjunctions"):
        read_request(saved(tmp_path, json.dumps([{"SAT_1_ID": "5", "PC": "0.1"}]), "a.json"))


def test_space_tracks_table_of_element_sets(tmp_path):
    head, *rows = (ROOT / "examples/invented-omm.csv").read_text().splitlines()
    path = saved(tmp_path, "\n".join([f"CCSDS_OMM_VERS,{head}", *(f"3.0,{row}" for row in rows)]), "a.csv")
    assert contents(path, Layout())["objects"] == contents(ROOT / "examples/invented-omm.csv", Layout())["objects"]


def test_of_several_for_one_event_the_latest_counts(tmp_path):
    latest = message("2024-03-01T16:00:00", "2024-03-02T12:00:01")
    other = message(tca="2024-03-02T13:38:00")
    path = saved(tmp_path, message("2024-03-01T08:00:00") + latest + message())
    assert read_request(path)["epoch"] == "2024-03-02T12:00:01Z"
    (event,) = contents(path, Layout())["events"]
    assert [entry["created"][11:13] for entry in event["messages"]] == ["00", "08", "16"]
    both = saved(tmp_path, other + message(), "b.cdm")
    assert [conjunction["epoch"][11:] for conjunction in avoided(both, path)] == ["13:38:00Z", "12:00:01Z"]
    with pytest.raises(FileError, match="holds 2 conjunctions"):
        read_request(both)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (message(scale=0), "null"),
        (re.sub(r"(?m)^(C[RTN]\w*_[RTN]\w* = )\S+", r"\1 0", KVN), "null"),
        (json.dumps({key: None if key.startswith("SAT2_C") else text for key, text in record(KVN).items()}), "null"),
        (KVN.replace("CALCULATED", "DEFAULT"), "a default"),
        (KVN.replace("CT_T = 3.600000e+03", "CT_T = 4.068e+15"), "a default"),
    ],
    ids=range(5),
)
def test_no_probability_follows_from_a_null_or_default_covariance(tmp_path, text, fault):
    path = saved(tmp_path, text)
    for read in (read_request, avoided):
        with pytest.raises(FileError, match=f"is {fault}, so no probability follows"):
            read(path)
    assert contents(path, Layout())["events"][0]["messages"][0]["covariance_faults"][0].endswith(fault)
    (assumed,) = avoided(path, sigma_m=[50, 500, 50], radius_m=10)
    assert screened({"epoch": assumed["epoch"], "modules": assumed["objects"], "conjunction": True}).pc > 1e-9


def test_a_request_with_a_covariance_of_zeros_is_warned_of(tmp_path):
    request = read_request(saved(tmp_path, KVN))
    request["modules"][0]["covariance_rtn"] = [[0.0] * 6] * 6
    assert "with no covariance, these are taken as exactly known: LEAD" in screened(request).warnings


@pytest.mark.parametrize("comment", ["HBR = 0.01 km", "HBR=10m", "HBR [km] = 0.01", "Hard body radius: 10 meters"])
def test_a_radius_with_a_unit(tmp_path, comment):
    path = tmp_path / "a.cdm"
    path.write_text(re.sub("COMMENT HBR.*", f"COMMENT {comment}", KVN))
    assert read_cdms(path)[0].radius_m == 10
    path.write_text(re.sub("COMMENT HBR.*", "COMMENT HBR = 30 ft", KVN))
    with pytest.raises(FileError, match="COMMENT HBR: the unit should be"):
        read_cdms(path)


def test_the_forms_of_tracss(tmp_path):
    kvn = re.sub("COMMENT HBR.*\n", "", KVN).replace("CCSDS_CDM_VERS = 1.0", "TRACSS_CDM_VERS = 2.0")
    kvn = re.sub("(OBJECT = OBJECT.\n)", "\\1HBR = 5 [m]\n", kvn)
    bare = {key: text for key, text in record(kvn).items() if not key.endswith("_UNIT")}
    units = {key: record(kvn).get(f"{key}_UNIT") for key in bare}
    with_units = {key: f"{text} [{units[key]}]" if units[key] else text for key, text in bare.items()}
    (tmp_path / "a.cdm").write_text(KVN)
    right = read_cdms(tmp_path / "a.cdm")[0].request()
    for name, text in (
        ("b.kvn", kvn * 2),
        ("c.json", json.dumps({"headersOnly": [], "tracssCdms": [record(kvn)]})),
        ("d.csv", table([with_units])),
    ):
        (tmp_path / name).write_text(text)
        assert read_cdms(tmp_path / name)[-1].request() == right, name
