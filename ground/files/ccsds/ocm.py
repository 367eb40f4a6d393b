"""Orbit comprehensive messages (CCSDS 502.0-B-3): the trajectory, its covariance, the spacecraft and its maneuvers."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from astro.arrays import Floats
from astro.time_frames.time import Epoch
from ground.files.ccsds.covariance import add_covariance, symmetric
from ground.files.ccsds.keywords import Block, read_entries, split_at
from ground.files.ccsds.ocm_blocks import ANGLE, LENGTH, PLAIN, SPEED, Section, Units, sections_of
from ground.files.ccsds.ocm_maneuvers import maneuvers_of
from ground.files.ccsds.opm import Maneuver, OneState, mass_spent_kg
from ground.files.documents import FileError
from ground.files.ephemeris import (
    LONGEST_DECLARED_STEP_RAD,
    Ephemeris,
    Segment,
    segments_of,
    segments_of_positions,
    within,
)
from ground.files.frames import in_gcrf, local_frame
from ground.files.orbit import Orbit, catalogue_number
from messages.codec import Body
from messages.errors import excerpt

_CARTESIAN: dict[str, list[Units]] = {"CARTPV": [LENGTH] * 3 + [SPEED] * 3, "CARTP": [LENGTH] * 3}
_CARTESIAN["CARTPVA"] = _CARTESIAN["CARTPV"] + [PLAIN] * 3  # the accelerations are not used
_TYPES = _CARTESIAN | {name: [LENGTH, PLAIN] + [ANGLE] * 4 for name in ("KEPLERIAN", "KEPLERIANMEAN")}
_ORDERINGS = ("LTM", "UTM", "FULL", "LTMWCC", "UTMWCC")
_CRAFT_KEYS = ("WET_MASS", "DRAG_COEFF_NOM", "SOLAR_RAD_COEFF", "DRAG_CONST_AREA", "SRP_CONST_AREA")


@dataclass(frozen=True, eq=False, kw_only=True)
class OcmEphemeris(Ephemeris):
    """An OCM's trajectory with its maneuvers. The mass is that at `origin`."""

    origin: Epoch
    maneuvers: list[Maneuver]

    def near(self, epoch: Epoch | None) -> Orbit:
        """The orbit for a request at that time.

        Earlier maneuvers are in the trajectory, and later ones become its burns.
        """
        if epoch is None or not self.maneuvers:
            return self
        segment = self.nearest(epoch)
        epoch += -segment.outside_s(epoch)
        craft = dict(self.craft)
        if "mass_kg" in craft:
            craft["mass_kg"] -= mass_spent_kg(self.maneuvers, self.origin, epoch)
        about: Body = {"name": self.name, "ids": self.ids, "frame": self.frame, "craft": craft}
        vector = segment.at(epoch)
        covariance = segment.covariance_at(epoch)
        return OneState(**about, epoch=epoch, vector=vector, covariance=covariance, maneuvers=self.maneuvers)

    def details(self) -> Body:
        return super().details() | {"maneuvers": [maneuver.as_fields() for maneuver in self.maneuvers]}


def _from_elements(section: Section, values: Floats, *, mean_anomaly: bool) -> Floats:
    from astro.orbits.elements import Keplerian, true_anomaly

    section.choice("ORB_AVERAGING", ["OSCULATING"])
    a, e = values[:, :2].T
    if not ((a > 0) & (e >= 0) & (e < 1)).all():
        raise section.block["TRAJ_TYPE"].error("the elements should be those of an ellipse")
    orbits = [Keplerian(*row) for row in values.tolist()]
    if mean_anomaly:
        orbits = [orbit._replace(true_anomaly_rad=true_anomaly(orbit.true_anomaly_rad, orbit.e)) for orbit in orbits]
    return np.array([orbit.state() for orbit in orbits])


def _segments(section: Section) -> list[Segment]:
    kind = section.choice("TRAJ_TYPE", list(_TYPES))
    block = section.block
    frame, frozen = section.frame("TRAJ", "ICRF3")
    epochs, values = section.table(len(_TYPES[kind]))
    values = values * section.factors("TRAJ_UNITS", _TYPES[kind])
    start = epochs[0]
    times_s = np.array([epoch - start for epoch in epochs])
    steps_s = np.diff(times_s)
    if steps_s.min(initial=1.0) < 0 or (kind == "CARTP" and not steps_s.all()):
        raise section.lines[int(steps_s.argmin()) + 1].error("the time is not after the one before")
    if kind not in _CARTESIAN:
        if frame in ("ITRF", "EFG"):
            raise block["TRAJ_REF_FRAME"].error("orbital elements need a frame that does not turn with the Earth")
        values = _from_elements(section, values, mean_anomaly=kind == "KEPLERIANMEAN")
    given = np.hstack([values, np.zeros((len(values), 3))])[:, :6]
    states = in_gcrf(given, frame, frozen.tt_s if frozen else start.tt_s + times_s)
    if kind == "CARTP":
        segments = segments_of_positions(start, times_s, states[:, :3])
        if not segments:
            raise block["TRAJ_TYPE"].error("the positions are too few or too far apart to give a velocity")
    else:
        longest_rad = 0.0 if block.text("INTERPOLATION").upper() == "PROPAGATE" else LONGEST_DECLARED_STEP_RAD
        segments = segments_of(start, times_s, states, longest_rad)
    return within(segments, section.epoch("USEABLE_START_TIME"), section.epoch("USEABLE_STOP_TIME"))


