"""The `{file: PATH, object: NAME}` that stands for a state in a request."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from astro.time_frames.time import Epoch
from ground.files import reading
from ground.files.documents import FileError, field_at, path_in, read_document
from ground.files.estimated_drag import EstimatedDrag, hull_for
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

_HULL = ("mass_kg", "area_m2", "cd", "cr")
# What the owner of a state takes from its file, by the list that holds the owner or else the state's own field.
_TAKEN = {
    "modules": (*_HULL, "burns", "propulsion"),
    "targets": ("burns",),
    "chief": ("burns",),
    "inspectors": _HULL,
}


def layout_of(entry: Body) -> Layout:
    try:
        return validate(Layout, {name: entry[name] for name in Layout.model_fields if name in entry})
    except Refusal as refusal:
        raise FileError(refusal.message) from None


def wanted_in(entry: Body) -> str | None:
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
    if document.get("version") != STATES_FORMAT or not isinstance(states := document.get("states"), dict):
        raise FileError(f"{path}: `object` needs a file with `version: {STATES_FORMAT}` and a map of `states` by name")
    if not isinstance(states.get(wanted), dict):
        raise FileError(f"{path}: no object is called {excerpt(wanted)!r}{suggestion(wanted, list(states))}")
    return dict(states[wanted])


def _number(fields: Any, *keys: str) -> float | None:
    value = field_at(fields, *keys)
    return float(value) if isinstance(value, int | float) and abs(value) < 1e9 else None


class StateFiles:
    """For one request. A catalogue is read once, however many modules it holds."""

    def __init__(self, request: Body, folder: Path) -> None:
        self._request, self._folder = request, folder
        self._read: dict[tuple[Path, str], tuple[str, Sequence[Orbit]]] = {}
        self._estimates: dict[Path, EstimateReply] = {}
        self.drag = EstimatedDrag()

    def _epoch(self, field: str, owner: Body) -> Epoch | None:
        """When the state is wanted. None if the request does not say, which its own check will name."""
        try:
            epoch = Epoch.parse(str(self._request.get("epoch")))
        except ValueError:
            return None
        end_s = _number(owner, "window", "end_s") or _number(self._request, "window", "end_s")
        return epoch + end_s if field == "target" and end_s else epoch

    def _orbit(self, path: Path, entry: Body, epoch: Epoch | None) -> Orbit | None:
        layout = layout_of(entry)
        if (key := (path, repr(layout))) not in self._read:
            self._read[key] = (kind := format_of(path)), [] if kind == DOCUMENT else orbits_in(path, kind, layout)
        kind, orbits = self._read[key]
        what = "element sets" if kind in ELEMENT_SETS else "objects"
        return None if kind == DOCUMENT else choose(orbits, wanted_in(entry), epoch, path, what).near(epoch)

    def _maneuvering(self, orbit: Orbit, epoch: Epoch | None, module: Body) -> "Maneuvering | None":
        if epoch is None or not orbit.details().get("maneuvers") or "burns" in module:
            return None
        from ground.files.ccsds.maneuvers import Maneuvering
        from ground.files.ccsds.opm import OneState

        assert isinstance(orbit, OneState)
        return Maneuvering(orbit, epoch, module, self._request.get("dynamics") or {})

    def _fields(self, orbit: Orbit, owner: Body, field: str, taken: Sequence[str], epoch: Epoch | None) -> Body:
        state, more = orbit.state(epoch), dict(orbit.craft)
        if flight := self._maneuvering(orbit, epoch, owner if "burns" in taken else {}):
            if "burns" in taken:
                more |= flight.module_fields()
            elif flight.burns_later and field not in ("reference", "target"):
                raise FileError(f"it has maneuvers after {epoch}, and here the object can only coast")
            else:
                state = flight.state()
        if field == "target" and epoch is not None:
            state = as_cartesian(state, epoch)
        if owner.keys() & {"sigma_rtn", "covariance_rtn"}:
            (state.get("cartesian") or state.get("omm") or {}).pop("covariance", None)
        more = {name: value for name, value in hull_for(owner, more).items() if name in taken}
        return more | owner | {field: state} | ({"propulsion": more["propulsion"]} if "propulsion" in more else {})

    def _written_state(
        self, path: Path, wanted: str | None, epoch: Epoch | None, owner: Body, *, is_module: bool
    ) -> tuple[Body, Body]:
        """And the fields that a module takes with it."""
        if path not in self._estimates:
            if not is_estimate(document := read_document(path)):
                return _from_document(document, path, wanted), {}
            self._estimates[path] = reply = read_estimate(document, path)
            self.drag.add_air(reply)
        reply = self._estimates[path]
        if wanted is None and owner.get("name") in [module.name for module in reply.modules]:
            wanted = owner["name"]
        module = estimated_module(reply, path, wanted)
        state = estimated_state(reply, module, path, epoch)
        if owner.keys() & {"sigma_rtn", "covariance_rtn"}:
            del state["cartesian"]["covariance"]
        return state, self.drag.hull(reply, module, owner) if is_module else {}

    def with_state(self, owner: Body, field: str, among: str) -> Body:
        """The owner with the state in place of the file, and with what else the file gives and it does not."""
        entry, epoch = owner[field], self._epoch(field, owner)
        for key in entry.keys() - set(FILE_FIELDS):
            raise FileError(f"{excerpt(key)}: unknown field beside `file`{suggestion(key, FILE_FIELDS)}")
        if (orbit := self._orbit(path := path_in(entry, "file", self._folder), entry, epoch)) is None:
            is_module = (among, field) == ("modules", "state")
            state, hull = self._written_state(path, wanted_in(entry), epoch, owner, is_module=is_module)
            return hull | owner | {field: state}
        if (among, field) == ("modules", "state"):
            reading.current().statuses[str(owner.get("name"))] = orbit.status
        try:
            return self._fields(orbit, owner, field, _TAKEN.get(among if field == "state" else field, ()), epoch)
        except (FileError, FieldError, Refusal, ValueError) as error:
            raise FileError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None
