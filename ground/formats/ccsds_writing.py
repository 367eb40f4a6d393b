"""CCSDS messages as KVN text."""

import textwrap
import time
from collections.abc import Iterable, Iterator, Sequence

from astro.arrays import Floats
from astro.time import Epoch
from ground.formats.ccsds import COMPONENTS
from ground.formats.opm import Maneuver
from ground.formats.orbit import plain
from messages.codec import Body


def stamp(epoch: Epoch) -> str:
    whole, _, fraction = str(epoch).removesuffix("Z").partition(".")
    return f"{whole}.{fraction:0<6}"


def pairs(**values: object) -> Iterator[str]:
    return (f"{key} = {value}" for key, value in values.items())


def header(kind: str, version: str, comments: Sequence[str] = ()) -> list[str]:
    created = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime())
    remarks = [f"COMMENT {line}" for text in comments for line in textwrap.wrap(plain(text), 110)]
    return [f"CCSDS_{kind}_VERS = {version}", *remarks, *pairs(CREATION_DATE=created, ORIGINATOR="CLUSTERFLIGHT")]


def about(name: str) -> list[str]:
    return list(pairs(OBJECT_NAME=plain(name), OBJECT_ID=plain(name), CENTER_NAME="EARTH"))


def oem_segment(name: str, epoch: Epoch, times_s: Floats, states: Floats) -> Iterator[str]:
    """From times after the epoch and GCRF states. A burn should end a segment, so that no reader smooths it."""
    edges = pairs(START_TIME=stamp(epoch + times_s[0]), STOP_TIME=stamp(epoch + times_s[-1]))
    # Orekit wants one state more than the degree, even for Hermite's method.
    method = pairs(INTERPOLATION="HERMITE", INTERPOLATION_DEGREE=min(7, max(len(times_s) - 1, 1)))
    yield from ("", "META_START", *about(name), *pairs(REF_FRAME="GCRF", TIME_SYSTEM="UTC"), *edges, *method)
    yield from ("META_STOP", "")
    # A time is written to the microsecond, in which a satellite moves millimetres.
    states = states.copy()
    states[:, :3] += states[:, 3:] * ((times_s + epoch.fraction_s).round(6) - times_s - epoch.fraction_s)[:, None]
    for time_s, (x, y, z, vx, vy, vz) in zip(times_s.tolist(), (states / 1000).tolist(), strict=True):
        yield f"{stamp(epoch + time_s)} {x:.7f} {y:.7f} {z:.7f} {vx:.10f} {vy:.10f} {vz:.10f}"


def oem_lines(
    name: str, epoch: Epoch, segments: Iterable[tuple[Floats, Floats]], comments: Sequence[str] = ()
) -> Iterator[str]:
    yield from header("OEM", "2.0", comments)
    for times_s, states in segments:
        yield from oem_segment(name, epoch, times_s, states)


def opm_lines(
    name: str, epoch: Epoch, state: Sequence[float], craft: Body, maneuvers: Iterable[Maneuver], comments: Sequence[str]
) -> Iterator[str]:
    """From a GCRF state, and a module's `mass_kg`, `area_m2`, `cd` and `cr`."""
    yield from (*header("OPM", "2.0", comments), "", *about(name), *pairs(REF_FRAME="GCRF", TIME_SYSTEM="UTC"))
    yield from ("", *pairs(EPOCH=stamp(epoch)))
    for key, value in zip(COMPONENTS, state, strict=True):
        yield f"{key} = {value / 1000:.12f} [{'km/s' if 'DOT' in key else 'km'}]"
    area = f"{craft['area_m2']} [m**2]"
    yield from ("", *pairs(MASS=f"{craft['mass_kg']} [kg]", SOLAR_RAD_AREA=area, SOLAR_RAD_COEFF=craft["cr"]))
    yield from pairs(DRAG_AREA=area, DRAG_COEFF=craft["cd"])
    for own in maneuvers:
        yield from ("", *pairs(MAN_EPOCH_IGNITION=stamp(own.start), MAN_DURATION=f"{own.duration_s:.6f} [s]"))
        yield from pairs(MAN_DELTA_MASS=f"{-own.spent_kg:z.12f} [kg]", MAN_REF_FRAME=own.frame)
        yield from (f"MAN_DV_{axis} = {dv / 1000:z.14f} [km/s]" for axis, dv in enumerate(own.dv_mps, start=1))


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
