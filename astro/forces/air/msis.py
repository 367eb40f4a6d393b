"""NRLMSISE-00 (Picone et al. 2002), as satkit computes it: with anomalous oxygen, and in the storm-time mode.

satkit takes indices only from one table for the whole process. It runs in a child process, so that a program that
uses satkit too keeps its own table.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from datetime import timedelta
from functools import cache
from pathlib import Path

from astro.forces.air.weather import Indices
from astro.time_frames.time import date_of

_HEADER = (
    "DATE,BSRN,ND,KP1,KP2,KP3,KP4,KP5,KP6,KP7,KP8,KP_SUM,AP1,AP2,AP3,AP4,AP5,AP6,AP7,AP8,AP_AVG,CP,C9,ISN,F10.7_OBS,"
    "F10.7_ADJ,F10.7_DATA_TYPE,F10.7_OBS_CENTER81,F10.7_OBS_LAST81,F10.7_ADJ_CENTER81,F10.7_ADJ_LAST81"
)
_LOCK = threading.Lock()


@cache
def _worker(parent_id: int) -> subprocess.Popen[bytes]:
    """Start the worker. Each process has its own, since a forked one must not share its parent's pipes."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("msis_worker.py"))]
    # In a session of its own, so that Ctrl-C reaches only the parent.
    worker = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
    atexit.register(_stop, worker)
    return worker


def _stop(worker: subprocess.Popen[bytes]) -> None:
    with suppress(BrokenPipeError), worker:
        worker.kill()


def _evaluate(query: object) -> list[float]:
    worker = _worker(os.getpid())
    assert worker.stdin is not None and worker.stdout is not None
    try:
        pickle.dump(query, worker.stdin)
        worker.stdin.flush()
        return list(pickle.load(worker.stdout))
    except BaseException:  # a late reply would be taken for the next query's
        _worker.cache_clear()
        _stop(worker)
        raise


def _table(day: int, indices: Indices) -> bytes:
    """A table of the day and the three before, in CelesTrak's layout. satkit takes the flux of the day before."""
    rest_of_day = [0] * (7 - indices.period_of_day)
    ap_3h = (*[0] * 32, *indices.ap_3h, *rest_of_day)[-32:]
    flux = f"{indices.f107!r},{indices.f107!r},OBS" + f",{indices.f107a!r}" * 4
    rows = [
        f"{date_of(day) + timedelta(k - 3)},{'0,' * 11}{','.join(map(str, ap_3h[8 * k : 8 * k + 8]))},"
        f"{indices.ap},0,0,0,{flux}"
        for k in range(4)
    ]
    return "\n".join([_HEADER, *rows, ""]).encode()


def densities(day: int, indices: Indices, points: list[list[float]]) -> list[float]:
    """Densities in kg/m³.

    Each point is a second of the UTC day within the indices' period, a geodetic latitude and east longitude in degrees,
    and a height in km.
    """
    query = _table(day, indices), date_of(day), points
    with _LOCK:
        try:
            return _evaluate(query)
        except (BrokenPipeError, EOFError):  # the worker was killed, and a new one takes its place
            return _evaluate(query)
