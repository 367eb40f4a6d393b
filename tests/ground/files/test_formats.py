"""The readers of CDM, TDM, OEM, RINEX and SP3."""

import ccsds_ndm
import numpy as np
import pytest

from astro.time_frames.time import Epoch
from ground import FileError, read_request
from ground.files.ccsds.oem import read_oem
from ground.files.ccsds.tdm import read_tdm
from ground.files.ccsds.tracking import ground_tracking
from ground.files.ccsds.writing import oem_lines
from ground.files.gnss.rinex import read_codes
from ground.files.gnss.sp3 import read_sp3
from tests.cases import ROOT

EXAMPLES = ROOT / "examples/navigation"
EPOCH = Epoch.parse("2024-03-01")


def written(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def test_a_cdm_reads_as_an_independent_library_has_it_and_alike_in_xml(tmp_path):
    reference = ccsds_ndm.from_file(str(EXAMPLES / "conjunction.cdm"))
    request = read_request(EXAMPLES / "conjunction.cdm")
    for module, segment in zip(request["modules"], reference.body.segments, strict=True):
        assert module["state"]["cartesian"]["position_m"][1] == pytest.approx(1000 * segment.data.state_vector.y)
        assert np.array(module["covariance_rtn"]) == pytest.approx(segment.data.covariance_matrix.to_numpy()[:6, :6])
    assert read_request(written(tmp_path, "same.xml", reference.to_str("xml"))) == request and request["radius_m"] == 10


def test_a_covariance_labelled_in_kilometres(tmp_path):
    text = (EXAMPLES / "conjunction.cdm").read_text().replace("CR_R = 2.500000e+01 [m**2]", "CR_R = 1.0e-6 [km**2]")
    assert read_request(written(tmp_path, "km.cdm", text))["modules"][0]["covariance_rtn"][0][0] == pytest.approx(1)


def test_a_cdm_cut_anywhere_is_refused(tmp_path):
    kvn = (EXAMPLES / "conjunction.cdm").read_text()
    xml = ccsds_ndm.from_str(kvn).to_str("xml")
    for text, last in ((kvn, kvn.rindex("[")), (xml, len(xml) - 2)):
        for size in [*range(30, last, 37), *range(last - 20, last)]:
            with pytest.raises(FileError, match=r"cut\.cdm"):
                read_request(written(tmp_path, "cut.cdm", text[:size]))
    with pytest.raises(FileError, match="entity"):
        read_request(written(tmp_path, "bomb.xml", '<!DOCTYPE a [<!ENTITY b "c">]><cdm id="CCSDS_CDM_VERS">&b;</cdm>'))


def test_real_tracking_messages(shared):
    folder = shared / "data/ccsds/tdm"
    station = {"WHM1": {"name": "WHM1"}, "USC1": {"name": "USC1"}}
    kvn, xml = (read_tdm(folder / f"orekit_TDMExample8.{ending}") for ending in ("tdm", "xml"))
    assert kvn[0].observations == xml[0].observations
    _, rates, angles = ground_tracking(folder / "orekit_TDMExample8.tdm", station, Epoch.parse("2007-08-29T06:00:00"))
    assert (rates["times_s"][0], rates["range_rate_mps"][0]) == pytest.approx((1.5, -885.640091))
    assert angles["angles_deg"][0] == [99.5320425, 1.26724167]
    (ranges,) = ground_tracking(folder / "bluebook_tdm_e9.tdm", station, Epoch.parse("2005-09-17T00:41:38"))
    assert (ranges["times_s"][0], ranges["range_m"][0]) == pytest.approx((0.021335, 3198036.795), rel=1e-5)
    with pytest.raises(FileError, match="it names HBSTK, SAT, WHM1"):
        list(ground_tracking(folder / "orekit_TDMExample8.tdm", {}, EPOCH))


def test_an_ephemeris_is_not_interpolated_across_a_burn(tmp_path):
    def coast(times_s, speed):
        """On a circle through the same point, whichever the speed."""
        angles = speed / 7e6 * (np.array(times_s) - 300)
        cosines = np.cos(angles)
        sines = np.sin(angles)
        return times_s, np.column_stack(
            [7e6 * cosines, 7e6 * sines, 0 * sines, -speed * sines, speed * cosines, 0 * sines]
        )

    text = "\n".join(
        oem_lines("a", EPOCH, [coast(np.arange(0, 301, 60.0), 7546), coast(np.arange(300, 601, 60.0), 7556)])
    )
    (orbit,) = read_oem(written(tmp_path, "burn.oem", text))
    for time_s, speed in ((290, 7546), (300, 7546), (310, 7556)):
        assert orbit.at(EPOCH + time_s) == pytest.approx(coast([time_s], speed)[1][0], abs=1e-3)
    assert orbit.at(EPOCH + 601) is None
    assert ccsds_ndm.from_str(text + "\n").segments[1].data.state_vector[0].y_dot == 7.556


def test_rinex_3(tmp_path):
    lines = [
        f"{'     3.04           OBSERVATION DATA    M':60}RINEX VERSION / TYPE",
        f"{'G    3 C1C L1C C2W':60}SYS / # / OBS TYPES",
        f"{'R    1 C1C':60}SYS / # / OBS TYPES",
        f"{'':60}END OF HEADER",
        "> 2024 03 01 00 00 18.0000000  0  3",
        "G07  20000001.250 8 105000000.000 8  20000004.500 7",
        "R02  21000000.000 8",
        "G 9  22000002.000 8",
    ]
    first, second = read_codes(written(tmp_path, "new.rnx", "\n".join(lines) + "\n"))
    assert first == (EPOCH, "G07", 20000001.25, 20000004.5) and second.satellite == "G09" and np.isnan(second.second_m)


def test_real_gnss_files_whole_and_cut(shared, tmp_path):
    rinex, sp3 = (shared / "data/grace_2010" / name for name in ("GRCB2080.10O", "COD15942.EPH"))
    assert read_codes(rinex)[0] == (Epoch.parse("2010-07-27T01:59:45Z"), "G09", 23896536.859, 23896543.83)
    states, clocks = read_sp3(sp3).interpolated("G01", np.array([0.0]))
    assert (*states[0, :3], clocks[0]) == pytest.approx((5221183.485, 15209162.987, -21232020.063, -145.377552e-6))
    for read, path in ((read_codes, rinex), (read_sp3, sp3)):
        for size in (900, 5003, 20_010, 100_001):
            with pytest.raises(FileError, match=r"cut: line \d+: .*cut short"):
                read(written(tmp_path, "cut", path.read_text()[:size]))
