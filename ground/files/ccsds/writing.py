"""CCSDS messages as KVN text."""

import math
import re
import textwrap
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence

from astro.arrays import Floats
from astro.time_frames.frames import covariance_in_rtn
from astro.time_frames.time import Epoch
from ground.files.ccsds.keywords import COMPONENTS
from ground.files.ccsds.opm import Maneuver
from ground.files.orbit import kvn_names, plain
from ground.files.provenance import ORIGINATOR
from messages.codec import Body

_MOST_DIGITS = 16
_COMMENT_WIDTH = 110
_HERMITE_DEGREE = 7


def stamp(epoch: Epoch) -> str:
    """UTC to the microsecond, with no Z."""
    whole, _, fraction = str(epoch).removesuffix("Z").partition(".")
    return f"{whole}.{fraction:0<6}"


def fixed(value: float, decimals: int) -> str:
    """Format a number with these decimals, or fewer if they would make more digits than the standards allow."""
    whole_digits = len(f"{abs(value):.0f}")
    decimals = max(min(decimals, _MOST_DIGITS - whole_digits), 1)
    return f"{value:z.{decimals}f}"


def shortest(value: float) -> str:
    """Format a number that a person gave, without trailing zeros."""
    return re.sub(r"(?<=\d)0+$", "", fixed(float(value), _MOST_DIGITS - 3))


def pairs(**values: object) -> Iterator[str]:
    return (f"{key} = {value}" for key, value in values.items())


def header(kind: str, version: str, comments: Sequence[str] = (), made: Epoch | None = None) -> list[str]:
    created = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime()) if made is None else stamp(made)[:19]
    remarks = [f"COMMENT {line}" for text in comments for line in textwrap.wrap(plain(text), _COMMENT_WIDTH)]
    return [f"CCSDS_{kind}_VERS = {version}", *remarks, *pairs(CREATION_DATE=created, ORIGINATOR=ORIGINATOR)]


def about(name: str) -> list[str]:
    object_name, object_id = kvn_names(name)
    return list(pairs(OBJECT_NAME=object_name, OBJECT_ID=object_id, CENTER_NAME="EARTH"))


def oem_segment(name: str, epoch: Epoch, times_s: Floats, states: Floats) -> Iterator[str]:
    """The lines of an OEM segment, from times after the epoch and GCRF states.

    A burn should end a segment, so that no reader smooths it.
    """
    edges = pairs(START_TIME=stamp(epoch + times_s[0]), STOP_TIME=stamp(epoch + times_s[-1]))
    # Orekit wants one state more than the degree, even for Hermite's method.
    degree = min(_HERMITE_DEGREE, max(len(times_s) - 1, 1))
    method = pairs(INTERPOLATION="HERMITE", INTERPOLATION_DEGREE=degree)
    yield from ("", "META_START", *about(name), *pairs(REF_FRAME="GCRF", TIME_SYSTEM="UTC"), *edges, *method)
    yield from ("META_STOP", "")
    # A time is written to the microsecond, in which a satellite moves millimetres.
    states = states.copy()
    rounding_s = (times_s + epoch.fraction_s).round(6) - times_s - epoch.fraction_s
    states[:, :3] += states[:, 3:] * rounding_s[:, None]
    for time_s, (x, y, z, vx, vy, vz) in zip(times_s.tolist(), (states / 1000).tolist(), strict=True):
        yield f"{stamp(epoch + time_s)} {x:.7f} {y:.7f} {z:.7f} {vx:.10f} {vy:.10f} {vz:.10f}"


def oem_lines(
    name: str, epoch: Epoch, segments: Iterable[tuple[Floats, Floats]], comments: Sequence[str] = ()
) -> Iterator[str]:
    yield from header("OEM", "2.0", comments)
    for times_s, states in segments:
        yield from oem_segment(name, epoch, times_s, states)


def oem_covariances(epoch: Epoch, covariances: Mapping[float, Floats]) -> Iterator[str]:
    """The lines of the covariances that follow a segment. They are given in RTN, by time after the epoch."""
    yield from ("", "COVARIANCE_START")
    for time_s, matrix in sorted(covariances.items()):
        yield from pairs(EPOCH=stamp(epoch + time_s), COV_REF_FRAME="RTN")
        for index, row in enumerate(matrix.tolist()):
            yield " ".join(f"{value / 1e6:z.12e}" for value in row[: index + 1])
    yield "COVARIANCE_STOP"


