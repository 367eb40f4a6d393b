"""`operate --init`: a commented cluster.yaml from the modules' states."""

import json
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from astro.arrays import Floats
from astro.relative.roe import ReferenceOrbit
from astro.relative.slots import spacing
from astro.time_frames.time import Epoch
from bus.budget import Budget
from ground.files.documents import FileError, write_text
from ground.files.kinds import ELEMENT_SETS, EPHEMERIDES, SEPARATION, TELEMETRY, format_of, orbits_in
from ground.files.orbit import Orbit
from ground.files.tables.layout import Defaults
from ground.operating.cluster import CLUSTER_FILE
from ground.operating.folder import Folder
from ground.operating.inbox import Inbox
from ground.operating.index import Index
from messages.base import FieldError
from messages.dynamics import Dynamics
from messages.errors import validate
from messages.limits import MAX_JOINT_MODULES
from messages.maneuver.propagate import PropagateRequest
from messages.maneuver.tuning import PropagatorTuning
from messages.orbits import Module
from messages.to_astro.assumptions import with_assumptions
from messages.to_astro.models import make_propagator
from messages.to_astro.states import Resolver

_NEAR_SHARE = 0.1  # of the orbit's radius, within which a module is given a slot
_USUAL_LEAST_M = 200.0  # the least distance that is written, unless the slots are too close for it
_WITHOUT_DRIFT = np.array([1, 0, 1, 1, 1, 1])  # zeroes xd in relative orbit elements

_HEAD = """\
# What `clusterflight operate` knows of the cluster. Check every line that says CHECK.
version: 1
epoch: '{epoch}'  # of the reference, the first guesses and the slots' beta
reference:  # the slots' centre, which moves with the cluster from here on
  cartesian: {reference}
dynamics: {{preset: auto}}  # space weather in the inbox replaces the shipped table
constraints:
  min_distance_m: {least_m:g}  # CHECK
  # max_distance_m: 50000
margin_m: 100  # plans clear the least distance by this
slot_tolerance_m: 500  # CHECK: a module that would stray farther gets a plan
look_ahead_s: 86400  # the longest time between two cycles
uplink_lead_s: 7200  # CHECK: from a cycle until its burns can be on board
predict_s: 259200  # the length of the ephemerides
stale_s: 86400  # a module with no data for so long is unassessed, and gets no plan
fixes: {{sigma_m: 3, sigma_mps: 0.03}}  # CHECK: the noise of the positions in the inbox
# no_burn: [{{start: '{epoch}', end: '{later}'}}]
modules:
"""
_MODULE = """\
- name: {name}
  aliases: {aliases}  # what other files call it
  mass_kg: {mass_kg:g}{mass_check}
  area_m2: {area_m2:.4g}{area_check}
  cd: {cd:g}
  # radius_m: 2  # CHECK: of the sphere around it, for conjunctions; 10 m is assumed
  {slot}
  # CHECK: without the next line its burns are impulses. With `passive: true` it has no engine.
  # propulsion: {{thrust_n: 0.01, isp_s: 800, steering: rtn, max_duration_s: 1200}}
  state:  # a first guess
    cartesian: {state}
"""


def _objects(paths: Sequence[Path], frame: str | None) -> list[Orbit]:
    """The objects in these files. Of several files about one object, the first counts."""
    by_object: dict[object, Orbit] = {}
    for path in paths:
        kind = format_of(path)
        for orbit in orbits_in(path, kind, Defaults(frame=frame)):
            by_object.setdefault(orbit.number or orbit.name, orbit)
    if not 1 <= len(by_object) <= MAX_JOINT_MODULES:
        raise FileError(f"--init: needs the states of 1 to {MAX_JOINT_MODULES} modules, and was given {len(by_object)}")
    return list(by_object.values())


def _cartesian(state: Sequence[float]) -> str:
    position = ", ".join(f"{component:.3f}" for component in state[:3])
    velocity = ", ".join(f"{component:.6f}" for component in state[3:])
    return f"{{position_m: [{position}], velocity_mps: [{velocity}]}}"


