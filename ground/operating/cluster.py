"""`cluster.yaml`: what an operator says of a cluster."""

import json
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.files.documents import FileError, read_document
from ground.files.former_defaults import with_former_defaults
from ground.files.orbit import Orbit, catalogue_number, normalised_name, spellings
from ground.files.requests import with_files_read
from ground.files.sky.dynamics import with_in_real_air
from ground.files.tables.layout import Defaults
from ground.files.times import as_iso
from ground.operating.folder import digest_of
from messages.base import FieldError, Name, NonNegative, Positive, UtcTime, given_fields
from messages.codec import Body
from messages.errors import Refusal, excerpt, validate
from messages.executive.mission import Flight, Member, Mission, Period, check_keepable
from messages.limits import MAX_JOINT_MODULES, MAX_SPAN_S
from messages.navigation.measurements import Bias, Noise
from messages.orbits import Reference, check_unique

CLUSTER_FILE = "cluster.yaml"
GUESS_FIELDS = ("state", "sigma_rtn", "covariance_rtn")  # a module's fields that make up its first guess


class FixesGiven(Defaults):
    """How to take tables and ephemerides as measurements."""

    sigma_m: Noise = 3.0
    sigma_mps: Noise = 0.03
    shared_sigma_m: Bias = 0.0
    period_s: Annotated[NonNegative, Field(le=3600)] = 60.0
    """Denser fixes are thinned to this."""


class Satellite(Member):
    aliases: list[Name] = Field([], max_length=20)
    """What files may call it, such as its catalogue number."""


class Cluster(Flight):
    version: Literal[1] = 1
    epoch: UtcTime
    """Of `reference`, of the slots' β and of the modules' first guesses."""
    reference: Reference
    modules: list[Satellite] = Field(min_length=1, max_length=MAX_JOINT_MODULES)
    look_ahead_s: Annotated[float, Field(ge=1, le=30 * DAY)] = DAY
    """The longest time from one cycle to the next."""
    uplink_lead_s: Period = 7200.0
    """No new burn starts sooner than this after a cycle, and no committed one before then is changed."""
    predict_s: Annotated[Period, Field(le=30 * DAY)] = 3 * DAY
    """The length of the ephemerides, and how far ahead they are judged."""
    stale_s: Positive = DAY
    """A module with no measurement for so long is unassessed, and gets no plan."""
    fixes: FixesGiven = FixesGiven()
    screen_within_m: Annotated[Positive, Field(le=5e5)] = 5000.0
    hard_body_radius_m: Annotated[Positive, Field(le=2e4)] = 20.0
    """Half of it stands for each of the two objects whose radius is not known."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_unique(self.modules)
        for name in {"scatter", "plan_time_s", "navigation_period_s"} & self.model_fields_set:
            raise FieldError(name, "has no meaning on the ground; `uplink_lead_s` and `look_ahead_s` set the pace")
        for index, module in enumerate(self.modules):
            if module.burns:
                raise FieldError(f"modules[{index}].burns", "only an approved plan commits burns")
        for index, module in enumerate(self.modules):
            if module.slot is not None:
                check_keepable(module.slot, f"modules[{index}].slot")
            if module.state is not None and module.state.roe is not None:
                raise FieldError(f"modules[{index}].state.roe", "a first guess cannot be relative")
            for label in (module.name, *module.aliases):
                other = self.module_called(label)
                if other is not module and other is not None and label in (*module.aliases, *other.aliases):
                    raise FieldError(
                        f"modules[{index}].aliases", f"{excerpt(label)!r} also names {excerpt(other.name)}"
                    )
        self.mission()  # which validates the rest
        return self

    @cached_property
    def _by_label(self) -> dict[str, Satellite]:
        labelled = [(label, module) for module in self.modules for label in (module.name, *module.aliases)]
        return {spelling: module for label, module in reversed(labelled) for spelling in spellings(label)}

    def module_called(self, *labels: str) -> Satellite | None:
        """The module with one of these names, or else with a name or alias that is another spelling of one."""
        for module in self.modules:
            if module.name in labels:
                return module
        for label in labels:
            if normalised_name(label) in self._by_label:
                return self._by_label[normalised_name(label)]
        return None

    def module_of(self, orbit: Orbit) -> Satellite | None:
        """The module that an orbit is of. Its catalogue number outranks its name, which another object may share."""
        if orbit.number is None:
            return self.module_called(orbit.name, *orbit.ids)
        module = self.module_called(orbit.number, *orbit.ids)
        if module is not None:
            return module
        module = self.module_called(orbit.name, *orbit.ids)
        has_other_number = module is not None and any(map(catalogue_number, module.aliases))
        return None if has_other_number else module

    @property
    def usual_radius_m(self) -> float:
        return self.hard_body_radius_m / 2

    def known_radius_m(self, name: str | None) -> float:
        """The radius of the module of this name, if cluster.yaml gives one, and otherwise zero."""
        for module in self.modules:
            if module.name == name and "radius_m" in module.model_fields_set:
                return module.radius_m
        return 0.0

    def mission(self) -> Mission:
        """The executive's mission, without the first guesses."""
        fields = given_fields(self, Flight) | self.model_dump(include={"look_ahead_s", "predict_s", "stale_s"})
        fields |= {"on_ground": True, "plan_time_s": self.uplink_lead_s, "reference": self.reference}
        members = []
        for module in self.modules:
            given = given_fields(module, Member)
            members.append(Member(**{key: value for key, value in given.items() if key not in GUESS_FIELDS}))
        return Mission(**fields, modules=members)