def _lower_triangle(numbers: Floats, ordering: str, size: int) -> Floats:
    """Take a covariance's lower triangle. The other triangle of a full matrix may hold correlations."""
    matrix = np.zeros((size, size))
    if len(numbers) == size * size:
        matrix[:] = numbers.reshape(size, size)
    else:
        matrix[np.triu_indices(size) if ordering == "UTM" else np.tril_indices(size)] = numbers
    return np.asarray((matrix.T if ordering.startswith("U") else matrix)[np.tril_indices(size)])


def _add_covariances(section: Section, segments: list[Segment]) -> None:
    kind = section.choice("COV_TYPE", list(_CARTESIAN))
    ordering = section.choice("COV_ORDERING", _ORDERINGS)
    for key, sign in (("COV_SCALE_MIN", 1), ("COV_SCALE_MAX", -1)):  # the range of scales must include 1
        scale = section.block.get(key)
        if scale and sign * (scale.number() - 1) > 0:
            raise scale.error("says that the covariance is not realistic as it stands; scale it, and leave this out")
    frame = local_frame(section.block.text("COV_REF_FRAME", "TNW"))
    frozen = None
    if frame is None:
        frame, frozen = section.frame("COV", "")
    size = len(_CARTESIAN[kind])
    factors = section.factors("COV_UNITS", _CARTESIAN[kind])
    epochs, rows = section.table(size * (size + 1) // 2 if ordering in ("LTM", "UTM") else size * size)
    for epoch, numbers in zip(epochs, rows, strict=True):
        lower = _lower_triangle(numbers, ordering, size) * np.outer(factors, factors)[np.tril_indices(size)]
        add_covariance(segments, epoch, symmetric(lower.tolist()), frame, frozen or epoch)


def _craft(block: Block) -> Body:
    """The module's fields that the OCM gives. A tumbling box shows half the sum of its three faces."""
    entries = [block.get(f"AREA_ALONG_OEB_{side}") for side in ("MAX", "INT", "MIN")]
    faces = [entry.scaled("m**2") for entry in entries if entry]
    return block.craft(_CRAFT_KEYS, math.fsum(faces) / 2)


def _orbit(path: Path, meta: Block, sections: list[Section]) -> OcmEphemeris:
    kinds = {kind: [section for section in sections if section.kind == kind] for kind in ("TRAJ", "COV", "PHYS", "MAN")}
    segments = [segment for section in kinds["TRAJ"] for segment in _segments(section)]
    if not segments:
        raise FileError(f"{path}: holds no useable trajectory state; is the file cut short?")
    for section in kinds["COV"]:
        _add_covariances(section, segments)
    craft = _craft(kinds["PHYS"][0].block) if kinds["PHYS"] else {}
    designators = map(meta.text, ("OBJECT_DESIGNATOR", "INTERNATIONAL_DESIGNATOR"))
    ids = tuple(designator for designator in designators if designator not in ("", "UNKNOWN"))
    return OcmEphemeris(
        name=meta.text("OBJECT_NAME") or next(iter(ids), excerpt(path.stem)),
        ids=ids,
        number=catalogue_number(meta.text("OBJECT_DESIGNATOR")),
        frame=kinds["TRAJ"][0].block.text("TRAJ_REF_FRAME", "ICRF3"),
        time_system=sections[0].time_system,
        craft=craft,
        segments=segments,
        origin=sections[0].origin,
        maneuvers=maneuvers_of(kinds["MAN"], craft.get("mass_kg")),
    )


def read_ocm(path: Path) -> list[OcmEphemeris]:
    messages = split_at(read_entries(path, "OCM"), "CCSDS_OCM_VERS")[1:]
    if not messages:
        raise FileError(f"{path}: holds no OCM; is the file cut short?")
    return [_orbit(path, *sections_of(path, entries)) for entries in messages]
