"""What `operate` costs when two modules send a fix each second: for a backlog of ten days, and of one."""

import tempfile
from pathlib import Path

import numpy as np

from astro.constants import J2
from astro.interpolation import interpolate
from astro.time_frames.frames import earth_rotation, gcrf_to_itrf
from astro.time_frames.time import Epoch
from benchmarks.measuring import timed_cycle
from tests.harness.team import NOISE, Team
from tests.harness.truth import DAY

EPOCH = "2025-03-01T00:00:00Z"
FIRST_S = 6 * 3600
HEADINGS = "time,ecef_x_m,ecef_y_m,ecef_z_m,ecef_vx_mps,ecef_vy_mps,ecef_vz_mps,valid\n"


def _rows(team, name, first_s):
    """A day's, with an outage of a minute."""
    track = team.truth.satellites[name].track
    times_s = np.arange(first_s + 1.0, first_s + DAY + 1)
    states = interpolate(track[:, 0], track[:, 1:], times_s, J2)
    states = gcrf_to_itrf(states, earth_rotation(Epoch.parse(EPOCH).tt_s + times_s))
    states += NOISE * team.random.standard_normal(states.shape)
    states[40_000:40_060] = 0.0
    stamps = np.datetime_as_string(np.datetime64(EPOCH[:-1]) + times_s.astype("timedelta64[s]"))
    form = "{}Z,{:.3f},{:.3f},{:.3f},{:.4f},{:.4f},{:.4f},{:d}\n".format
    return "".join(form(stamp, *row, any(row)) for stamp, row in zip(stamps.tolist(), states.tolist(), strict=True))


def backlog(folder, days, *, daily):
    """A folder that has had one cycle, and then so many days of fixes: in a file a day, or in one."""
    team = Team(folder, np.random.default_rng(1), count=2, epoch=EPOCH, exact=True)
    team.cluster["modules"] = [module | {"slot": None} for module in team.cluster["modules"]]
    team.cluster["constraints"] = {"min_distance_m": 1}  # so that there is no plan to make
    team.save_cluster()
    team.fly_and_dump(FIRST_S)
    team.cycle()
    for day in range(days):
        team.truth.advance(team.truth.time_s + DAY)
        for name in team.truth.satellites:
            path = folder / "inbox" / name / f"gnss-{day if daily else 0}.csv"
            with path.open("a") as file:
                if file.tell() == 0:
                    file.write(HEADINGS)
                file.write(_rows(team, name, team.truth.time_s - DAY))
    return team


def _measured(folder, days, *, daily):
    team = backlog(folder, days, daily=daily)
    found = timed_cycle(team)
    for estimate in found.cycle["estimates"]:
        assert np.linalg.norm(estimate["position_m"] - team.truth.satellites[estimate["name"]].state[:3]) < 10
    return found


def run(bench):
    with tempfile.TemporaryDirectory() as place:
        one = _measured(Path(place) / "one", 1, daily=True)
        for daily, files in ((True, "a file a day"), (False, "one file for each module")):
            ten = _measured(Path(place) / files, 10, daily=daily)
            ratio = ten.seconds / one.seconds
            bench.figure(f"ten days at 1 Hz, in {files}", f"{ten.seconds:.1f} s", "30 s", ten.seconds < 30)
            bench.figure("over one day", f"{ratio:.1f} times {one.seconds:.1f} s", "12", ratio <= 12)
            bench.figure("the command's memory", f"{ten.command_mb:.0f} MB", "600 MB", ten.command_mb < 600)
            memory = f"{ten.most_mb:,.0f} MB; for one day {one.most_mb:,.0f} MB"
            bench.figure("with its three services", memory, "600 MB", ten.most_mb < 600)
