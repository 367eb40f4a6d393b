"""A table that names no frame."""

import json

import numpy as np
import pytest

from astro.constants import EARTH_SPIN, MU_EARTH
from astro.time_frames.time import Epoch
from ground import FileError
from ground.files.kinds import TABLE, series_in
from ground.files.requests import with_files_read
from ground.files.tables.layout import Layout
from tests import peer
from tests.harness.files import turned
from tests.processes import console

EPOCH = "2024-03-01T00:00:00Z"
GEO_M = (MU_EARTH / EARTH_SPIN**2) ** (1 / 3)
ORBITS = {
    "polar": (6.9e6, 90, 1),
    "equatorial": (6.9e6, 0, 1),
    "geostationary": (GEO_M, 0, 1),
    "transfer": (6.7e6, 27, 1.3),
}


def flown(orbit, count, step_s):
    radius_m, i_deg, boost = orbit
    speed = boost * np.sqrt(MU_EARTH / radius_m)
    times_s = step_s * np.arange(count, dtype=float)
    state = [radius_m, 0, 0, 0, speed * np.cos(np.radians(i_deg)), speed * np.sin(np.radians(i_deg))]
    return np.column_stack([times_s, peer.fly(EPOCH, state, [], times_s.tolist())])


def earth_fixed(rows):
    positions, velocities = (turned(EPOCH, rows[:, [0, k, k + 1, k + 2]], "ITRF") for k in (1, 4))
    return np.column_stack([positions, velocities[:, 1:] - np.cross([0, 0, EARTH_SPIN], positions[:, 1:])])


def text_of(rows, frame, width=6, noise_m=0.0, name="a"):
    rows = earth_fixed(rows) if frame == "ITRF" else rows
    states = rows[:, 1:] + np.random.default_rng(1).normal(size=(len(rows), 6)) * noise_m * np.repeat([1, 0.01], 3)
    headings = ["name", "epoch", *("x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps")[:width]]
    lines = [[name, Epoch.parse(EPOCH) + t, *state[:width]] for t, state in zip(rows[:, 0], states, strict=True)]
    return "".join(",".join(map(str, line)) + "\n" for line in (headings, *lines))


def frames(folder, text):
    (folder / "t.csv").write_text(text)
    return [series.frame for series in series_in(folder / "t.csv", TABLE, Layout())]


@pytest.mark.parametrize("orbit", ORBITS)
@pytest.mark.parametrize(("count", "step_s", "noise_m"), [(3, 300, 0), (600, 1, 30), (12, 3600, 0), (40, 60, 300)])
def test_its_motion_tells(tmp_path, orbit, count, step_s, noise_m):
    rows = flown(ORBITS[orbit], count, step_s)
    for frame in ("GCRF", "ITRF"):
        assert [frames(tmp_path, text_of(rows, frame, width, noise_m)) for width in (3, 6)] == [[frame]] * 2


@pytest.mark.parametrize(
    ("orbit", "count", "step_s", "width"),
    [
        (ORBITS["polar"], 1, 60, 6),
        (ORBITS["equatorial"], 2, 60, 3),
        (ORBITS["geostationary"], 4, 1, 3),
        ((GEO_M * 2 ** (2 / 3), 0, 1), 10, 60, 6),  # the Earth turns twice as fast, so each reading is a true orbit
    ],
    ids=["one state", "two positions", "a moment", "either"],
)
def test_where_it_does_not_tell_the_frame_is_asked_for(tmp_path, orbit, count, step_s, width):
    with pytest.raises(FileError, match=r"t\.csv: names no frame.*--frame"):
        frames(tmp_path, text_of(flown(orbit, count, step_s), "ITRF", width, noise_m=3))


def test_its_objects_share_a_frame(tmp_path):
    rows = flown(ORBITS["equatorial"], 5, 60)
    first = text_of(rows, "ITRF")
    assert frames(tmp_path, first + text_of(rows[:1], "ITRF", name="b")) == ["ITRF", "ITRF"]
    with pytest.raises(FileError, match="motions disagree"):
        frames(tmp_path, first + text_of(rows, "GCRF", name="b"))


def test_earth_fixed_rows_give_the_true_state_everywhere_and_say_so(tmp_path):
    rows = flown(ORBITS["transfer"], 10, 60)
    path = tmp_path / "t.csv"
    path.write_text(text_of(rows, "ITRF"))
    true_m = pytest.approx(rows[0, 1:4], abs=1)
    assert "Earth-fixed axes, so is taken as ITRF" in console("show", path).stdout
    assert "so is taken as ITRF" in console("convert", path, "--to", "oem", "--out", tmp_path).stderr
    assert json.loads(console("show", tmp_path / "a.oem", "--json").stdout)["objects"][0]["position_m"] == true_m
    request = {"epoch": EPOCH, "state": {"file": "t.csv"}, "measurements": [{"module": "a", "file": "t.csv"}]}
    read = with_files_read(request, tmp_path)
    assert read["state"]["cartesian"]["position_m"] == true_m
    assert read["measurements"][0]["fixes"]["position_m"][0] == true_m
    path.write_text(text_of(rows[:1], "GCRF"))
    assert [console("show", path, *more).returncode for more in ([], ["--frame", "GCRF"])] == [2, 0]
