"""`cluster.yaml`: what an operator says of a cluster."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.files.documents import FileError, read_document
from ground.files.orbit import called
from ground.files.requests import with_files_read
from ground.files.tables.layout import Layout
from ground.files.times import as_iso
from messages.base import FieldError, Name, NonNegative, Positive, UtcTime, given_fields
from messages.codec import Body
from messages.errors import Refusal, validate
from messages.executive.mission import Flight, Member, Mission, Period
from messages.limits import MAX_JOINT_MODULES, MAX_SPAN_S
from messages.navigation.measurements import Bias, Noise
from messages.orbits import Reference, check_unique

CLUSTER_FILE = "cluster.yaml"


class FixesGiven(Layout):
    """How to take tables and ephemerides as measurements."""

    sigma_m: Noise = 3.0
    sigma_mps: Noise = 0.03
    shared_sigma_m: Bias = 0.0
    period_s: Annotated[NonNegative, Field(le=3600)] = 60.0
    """Denser fixes are thinned to this."""


class Satellite(Member):
    aliases: list[Name] = Field([], max_length=20)
    """What files may call it, such as its catalogue number."""

    def is_called(self, *labels: str) -> bool:
        return any(called(label, own) for label in labels for own in (self.name, *self.aliases))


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
    """The length of the ephemerides, and of the screening against a catalogue."""
    stale_s: Positive = DAY
    """A module with no measurement for so long gets no plan."""
    fixes: FixesGiven = FixesGiven()
    screen_within_m: Annotated[Positive, Field(le=5e5)] = 5000.0
    hard_body_radius_m: Annotated[Positive, Field(le=2e4)] = 20.0
    """Of both objects together, for a CDM that gives none."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_unique(self.modules)
        for name in {"scatter", "plan_time_s", "navigation_period_s"} & self.model_fields_set:
            raise FieldError(name, "has no meaning on the ground; `uplink_lead_s` and `look_ahead_s` set the pace")
        for index in (index for index, module in enumerate(self.modules) if module.burns):
            raise FieldError(f"modules[{index}].burns", "only an approved plan commits burns")
        self.mission(self.modules)
        return self

    @property
    def basis(self) -> str:
        """If this changes, the executive must start afresh."""
        given = (self.epoch, self.reference.model_dump(exclude_unset=True), sorted(own.name for own in self.modules))
        return hashlib.sha256(repr(given).encode()).hexdigest()[:16]

    def mission(self, modules: list[Satellite]) -> Mission:
        pace: Body = {"plan_time_s": self.uplink_lead_s, "look_ahead_s": self.look_ahead_s, "navigation_period_s": 1.0}
        members = [Member(**given_fields(module, Member)) for module in modules]
        return Mission(**given_fields(self, Flight) | pace, reference=self.reference, modules=members)


def _spans_from(holder: Any, written: Epoch, epoch: Epoch) -> Any:
    """Its `no_burn` spans, each in UTC or in seconds from the file's epoch, as seconds from `epoch`."""
    if not isinstance(holder, dict) or not isinstance(holder.get("no_burn"), list):
        return holder
    spans = []
    for span in holder["no_burn"]:
        if isinstance(span, dict) and span.keys() == {"start", "end"}:
            edges_s = [Epoch.parse(as_iso(str(span[edge]))) - epoch for edge in ("start", "end")]
        elif isinstance(span, dict) and all(isinstance(span.get(edge), int | float) for edge in ("start_s", "end_s")):
            edges_s = [span[edge] + (written - epoch) for edge in ("start_s", "end_s")]
        else:
            raise ValueError("each span needs `start` and `end` in UTC, or `start_s` and `end_s`")
        if edges_s[1] > 0 and edges_s[0] < MAX_SPAN_S:
            spans.append({"start_s": max(edges_s[0], 0.0), "end_s": min(edges_s[1], MAX_SPAN_S)})
    return holder | {"no_burn": spans}


def written_epoch(folder: Path) -> Epoch:
    if not (path := folder / CLUSTER_FILE).is_file():
        raise FileError(f"{path}: there is no such file; `operate {folder} --init STATES…` writes one")
    try:
        return Epoch.parse(as_iso(str(read_document(path).get("epoch"))))
    except ValueError as error:
        raise FileError(f"{path}: epoch: {error}") from None


def _with_weather(document: Body, weather: Path) -> Body:
    """A file from the inbox is newer than whatever the cluster names, if it flies the real atmosphere."""
    dynamics = document.get("dynamics")
    if not isinstance(dynamics, dict):
        return document
    drag = dynamics.get("drag", {"model": "nrlmsise00"} if dynamics.get("preset") == "leo" else None)
    if not isinstance(drag, Mapping) or "density_kgpm3" in drag:
        return document
    return document | {"dynamics": dynamics | {"drag": {**drag, "weather": {"file": str(weather.resolve())}}}}


def read_cluster(folder: Path, epoch: Epoch, weather: Path | None = None) -> Cluster:
    """With its spans counted from `epoch`."""
    written, document = written_epoch(folder), read_document(path := folder / CLUSTER_FILE)
    try:
        document = _spans_from(document, written, epoch)
        if isinstance(document.get("modules"), list):
            document["modules"] = [_spans_from(module, written, epoch) for module in document["modules"]]
    except ValueError as error:
        raise FileError(f"{path}: no_burn: {error}") from None
    try:
        filled = with_files_read(document, folder)
        if "dynamics" in document:  # its tables are cut to the days that this cycle may fly
            given = _with_weather(document, weather) if weather else document
            sky = {"epoch": str(epoch), "until_s": MAX_SPAN_S, "flight": {"dynamics": given["dynamics"]}}
            filled["dynamics"] = with_files_read(sky, folder)["flight"]["dynamics"]
        return validate(Cluster, filled)
    except (FileError, Refusal) as error:
        raise FileError("\n".join(f"{path}: {line}" for line in str(error).splitlines())) from None
