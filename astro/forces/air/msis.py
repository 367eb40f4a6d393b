"""NRLMSISE-00 (Picone et al. 2002), as satkit computes it: with anomalous oxygen, and in the storm-time mode."""

import importlib.machinery
import importlib.util
import shutil
import tempfile
import threading
from datetime import timedelta
from functools import cache
from types import ModuleType

from astro.forces.air.weather import Indices
from astro.time_frames.time import date_of

_HEADER = (
    "DATE,BSRN,ND,KP1,KP2,KP3,KP4,KP5,KP6,KP7,KP8,KP_SUM,AP1,AP2,AP3,AP4,AP5,AP6,AP7,AP8,AP_AVG,CP,C9,ISN,F10.7_OBS,"
    "F10.7_ADJ,F10.7_DATA_TYPE,F10.7_OBS_CENTER81,F10.7_OBS_LAST81,F10.7_ADJ_CENTER81,F10.7_ADJ_LAST81"
)
_LOCK = threading.Lock()


@cache
def _library() -> ModuleType:
    """A copy of satkit's compiled module for us alone.

    satkit takes indices only from one table for the whole process. A program that uses it too must keep its own.
    """
    package = importlib.util.find_spec("satkit")
    assert package is not None, "satkit is not installed"
    shared = importlib.machinery.PathFinder.find_spec("satkit", package.submodule_search_locations)
    assert shared is not None and shared.origin is not None
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            own = importlib.util.spec_from_file_location(f"{__name__}.satkit", shutil.copy(shared.origin, folder))
            assert own is not None and own.loader is not None
            library = importlib.util.module_from_spec(own)
            own.loader.exec_module(library)
    except (OSError, ImportError):  # a locked-down service has no folder to run code from, and no other user of satkit
        return importlib.import_module("satkit")
    return library


def _table(day: int, indices: Indices) -> bytes:
    """The day and the three before it, in CelesTrak's layout. The library takes the flux from the day before."""
    ap_3h = (*[0] * 32, *indices.ap_3h, *[0] * (7 - indices.period_of_day))[-32:]
    flux = f"{indices.f107!r},{indices.f107!r},OBS" + f",{indices.f107a!r}" * 4
    rows = [
        f"{date_of(day) + timedelta(k - 3)},{'0,' * 11}{','.join(map(str, ap_3h[8 * k : 8 * k + 8]))},"
        f"{indices.ap},0,0,0,{flux}"
        for k in range(4)
    ]
    return "\n".join([_HEADER, *rows, ""]).encode()


def densities(day: int, indices: Indices, points: list[list[float]]) -> list[float]:
    """In kg/m³. A point is a second of the UTC day in the indices' period, geodetic degrees north and east, and km."""
    with _LOCK:
        library, date = _library(), date_of(day)
        library.spaceweather.init_from_bytes(_table(day, indices))
        model, midnight = library.nrlmsise00, library.time(date.year, date.month, date.day)
        times = {second: midnight + library.duration(seconds=second) for second in {point[0] for point in points}}
        return [
            model(km, latitude_deg=north, longitude_deg=east, time=times[second])[0]
            for second, north, east, km in points
        ]
