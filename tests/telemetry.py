"""A receiver's fixes from satkit, to be written in any form, and what is read back."""

from datetime import datetime, timedelta
from functools import cache

import numpy as np
import satkit

from astro.time_frames.time import Epoch
from ground.files.kinds import format_of, series_in
from ground.files.tables.layout import Layout
from tests import peer

EPOCH, CIVIL = "2025-06-10T23:45:00Z", datetime(2025, 6, 10, 23, 45)
UNIX_S, WEEK, WEEK_S, LEAP_S = 1749599100, 2370, 258318, 18
TIMES_S = 30.0 * np.arange(60)
STATE = "x_m,y_m,z_m,vx_mps,vy_mps,vz_mps"


@cache
def inertial():
    return np.array(peer.fly(EPOCH, [578e3, 689e3, 6832e3, 5829.0, -4891.0, 3.0], [], TIMES_S.tolist()))


@cache
def fixed():
    turn = satkit.frametransform.gcrf_to_itrf_state
    return np.array(
        [np.ravel(turn(*own.reshape(2, 3), peer.instant(EPOCH, t))) for t, own in zip(TIMES_S, inertial(), strict=True)]
    )


def geodetic():
    places = [satkit.itrfcoord(own[:3]) for own in fixed()]
    return np.array([[own.latitude_deg, own.longitude_deg, own.altitude] for own in places])


def civil(time_s, form="%Y-%m-%dT%H:%M:%SZ"):
    return (CIVIL + timedelta(seconds=time_s)).strftime(form)


def cells(state):
    return ",".join(f"{own:.4f}" for own in state)


def lines(time=civil, values=cells, states=None):
    return [f"{time(t)},{values(own)}" for t, own in zip(TIMES_S, fixed() if states is None else states, strict=True)]


def read(folder, contents, name="t.csv", **layout):
    """`contents` are bytes, or lines."""
    (path := folder / name).write_bytes(
        contents if isinstance(contents, bytes) else "\n".join([*contents, ""]).encode()
    )
    return series_in(path, format_of(path), Layout(**layout))


def left_out(series):
    return {own.cause.value: own.lines for own in series.account.left_out}


def check(series, without=(), within_m=0.1, width=6):
    """It has the true rows, and no others."""
    rows = np.setdiff1d(np.arange(len(TIMES_S)), without)
    np.testing.assert_allclose(series.times_s + (series.start - Epoch.parse(EPOCH)), TIMES_S[rows], atol=2e-5)
    assert series.in_gcrf().shape == (len(rows), width)
    np.testing.assert_allclose(series.in_gcrf(), inertial()[rows, :width], rtol=0, atol=within_m)