def _with_spans_from(holder: Any, written: Epoch, epoch: Epoch) -> Any:
    """Convert `no_burn` spans, each in UTC or in seconds from the file's epoch, to seconds from `epoch`."""
    if not isinstance(holder, dict) or not isinstance(holder.get("no_burn"), list):
        return holder
    spans = []
    for span in holder["no_burn"]:
        if isinstance(span, dict) and span.keys() == {"start", "end"}:
            start_s, end_s = [Epoch.parse(as_iso(str(span[edge]))) - epoch for edge in ("start", "end")]
        elif isinstance(span, dict) and all(isinstance(span.get(edge), int | float) for edge in ("start_s", "end_s")):
            start_s, end_s = [span[edge] + (written - epoch) for edge in ("start_s", "end_s")]
        else:
            raise ValueError("each span needs `start` and `end` in UTC, or `start_s` and `end_s`")
        if end_s > 0 and start_s < MAX_SPAN_S:
            spans.append({"start_s": max(start_s, 0.0), "end_s": min(end_s, MAX_SPAN_S)})
    return holder | {"no_burn": spans}


def written_epoch(folder: Path) -> Epoch:
    path = folder / CLUSTER_FILE
    if not path.is_file():
        raise FileError(f"{path}: there is no such file; `operate {folder} --init STATES…` writes one")
    try:
        return Epoch.parse(as_iso(str(read_document(path).get("epoch"))))
    except ValueError as error:
        raise FileError(f"{path}: epoch: {error}") from None


def _with_kept_defaults(document: Body, founders: list[str] | None) -> Body:
    """Apply format 1's defaults to a folder of that format, until it asks for today's by name."""
    dynamics = document.get("dynamics")
    if founders is None or (isinstance(dynamics, dict) and dynamics.get("preset") == "auto"):
        return document
    return with_former_defaults(document, founders)


def former_default_warnings(folder: Path, founders: list[str] | None) -> list[str]:
    document = read_document(folder / CLUSTER_FILE)
    effective = _with_kept_defaults(document, founders)
    kept = []
    if effective.get("dynamics") != document.get("dynamics"):
        kept.append("JGM-3 with no other force than it names")
    if effective["modules"] != document["modules"]:
        kept.append("1 m² for a module with no area_m2")
    if not kept:
        return []
    remedy = "`dynamics: {preset: auto}` brings today's defaults"
    return [f"{CLUSTER_FILE} keeps the defaults that it began with: {', and '.join(kept)}; {remedy}"]


def read_cluster(folder: Path, epoch: Epoch, weather: Path | None, founders: list[str] | None) -> Cluster:
    """Read cluster.yaml, with its spans counted from `epoch`. `weather` replaces any table that it names."""
    path = folder / CLUSTER_FILE
    written = written_epoch(folder)
    document = _with_kept_defaults(read_document(path), founders)
    try:
        document = _with_spans_from(document, written, epoch)
        if isinstance(document.get("modules"), list):
            document["modules"] = [_with_spans_from(module, written, epoch) for module in document["modules"]]
    except ValueError as error:
        raise FileError(f"{path}: no_burn: {error}") from None
    try:
        filled = with_files_read(document, folder)
        if weather is not None:
            document = with_in_real_air(document, {"weather": {"file": str(weather.resolve())}}, replace=True)
        if "dynamics" in document:  # its tables are cut to the days that this cycle may fly
            sky = {"epoch": str(epoch), "until_s": MAX_SPAN_S, "flight": {"dynamics": document["dynamics"]}}
            filled["dynamics"] = with_files_read(sky, folder)["flight"]["dynamics"]
        return validate(Cluster, filled)
    except (FileError, Refusal) as error:
        raise FileError("\n".join(f"{path}: {line}" for line in str(error).splitlines())) from None


def former_labels(labels: Mapping[str, list[str]], cluster: Cluster) -> list[str]:
    """The names and aliases of the modules that have left."""
    return [label for name, aliases in labels.items() for label in (name, *aliases) if not cluster.module_called(name)]


def settings_of(folder: Path, cluster: Cluster) -> dict[str, str]:
    """A digest of each field, by a path such as `modules.c1.slot`, to tell which have been edited."""
    given = cluster.model_dump(exclude_defaults=True, exclude={"dynamics"})
    fields = {key: given.get(key) for key in Cluster.model_fields if key != "modules"}
    fields["epoch"] = str(Epoch.parse(cluster.epoch))
    fields["dynamics"] = read_document(folder / CLUSTER_FILE).get("dynamics")  # without the tables, which move on
    for module in given["modules"]:
        fields |= {f"modules.{module['name']}.{key}": module.get(key) for key in Satellite.model_fields}
    return {path: digest_of(json.dumps(value, sort_keys=True).encode())[:8] for path, value in fields.items()}


def edited(before: Mapping[str, str], after: Mapping[str, str]) -> list[str]:
    """The paths of the settings that both have, and that differ."""
    return [path for path, digest in after.items() if before.get(path, digest) != digest]