def opm_lines(
    name: str,
    epoch: Epoch,
    state: Sequence[float],
    craft: Body,
    maneuvers: Iterable[Maneuver],
    comments: Sequence[str],
    made: Epoch | None = None,
) -> Iterator[str]:
    """The lines of an OPM, from a GCRF state and a module's `mass_kg`, `area_m2`, `cd` and `cr`."""
    yield from (*header("OPM", "2.0", comments, made), "", *about(name), *pairs(REF_FRAME="GCRF", TIME_SYSTEM="UTC"))
    yield from ("", *pairs(EPOCH=stamp(epoch)))
    for key, value in zip(COMPONENTS, state, strict=True):
        yield f"{key} = {fixed(value / 1000, 12)} [{'km/s' if 'DOT' in key else 'km'}]"
    area = f"{shortest(craft['area_m2'])} [m**2]"
    yield from ("", *pairs(MASS=f"{shortest(craft['mass_kg'])} [kg]"))
    yield from pairs(SOLAR_RAD_AREA=area, SOLAR_RAD_COEFF=shortest(craft["cr"]))
    yield from pairs(DRAG_AREA=area, DRAG_COEFF=shortest(craft["cd"]))
    for maneuver in maneuvers:
        yield from ("", *pairs(MAN_EPOCH_IGNITION=stamp(maneuver.start), MAN_DURATION=f"{maneuver.duration_s:.6f} [s]"))
        yield from pairs(MAN_DELTA_MASS=f"{fixed(-maneuver.spent_kg, 12)} [kg]", MAN_REF_FRAME=maneuver.frame)
        yield from (
            f"MAN_DV_{axis} = {fixed(dv / 1000, 14)} [km/s]" for axis, dv in enumerate(maneuver.dv_mps, start=1)
        )


def aem_lines(name: str, epoch: Epoch, quaternions: list[list[float]]) -> Iterator[str]:
    """The lines of an AEM, from a quaternion for each second.

    The standard's quaternion from GCRF to the body has the same four numbers as ours.
    """
    yield from header("AEM", "2.0")
    frames = pairs(REF_FRAME_A="GCRF", REF_FRAME_B="SC_BODY_1", TIME_SYSTEM="UTC")
    edges = pairs(START_TIME=stamp(epoch), STOP_TIME=stamp(epoch + (len(quaternions) - 1)))
    form = pairs(ATTITUDE_TYPE="QUATERNION", INTERPOLATION_METHOD="LINEAR", INTERPOLATION_DEGREE=1)
    yield from ("", "META_START", *about(name), *frames, *edges, *form, "META_STOP", "", "DATA_START")
    for second, (x, y, z, scalar) in enumerate(quaternions):
        yield f"{stamp(epoch + second)} {x:.9f} {y:.9f} {z:.9f} {scalar:.9f}"
    yield "DATA_STOP"


def cdm_lines(made: Epoch, tca: Epoch, objects: Sequence[tuple[str, Floats, Floats]], radius_m: float) -> Iterator[str]:
    """The lines of a CDM, from each object's name, GCRF state and GCRF covariance at the closest approach."""
    first, second = (state[:3] for _, state, _ in objects[:2])
    miss_m = math.dist(first, second)
    yield from (*header("CDM", "1.0", made=made), *pairs(MESSAGE_ID=stamp(made)), f"COMMENT HBR = {radius_m:g} [m]")
    yield from pairs(TCA=stamp(tca), MISS_DISTANCE=f"{miss_m:.1f} [m]")
    axes = ("R", "T", "N", "RDOT", "TDOT", "NDOT")
    for number, (name, state, covariance) in enumerate(objects, 1):
        label, identity = kvn_names(name)
        yield from pairs(OBJECT=f"OBJECT{number}", OBJECT_DESIGNATOR=identity, CATALOG_NAME="NONE", OBJECT_NAME=label)
        yield from pairs(INTERNATIONAL_DESIGNATOR="UNKNOWN", EPHEMERIS_NAME="NONE", COVARIANCE_METHOD="CALCULATED")
        yield from pairs(MANEUVERABLE="N/A", REF_FRAME="GCRF")
        yield from (f"{key} = {value / 1000:.9f}" for key, value in zip(COMPONENTS, state.tolist(), strict=True))
        local = covariance_in_rtn(state, covariance)
        yield from (f"C{axes[i]}_{axes[j]} = {local[i, j]:z.9e}" for i in range(6) for j in range(i + 1))