def _slots(states: Floats, reference: ReferenceOrbit) -> dict[int, Floats]:
    """For each module near the first, by its index: the drift-free relative orbit through its present place."""
    centre_m = states[0, :3]
    near_m = _NEAR_SHARE * float(np.linalg.norm(centre_m))
    return {
        index: reference.roe_of(state) * _WITHOUT_DRIFT
        for index, state in enumerate(states)
        if math.dist(state[:3], centre_m) < near_m
    }


def _slot_line(slot: Floats | None) -> str:
    if slot is None:
        return "# It is too far from the first module for a slot, so it drifts and the others avoid it."
    ae_m, _, yd_m, zmax_m = slot[:4]
    beta_deg, gamma_deg = np.degrees(slot[4:])
    sizes = f"ae_m: {ae_m:.0f}, yd_m: {yd_m:z.0f}, zmax_m: {zmax_m:.0f}"
    return f"slot: {{{sizes}, beta_deg: {beta_deg:.2f}, gamma_deg: {gamma_deg:.2f}}}  # where it is now"


def _cluster_text(orbits: list[Orbit], epoch: Epoch) -> str:
    modules = [validate(Module, orbit.craft | {"name": orbit.name, "state": orbit.state(epoch)}) for orbit in orbits]
    budget = Budget(math.inf)
    request = with_assumptions(PropagateRequest(epoch=str(epoch), modules=modules, times_s=[0.0]), Dynamics(), budget)
    propagator = make_propagator(request.epoch, request.dynamics, PropagatorTuning())
    states = Resolver(propagator, budget).cluster(request.modules, None).states
    slots = _slots(states, ReferenceOrbit(states[0], epoch, propagator.forces))
    nearest_m = spacing(np.array(list(slots.values()))).closest_m.min(initial=math.inf)
    text = _HEAD.format(
        epoch=epoch,
        later=epoch + 3600,
        reference=_cartesian(states[0].tolist()),
        least_m=math.floor(min(_USUAL_LEAST_M, nearest_m / 2)),
    )
    for index, (orbit, module) in enumerate(zip(orbits, modules, strict=True)):
        text += _MODULE.format(
            name=json.dumps(module.name, ensure_ascii=False),
            aliases=json.dumps([label for label in orbit.ids if label != module.name], ensure_ascii=False),
            mass_kg=module.flown_mass_kg,
            mass_check="" if module.mass_kg else "  # CHECK",
            area_m2=request.modules[index].flown_area_m2,
            area_check="  # CHECK, with the mass" if module.area_m2 is None else "",
            cd=module.cd,
            slot=_slot_line(slots.get(index)),
            state=_cartesian(states[index].tolist()),
        )
    return text


def _rounded_up(time: Epoch) -> Epoch:
    """Round a time up to a whole second of UTC."""
    return Epoch.parse(str(time + 0.999999)[:19] + "Z")


def initialise(
    folder: Folder, files: Sequence[Path], epoch: Epoch | None, frame: str | None, *, overwrite: bool
) -> Path:
    """Write cluster.yaml from these files, or else from the orbits in the inbox. `frame` is that of tables."""
    path = folder.path / CLUSTER_FILE
    if path.exists() and not overwrite:
        raise FileError(f"{path}: exists already; give --overwrite to replace it")
    kinds = (*EPHEMERIDES, *ELEMENT_SETS, "OPM", SEPARATION, *TELEMETRY)
    files = files or [file.path for file in Inbox(folder.inbox, Index(folder, "")).of_kind(*kinds)]
    orbits = _objects(files, frame)
    try:
        latest = max(orbit.span()[0] for orbit in orbits)
        write_text(path, _cluster_text(orbits, epoch or _rounded_up(latest)))
        folder.inbox.mkdir(exist_ok=True)
    except (FieldError, ValueError, OSError) as error:
        raise FileError(f"--init: {error}") from None
    return path
