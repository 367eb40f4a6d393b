"""What `--out` writes for other tools: a plan as OPMs, OEMs and a table of burns, and states as a table."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np

from astro.arrays import Floats
from astro.constants import STANDARD_GRAVITY
from astro.time import Epoch
from bus.client import NoAnswer
from ground.client import Client
from ground.documents import file_names
from ground.formats.ccsds_writing import oem_lines, opm_lines
from ground.formats.opm import Maneuver
from ground.formats.table import csv_text
from messages.codec import Body
from messages.errors import Refusal, validate
from messages.limits import MAX_SPAN_S
from messages.orbits import StateVector
from messages.plan import PlanModule, PlanRequest
from messages.plan_reply import Burn, ModulePlan, PlanReply
from messages.propagate import PropagateReply

_STEP_S = 60.0
_FEWEST_IN_SEGMENT = 8  # for interpolation of degree 7
_SHORTEST_SEGMENT_S = 1e-3
_USUAL_MASS_KG = 100.0
_PROPAGATION_LIMIT_S = 120.0


def _vector(state: StateVector) -> list[float]:
    return state.position_m + state.velocity_mps


def burns_csv(epoch: str, burns: Iterable[tuple[str, Burn]]) -> str:
    headings = ["module", "epoch", "start_s", "duration_s", "dv_mps"]
    headings += [*(f"dv_{axis}_mps" for axis in "xyzrtn"), "committed"]
    start, rows = Epoch.parse(epoch), []
    for name, burn in burns:
        dv = [f"{value:z.9f}" for value in (math.hypot(*burn.dv_mps), *burn.dv_mps, *burn.dv_rtn_mps)]
        times = [start + burn.start_s, f"{burn.start_s:.6f}", f"{burn.duration_s:.6f}"]
        rows.append((name, [*times, *dv, str(burn.committed).lower()]))
    return csv_text(headings, rows)


def states_csv(reply: PropagateReply) -> str:
    """As a request can name it."""
    headings = ["module", "epoch", "frame", "x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps"]
    start = Epoch.parse(reply.epoch)
    epochs = [str(start + time_s) for time_s in reply.times_s]
    rows = [
        (module.name, [epoch, reply.output_frame, *(f"{value:z.7f}" for value in _vector(state))])
        for module in reply.modules
        for epoch, state in zip(epochs, module.states, strict=False)
    ]
    return csv_text(headings, rows)


def _maneuvers(module: PlanModule, plan: ModulePlan, epoch: Epoch) -> Iterator[Maneuver]:
    """Of a burn that is in progress at the epoch, only the rest."""
    mass_kg, exhaust_mps = module.mass_kg or _USUAL_MASS_KG, (module.propulsion.isp_s or math.inf) * STANDARD_GRAVITY
    for burn in plan.burns:
        start_s, burnt = max(burn.start_s, 0.0), math.hypot(*burn.dv_mps) / exhaust_mps
        done = (start_s - burn.start_s) / (burn.duration_s or 1.0)
        left = 1 + math.log1p(math.expm1(-burnt) * done) / burnt if burnt else 1 - done
        spent_kg, dv = -mass_kg * math.expm1(-burnt * left), [left * value for value in burn.dv_mps]
        mass_kg -= spent_kg
        yield Maneuver(epoch + start_s, burn.duration_s * (1 - done), spent_kg, "GCRF", dv)


def _comments(reply: PlanReply, plan: ModulePlan) -> list[str]:
    comments = [] if reply.feasible else ["NOT FEASIBLE. Do not fly this plan: it breaks its request's constraints."]
    if model := reply.dynamics:
        more = [("Sun and Moon", model.sun_moon), ("radiation pressure", model.srp), ("exponential drag", model.drag)]
        forces = ", ".join([f"JGM-3 {model.degree}x{model.order}", *(name for name, on in more if on)])
        comments.append(f"Force model: {forces}, and nothing else.")
    if any(burn.duration_s for burn in plan.burns):
        comments.append("A burn that lasts holds its direction in GCRF, at constant thrust.")
    return comments


def _segments(
    client: Client, request: PlanRequest, module: PlanModule, plan: ModulePlan, end_s: float
) -> Iterator[tuple[Floats, Floats]]:
    """The service flies the plan again. A segment ends wherever a burn starts or ends."""
    assert plan.initial is not None
    edges = {
        0.0,
        end_s,
        *(t for own in plan.burns for t in (own.start_s, own.start_s + own.duration_s) if 0 < t < end_s),
    }
    spans = [(a, b) for a, b in pairwise(sorted(edges)) if b - a > _SHORTEST_SEGMENT_S]
    times = [np.linspace(a, b, max(math.ceil((b - a) / _STEP_S) + 1, _FEWEST_IN_SEGMENT)) for a, b in spans]
    flown = module.model_dump(include={"name", "mass_kg", "area_m2", "cd", "cr", "propulsion"}, exclude_none=True)
    flown |= {"state": {"cartesian": plan.initial.model_dump()}, "burns": [own.model_dump() for own in plan.burns]}
    body: Body = request.model_dump(include={"epoch", "dynamics"}, exclude_none=True)
    body |= {"modules": [flown], "times_s": np.concatenate(times).tolist()}
    reply = validate(PropagateReply, client.request_body("maneuver.propagate", body, time_limit_s=_PROPAGATION_LIMIT_S))
    if not reply.feasible:
        raise NoAnswer(f"the propagation ended by {reply.stop_reason}")
    states = np.array([_vector(state) for state in reply.modules[0].states])
    for times_s, own in zip(times, np.split(states, np.cumsum(list(map(len, times)))), strict=False):
        for burn in plan.burns:
            own[0, 3:] += np.array(burn.dv_mps) * (burn.start_s == times_s[0] and not burn.duration_s)
        yield times_s, own


def plan_products(client: Client, request: PlanRequest, reply: PlanReply, say: Callable[[str], None]) -> dict[str, str]:
    """The text of each file, by its name. A search that ended with no plan has none."""
    epoch, files = Epoch.parse(request.epoch), dict[str, str]()
    end_s = min(reply.horizon_s or request.window.end_s, MAX_SPAN_S)
    stems = file_names([module.name for module in request.modules])
    for stem, module, plan in zip(stems, request.modules, reply.modules, strict=False):
        if plan.initial is None:
            return {}
        craft = module.model_dump(include={"area_m2", "cd", "cr"}) | {"mass_kg": module.mass_kg or _USUAL_MASS_KG}
        comments, maneuvers = _comments(reply, plan), _maneuvers(module, plan, epoch)
        unknown = ["The request gave no mass; this one is nominal."] * (module.mass_kg is None)
        lines = opm_lines(plan.name, epoch, _vector(plan.initial), craft, maneuvers, comments + unknown)
        files[f"{stem}.opm"] = "\n".join(lines) + "\n"
        try:
            segments = _segments(client, request, module, plan, end_s)
            files[f"{stem}.oem"] = "\n".join(oem_lines(plan.name, epoch, segments, comments)) + "\n"
        except (NoAnswer, Refusal) as error:
            say(f"warning: {stem}.oem is not written: {error}")
    burns = [(plan.name, burn) for plan in reply.modules for burn in plan.burns]
    return files | {"burns.csv": burns_csv(request.epoch, burns)}
