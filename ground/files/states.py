"""The `{file: PATH, object: NAME}` that stands for a state in a request."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from astro.time_frames.time import Epoch
from ground.files import reading
from ground.files.documents import FileError, check_beside_file, field_at, path_in, read_document
from ground.files.estimated_drag import EstimatedDrag, rescaled_craft
from ground.files.estimates import estimated_module, estimated_state, is_estimate, read_estimate
from ground.files.kinds import DOCUMENT, ELEMENT_SETS, format_of, orbits_in
from ground.files.orbit import Orbit, cartesian, choose
from ground.files.tables.layout import Layout
from messages.base import FieldError
from messages.codec import Body
from messages.errors import Refusal, excerpt, suggestion, validate
from messages.navigation.estimate import EstimateReply
from messages.orbits import State

if TYPE_CHECKING:
    from ground.files.ccsds.maneuvers import Maneuvering

STATES_FORMAT = 1
FILE_FIELDS = ("file", "object", *Layout.model_fields)

_CRAFT_FIELDS = ("mass_kg", "area_m2", "cd", "cr")
# What the owner of a state takes from its file, by the list that holds the owner or else the state's own field.
_TAKEN = {
    "modules": (*_CRAFT_FIELDS, "burns", "propulsion"),
    "targets": ("burns",),
    "chief": ("burns",),
    "inspectors": _CRAFT_FIELDS,
}
_COVARIANCE_FIELDS = {"sigma_rtn", "covariance_rtn"}  # with which an owner replaces its file's covariance
_LARGEST_TIME_S = 1e9


def layout_of(entry: Body) -> Layout:
    try:
        return validate(Layout, {name: entry[name] for name in Layout.model_fields if name in entry})
    except Refusal as refusal:
        raise FileError(refusal.message) from None


def wanted_in(entry: Body) -> str | None:
    """The name of the object that an entry asks for, if any."""
    return None if entry.get("object") is None else str(entry["object"])


def module_names(request: Body) -> list[str]:
    modules = request["modules"] if isinstance(request.get("modules"), list) else []
    return [str(module.get("name")) for module in modules if isinstance(module, dict)]


def as_cartesian(state: Body, epoch: Epoch) -> Body:
    """An element set's state at `epoch`. Raises ValueError if SGP4 cannot give it."""
    if "cartesian" in state:
        return state
    from astro.orbits.tle import sgp4_state
    from messages.to_astro.models import make_element_set

    given = State.model_validate(state)
    return cartesian(epoch, sgp4_state(make_element_set(given.tle or given.omm or []), epoch)[0].tolist())


def _from_document(document: Body, path: Path, wanted: str | None) -> Body:
    if wanted is None:
        return document
    states = document.get("states")
    if document.get("version") != STATES_FORMAT or not isinstance(states, dict):
        raise FileError(f"{path}: `object` needs a file with `version: {STATES_FORMAT}` and a map of `states` by name")
    if not isinstance(states.get(wanted), dict):
        raise FileError(f"{path}: no object is called {excerpt(wanted)!r}{suggestion(wanted, list(states))}")
    return dict(states[wanted])


def _window_end_s(fields: Any) -> float | None:
    value = field_at(fields, "window", "end_s")
    return float(value) if isinstance(value, int | float) and abs(value) < _LARGEST_TIME_S else None


