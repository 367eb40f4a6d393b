"""The frames that files name, which are more than a request's, and the way from each to GCRF."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from messages.errors import excerpt

if TYPE_CHECKING:
    from astro.arrays import Floats
    from astro.time_frames.earth_orientation import OrientationRows

OF_DATE = ("MOD", "TOD", "TEME")  # a file may freeze them at one date
ROTATING_RTN = "RTN_ROTATING"

_OF_EPOCH = {"MOD": "MOE MOE_EARTH MEANOFEPOCH", "TOD": "TOE TOE_EARTH TRUEOFEPOCH", "TEME": "TEMEOFEPOCH"}
_SYNONYMS = {
    "GCRF": "ICRF ICRF2 ICRF3 GCRF2 GCRF3",
    "EME2000": "J2000 MEME MEME2000 MJ2000EQ",
    "MOD": "MOD_EARTH MEANOFDATE MODEQ",
    "TOD": "TOD_EARTH TRUEOFDATE TODEQ",
    "TEME": "TEMEOFDATE",
    "EFG": "TDR GTOD PEF TRUEOFDATEROTATING",
    "ITRF": "ECEF FIXED",
}
_FRAMES = {
    name: frame
    for frame, synonyms in _SYNONYMS.items()
    for name in (frame, *synonyms.split(), *_OF_EPOCH.get(frame, "").split())
}
_LOCAL = dict.fromkeys(("RTN", "RSW", "QSW", "RIC", "UVW"), "RTN") | {"TNW": "TNW"}


def is_frame(name: str) -> bool:
    return name.upper() in _FRAMES or name.upper().startswith("ITRF")


def needs_epoch(name: str) -> bool:
    """Whether the name means nothing without the date at which the frame is frozen."""
    return any(name.upper() in names.split() for names in _OF_EPOCH.values())


def frame_named(name: str, *, dated: bool = False) -> str:
    """An Earth-centred frame by its usual name. `dated` says that the file gives its epoch. Raises ValueError."""
    if not is_frame(name):
        raise ValueError(f"{excerpt(name.upper())} is not one of {', '.join(_SYNONYMS)}")
    if needs_epoch(name) and not dated:
        raise ValueError(f"{name} is frozen at an epoch, which the file does not give")
    return _FRAMES.get(name.upper(), "ITRF")  # the realisations differ by centimetres


def local_frame(name: str) -> str | None:
    """RTN, TNW or `ROTATING_RTN`, if the name is that of a local orbital frame."""
    if name.upper().endswith("_ROTATING"):
        return ROTATING_RTN if _LOCAL.get(name.upper().removesuffix("_ROTATING")) == "RTN" else None
    return _LOCAL.get(name.upper().removesuffix("_INERTIAL"))


_ORIENTATION: ContextVar["OrientationRows"] = ContextVar("orientation", default=())


@contextmanager
def oriented_by(rows: "OrientationRows") -> Iterator[None]:
    """In this context, files' Earth-fixed states are rotated with a request's Earth orientation, as in its service."""
    token = _ORIENTATION.set(rows)
    try:
        yield
    finally:
        _ORIENTATION.reset(token)


def in_gcrf(states: "Floats", frame: str, tt_s: "float | Floats") -> "Floats":
    """States [time, 6] from a frame that `frame_named` gives, all at one time or each at its own."""
    import erfa
    import numpy as np

    from astro.constants import DAY
    from astro.time_frames.earth_orientation import orientation
    from astro.time_frames.frames import earth_rotation, itrf_to_gcrf, rotate, to_gcrf
    from astro.time_frames.time import J2000_JD

    if frame == "MOD":
        return rotate(erfa.pmat06(J2000_JD, np.atleast_1d(tt_s) / DAY).mT, states)
    if frame == "EFG":  # ITRF without polar motion
        earth = earth_rotation(np.atleast_1d(tt_s), orientation(np.atleast_1d(tt_s), _ORIENTATION.get()))
        return itrf_to_gcrf(states, earth._replace(polar_motion=np.eye(3)))
    return to_gcrf(states, frame, tt_s, _ORIENTATION.get())
