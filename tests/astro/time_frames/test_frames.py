import json
import math

import numpy as np
import pytest
import satkit

from astro.orbits.tle import from_lines, sgp4_state
from astro.time_frames.earth_orientation import Orientation
from astro.time_frames.frames import (
    curvilinear_rtn,
    earth_rotation,
    eme2000_to_gcrf,
    gcrf_to_itrf,
    itrf_to_gcrf,
    relative_rtn,
)
from astro.time_frames.time import Epoch
from tests import peer
from tests.cases import MU, ROOT

CASES = json.loads((ROOT / "tests/data/orekit/frames.json").read_text())["cases"]
LINES = (ROOT / "examples/invented.tle").read_text().splitlines()[1:3]


def gaps(found, expected):
    return np.linalg.norm((found - expected).reshape(2, 3), axis=1)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["epoch_utc"])
def test_itrf_matches_orekit(case):
    tt_s = np.array([Epoch.parse(case["epoch_utc"]).tt_s])
    assert tt_s[0] == pytest.approx(case["tt_seconds_since_j2000"], abs=2e-7)
    gcrf, itrf = (np.array([case[f"r_{frame}_m"] + case[f"v_{frame}_mps"]]) for frame in ("gcrf", "itrf"))
    given = earth_rotation(tt_s, Orientation(**{name: np.array([value]) for name, value in case["eop"].items()}))
    assert (gaps(gcrf_to_itrf(gcrf, given), itrf) < 1e-3).all()
    assert (gaps(itrf_to_gcrf(itrf, given), gcrf) < 1e-3).all()
    assert given.matrix()[0] == pytest.approx(np.array(case["gcrf_to_itrf_matrix"]), abs=2e-11)
    tolerance_m = 0.03 if np.linalg.norm(gcrf[0, :3]) < 1e7 else 0.1
    assert (gaps(gcrf_to_itrf(gcrf, earth_rotation(tt_s)), itrf) < (tolerance_m, 1e-3)).all()


def test_eme2000_is_tilted_by_the_frame_bias():
    # IERS Conventions (2010): the J2000 pole lies at ξ = −16.617 mas, η = −6.819 mas.
    pole = eme2000_to_gcrf(np.array([0, 0, 1.0, 0, 0, 0]))
    assert np.degrees(pole[:2]) * 3.6e6 == pytest.approx([-16.617, -6.819], abs=0.002)


def test_a_deputy_ahead_on_the_same_circle_stands_still():
    speed, angle = math.sqrt(MU / 7e6), 1000 / 7e6
    chief = np.array([7e6, 0, 0, 0, speed, 0])
    deputy = np.array(
        [7e6 * math.cos(angle), 7e6 * math.sin(angle), 0, -speed * math.sin(angle), speed * math.cos(angle), 0]
    )
    assert relative_rtn(chief, deputy)[:3] == pytest.approx([-0.0714, 1000, 0], abs=1e-4)
    assert relative_rtn(chief, deputy)[3:] == pytest.approx([0, 0, 0], abs=1e-9)
    assert curvilinear_rtn(chief, deputy) == pytest.approx([0, 1000, 0], abs=1e-6)


def test_an_element_set_goes_through_sgp4_and_teme():
    when = peer.instant("2025-03-02T03:00:00Z")
    position, velocity = satkit.sgp4(satkit.TLE.from_lines(LINES)[0], when)
    turn = satkit.frametransform.qitrf2gcrf(when) * satkit.frametransform.qteme2itrf(when)
    state, age_s = sgp4_state(from_lines(*LINES), Epoch.parse("2025-03-02T03:00:00Z"))
    assert age_s == pytest.approx(15 * 3600)
    assert (gaps(state, np.concatenate([turn * position, turn * velocity])) < (0.1, 1e-3)).all()


def test_a_lettered_catalogue_number_is_read():
    # The letter counts for nothing in the checksum, where the 9 that it replaces counted 9.
    lettered = [line[:2] + "A" + line[3:-1] + str((int(line[-1]) - 9) % 10) for line in LINES]
    epoch = Epoch.parse("2025-03-02")
    assert (sgp4_state(from_lines(*lettered), epoch)[0] == sgp4_state(from_lines(*LINES), epoch)[0]).all()


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (LINES[::-1], "69 columns"),
        ([LINES[0], LINES[1][:60]], "69 columns"),
        ([LINES[0], LINES[1].replace("97.5", "97.6")], "checksum"),
    ],
)
def test_a_damaged_element_set_is_refused(lines, cause):
    with pytest.raises(ValueError, match=cause):
        sgp4_state(from_lines(*lines), Epoch.parse("2025-03-02"))