class StateFiles:
    """Reads the states of one request. A catalogue is read once, however many modules it holds."""

    def __init__(self, request: Body, folder: Path) -> None:
        self._request = request
        self._folder = folder
        self._read: dict[tuple[Path, str], tuple[str, Sequence[Orbit]]] = {}
        self._estimates: dict[Path, EstimateReply] = {}
        self.drag = EstimatedDrag()

    def _epoch(self, field: str, owner: Body) -> Epoch | None:
        """When the state is wanted. None if the request has no valid epoch, which its validation will report."""
        try:
            epoch = Epoch.parse(str(self._request.get("epoch")))
        except ValueError:
            return None
        end_s = _window_end_s(owner) or _window_end_s(self._request)
        return epoch + end_s if field == "target" and end_s else epoch

    def _orbit(self, path: Path, entry: Body, epoch: Epoch | None) -> Orbit | None:
        """The orbit that an entry names, or None if the file is a document of ours and not in an orbit format."""
        layout = layout_of(entry)
        key = (path, repr(layout))
        if key not in self._read:
            kind = format_of(path)
            self._read[key] = (kind, [] if kind == DOCUMENT else orbits_in(path, kind, layout))
        kind, orbits = self._read[key]
        if kind == DOCUMENT:
            return None
        what = "element sets" if kind in ELEMENT_SETS else "objects"
        return choose(orbits, wanted_in(entry), epoch, path, what).near(epoch)

    def _maneuvering(self, orbit: Orbit, epoch: Epoch | None, module: Body) -> "Maneuvering | None":
        if epoch is None or not orbit.details().get("maneuvers") or "burns" in module:
            return None
        from ground.files.ccsds.maneuvers import Maneuvering
        from ground.files.ccsds.opm import OneState

        assert isinstance(orbit, OneState)
        return Maneuvering(orbit, epoch, module, self._request.get("dynamics") or {})

    def _fields(self, orbit: Orbit, owner: Body, field: str, taken: Sequence[str], epoch: Epoch | None) -> Body:
        """Fill the owner's `field` with the orbit's state, and add those of the `taken` fields that it lacks.

        The owner is the map that holds the state, such as a module.
        """
        state = orbit.state(epoch)
        from_file = dict(orbit.craft)
        maneuvering = self._maneuvering(orbit, epoch, owner if "burns" in taken else {})
        if maneuvering:
            if "burns" in taken:
                from_file |= maneuvering.module_fields()
            elif maneuvering.burns_later and field not in ("reference", "target"):
                raise FileError(f"it has maneuvers after {epoch}, and here the object can only coast")
            else:
                state = maneuvering.state()
        if field == "target" and epoch is not None:
            state = as_cartesian(state, epoch)
        if owner.keys() & _COVARIANCE_FIELDS:
            (state.get("cartesian") or state.get("omm") or {}).pop("covariance", None)
        from_file = {name: value for name, value in rescaled_craft(owner, from_file).items() if name in taken}
        fields = from_file | owner | {field: state}
        if "propulsion" in from_file:  # already merged with the owner's
            fields["propulsion"] = from_file["propulsion"]
        return fields

    def _written_state(
        self, path: Path, wanted: str | None, epoch: Epoch | None, owner: Body, *, is_module: bool
    ) -> tuple[Body, Body]:
        """The state in a document or a saved estimate, and the fields that a module takes with it."""
        if path not in self._estimates:
            document = read_document(path)
            if not is_estimate(document):
                return _from_document(document, path, wanted), {}
            self._estimates[path] = read_estimate(document, path)
            self.drag.add_density_scale(self._estimates[path])
        reply = self._estimates[path]
        if wanted is None and owner.get("name") in [module.name for module in reply.modules]:
            wanted = owner["name"]
        module = estimated_module(reply, path, wanted)
        state = estimated_state(reply, module, path, epoch)
        if owner.keys() & _COVARIANCE_FIELDS:
            del state["cartesian"]["covariance"]
        return state, (self.drag.craft_fields(reply, module, owner) if is_module else {})

    def with_state(self, owner: Body, field: str, among: str) -> Body:
        """The owner with the state in place of the file, and the file's other fields. `among` is the owner's list."""
        entry = owner[field]
        epoch = self._epoch(field, owner)
        check_beside_file(entry, FILE_FIELDS)
        path = path_in(entry, "file", self._folder)
        orbit = self._orbit(path, entry, epoch)
        is_module = among == "modules" and field == "state"
        if orbit is None:
            state, craft = self._written_state(path, wanted_in(entry), epoch, owner, is_module=is_module)
            return craft | owner | {field: state}
        if is_module:
            reading.current().statuses[str(owner.get("name"))] = orbit.status
        taken = _TAKEN.get(among if field == "state" else field, ())
        try:
            return self._fields(orbit, owner, field, taken, epoch)
        except (FileError, FieldError, Refusal, ValueError) as error:
            raise FileError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None
