"""CCSDS messages as KVN text."""

import re
import time
import unicodedata
from collections.abc import Iterable, Iterator

from astro.arrays import Floats
from astro.time import Epoch


def stamp(epoch: Epoch) -> str:
    whole, _, fraction = str(epoch).removesuffix("Z").partition(".")
    return f"{whole}.{fraction:0<6}"


def plain(name: str) -> str:
    """KVN holds only printable ASCII, and square brackets mark a unit."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.sub(r"[^ -Z^-~]", "_", letters).strip()


def pairs(**values: object) -> Iterator[str]:
    return (f"{key} = {value}" for key, value in values.items())


def header(kind: str, version: str) -> list[str]:
    created = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime())
    return [f"CCSDS_{kind}_VERS = {version}", *pairs(CREATION_DATE=created, ORIGINATOR="CLUSTERFLIGHT")]


def about(name: str) -> list[str]:
    return list(pairs(OBJECT_NAME=plain(name), OBJECT_ID=plain(name), CENTER_NAME="EARTH"))


def oem_segment(name: str, epoch: Epoch, times_s: Floats, states: Floats) -> Iterator[str]:
    """From times after the epoch and GCRF states. A burn should end a segment, so that no reader smooths it."""
    edges = pairs(START_TIME=stamp(epoch + times_s[0]), STOP_TIME=stamp(epoch + times_s[-1]))
    method = pairs(INTERPOLATION="HERMITE", INTERPOLATION_DEGREE=min(7, 2 * len(times_s) - 1))
    yield from ("", "META_START", *about(name), *pairs(REF_FRAME="GCRF", TIME_SYSTEM="UTC"), *edges, *method)
    yield from ("META_STOP", "")
    # A time is written to the microsecond, in which a satellite moves millimetres.
    states = states.copy()
    states[:, :3] += states[:, 3:] * ((times_s + epoch.fraction_s).round(6) - times_s - epoch.fraction_s)[:, None]
    for time_s, (x, y, z, vx, vy, vz) in zip(times_s.tolist(), (states / 1000).tolist(), strict=True):
        yield f"{stamp(epoch + time_s)} {x:.7f} {y:.7f} {z:.7f} {vx:.10f} {vy:.10f} {vz:.10f}"


def oem_lines(name: str, epoch: Epoch, segments: Iterable[tuple[Floats, Floats]]) -> Iterator[str]:
    yield from header("OEM", "2.0")
    for times_s, states in segments:
        yield from oem_segment(name, epoch, times_s, states)


def aem_lines(name: str, epoch: Epoch, quaternions: list[list[float]]) -> Iterator[str]:
    """One for each second. The standard's quaternion from GCRF to the body has the same four numbers as ours."""
    yield from header("AEM", "2.0")
    frames = pairs(REF_FRAME_A="GCRF", REF_FRAME_B="SC_BODY_1", TIME_SYSTEM="UTC")
    edges = pairs(START_TIME=stamp(epoch), STOP_TIME=stamp(epoch + (len(quaternions) - 1)))
    form = pairs(ATTITUDE_TYPE="QUATERNION", INTERPOLATION_METHOD="LINEAR", INTERPOLATION_DEGREE=1)
    yield from ("", "META_START", *about(name), *frames, *edges, *form, "META_STOP", "", "DATA_START")
    for second, (x, y, z, scalar) in enumerate(quaternions):
        yield f"{stamp(epoch + second)} {x:.9f} {y:.9f} {z:.9f} {scalar:.9f}"
    yield "DATA_STOP"
