"""What bears on an OEM's and an OPM's values, and the names and digits that we write."""

import re

import erfa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from astro.time_frames.time import Epoch
from ground import FileError
from ground.files.ccsds.oem import read_oem
from ground.files.ccsds.writing import oem_lines, opm_lines
from ground.files.orbit import kvn_names, name_of_kvn
from ground.files.requests import with_files_read
from ground.files.tables.layout import Layout
from ground.presentation.file_summaries import contents
from tests.cases import ROOT
from tests.confirm import vector_of

MISREAD = ROOT / "tests/data/misread"
EPOCH = Epoch.parse("2024-03-01")
WHOLE = (MISREAD / "use.oem").read_text()
STATE = [5e6, 3e6, 3.5e6, -4500, 5800, 1900.0]
CRAFT = {"mass_kg": 100, "area_m2": 0.1 + 0.2, "cd": 2.2, "cr": 1e-5}


def saved(folder, text):
    (folder / "f").write_text(text)
    return folder / "f"


def first(path, wanted=None, at=None):
    return contents(path, Layout(), wanted, at)["objects"][0]


def opm(name="a", state=STATE):
    return "\n".join(opm_lines(name, EPOCH, state, CRAFT, [], [])) + "\n"


def test_objects_of_one_name_stay_apart():
    found = [first(MISREAD / "two.oem", wanted)["position_m"][0] for wanted in ("1993-036AB", "1993-036CD")]
    assert found == [6878137, 7178137]
    with pytest.raises(FileError, match=r"2 different objects .*1993-036AB.*1993-036CD"):
        first(MISREAD / "two.oem", "COSMOS 2251 DEB")


def test_a_file_cut_inside_its_last_number(tmp_path):
    with pytest.raises(FileError, match="line 32: the file is cut short inside its last number"):
        read_oem(MISREAD / "cut.oem")
    for text in (WHOLE, opm()[: opm().index("\nMASS")].replace(" [km/s]", "")):
        assert first(saved(tmp_path, text.rstrip())) == first(saved(tmp_path, text))
        for size in range(1, 11):
            with pytest.raises(FileError, match="cut short"):
                first(saved(tmp_path, text.rstrip()[:-size]))


def test_fixes_keep_to_the_useable_span():
    request = {"epoch": str(EPOCH), "measurements": [{"module": "a", "file": "use.oem"}]}
    assert with_files_read(request, MISREAD)["measurements"][0]["fixes"]["times_s"] == list(range(300, 841, 60))


def test_a_hole_is_not_interpolated(tmp_path):
    (orbit,) = read_oem(saved(tmp_path, re.sub(r"(?m)^(USEABLE|2024-03-01T00:(0[2-9]|1[0-7])).*\n", "", WHOLE)))
    assert orbit.at(EPOCH + 600) is None
    assert np.linalg.norm(orbit.at(EPOCH + 30)[:3]) == pytest.approx(6878137, abs=0.5)


def test_the_frames_meme_mod_and_efg(tmp_path):
    """Against the IAU 1976 precession, and the IERS's pole of that day."""

    def read(frame, state=STATE):
        return vector_of(first(saved(tmp_path, opm(state=state).replace("GCRF", frame))))

    assert read("MEME") == pytest.approx(read("EME2000"), abs=1e-9)
    of_date = (np.reshape(STATE, (2, 3)) @ erfa.pmat76(2451545.0, EPOCH.tt_s / 86400).T).ravel()
    assert read("MOD", of_date) == pytest.approx(read("EME2000"), abs=3)
    xp, yp = np.radians(np.array([0.0055, 0.2699]) / 3600)
    wandered = (np.reshape(STATE, (2, 3)) @ np.array([[1, 0, xp], [0, 1, -yp], [-xp, yp, 1]]).T).ravel()
    assert read("EFG") == pytest.approx(read("ITRF", wandered), abs=0.05)
    with pytest.raises(FileError, match="TEMEOFEPOCH is frozen at an epoch"):
        read("TEMEOFEPOCH")


def test_a_covariance_of_zeros_is_none_and_one_in_rotating_axes_is_turned(tmp_path):
    def covariance(frame, along):
        names = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
        cells = [f"C{a}_{b} = {along * (a == b == 'Y')}\n" for i, a in enumerate(names) for b in names[: i + 1]]
        text = opm(state=[7e6, 0, 0, 0, 7000, 0]) + f"COV_REF_FRAME = {frame}\n" + "".join(cells)
        return first(saved(tmp_path, text)).get("covariance")

    assert covariance("RTN", 0) is None
    assert np.array(covariance("RSW_ROTATING", 1e-6))[[1, 3, 3], [1, 1, 3]] == pytest.approx([1, -1e-3, 1e-6])


def test_names_in_any_script_read_back_as_themselves(tmp_path):
    names = ["衛星一", "衛星二", "Éole", "Eole", "a[1]", "a_1_", "50%41", "й", "и", "衛" * 100, "衛" * 101]
    states = np.array([STATE, np.add(STATE, [*STATE[3:], 0, 0, 0])])
    lines = [line for k, name in enumerate(names) for line in oem_lines(name, EPOCH, [(np.arange(2.0), states + k)])]
    path = saved(tmp_path, "\n".join(lines) + "\n")
    assert max(map(len, lines)) <= 254 and path.read_text().isascii()
    assert [first(path, name)["position_m"][0] - 5e6 for name in names] == pytest.approx(range(len(names)))
    assert [orbit.name for orbit in read_oem(path)][:-2] == names[:-2]
    with pytest.raises(FileError, match="no object is called"):
        first(saved(tmp_path, opm("衛星一")), "衛星二")


def test_a_name_that_the_first_release_lost_is_restored_in_its_files_alone(tmp_path):
    path = tmp_path / "衛星一.opm"
    path.write_text(opm("___"))
    assert first(path, "衛星一")["name"] == "衛星一"
    with pytest.raises(FileError, match="no object is called"):
        first(path, "衛星二")
    path.write_text(opm("___").replace("CLUSTERFLIGHT", "OTHERS"))
    assert first(path)["name"] == "___"


@given(st.text(st.sampled_from("aé衛 %[]2_"), min_size=1, max_size=8).filter(str.strip))
def test_any_name_survives_kvn(name):
    assert name_of_kvn(*kvn_names(name)) == name and all(text == text.strip() for text in kvn_names(name))


def test_no_number_has_more_than_sixteen_digits():
    numbers = re.findall(r"= -?(\d+\.\d+)\b", opm(state=[42164169.123456789, -99999999.9999999999, 0, 1, 3074.66, 0]))
    assert len(numbers) == 12 and max(len(number) - 1 for number in numbers) == 16
