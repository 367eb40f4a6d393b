"""What `--out` writes for other tools: a plan as OPMs, OEMs and a table of burns, and states as a table."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

from astro.constants import STANDARD_GRAVITY
from astro.time_frames.time import Epoch
from bus.client import NoAnswer
from ground.client import Client
from ground.files.ccsds.opm import Maneuver
from ground.files.ccsds.writing import oem_lines, opm_lines
from ground.files.documents import file_names
from ground.files.states import module_names
from ground.files.status import STATUS_KEY, Status, status_comments
from ground.files.tables.writing import csv_text
from ground.products.flown import flown_segments
from messages.codec import Body
from messages.errors import Refusal
from messages.limits import MAX_SPAN_S
from messages.maneuver.plan import PlanRequest
from messages.maneuver.plan_reply import Burn, ForceModel, ModulePlan, PlanReply
from messages.maneuver.propagate import PropagateReply
from messages.orbits import Craft, StateVector
from messages.to_astro.drag_rules import drag_rows

_FIELD_NAMES = {"jgm3": "JGM-3", "egm2008": "EGM2008"}


def _vector(state: StateVector) -> list[float]:
    return state.position_m + state.velocity_mps


def burns_csv(
    epoch: str, burns: Iterable[tuple[str, Burn]], statuses: Sequence[Status], **more: Sequence[object]
) -> str:
    """Each burn has its status. `more` are further columns."""
    more |= {STATUS_KEY: statuses}
    headings = ["module", "epoch", "start_s", "duration_s", "dv_mps"]
    headings += [*(f"dv_{axis}_mps" for axis in "xyzrtn"), "committed", "frame", *more]
    start, rows = Epoch.parse(epoch), []
    for row, (name, burn) in enumerate(burns):
        dv = [f"{value:z.9f}" for value in (math.hypot(*burn.dv_mps), *burn.dv_mps, *burn.dv_rtn_mps)]
        times = [start + burn.start_s, f"{burn.start_s:.6f}", f"{burn.duration_s:.6f}"]
        rows.append(
            (name, [*times, *dv, str(burn.committed).lower(), burn.frame, *(own[row] for own in more.values())])
        )
    return csv_text(headings, rows)


def attitude_csv(request: PlanRequest, reply: PlanReply, status: Status) -> str:
    """A row for each attitude that a module with `drag_control` holds, from the epoch to the plan's horizon."""
    start, rows = Epoch.parse(request.epoch), []
    for module, plan in zip(request.modules, reply.modules, strict=True):
        if (control := module.drag_control) is None:
            continue
        turns_s = drag_rows(plan.high_drag).clip(min=0.0).ravel().tolist()
        for number, (first_s, last_s) in enumerate(pairwise([0.0, *turns_s, reply.horizon_s or 0.0])):
            mode, area_m2 = ("high", control.high_area_m2) if number % 2 else ("low", control.low_area_m2)
            if last_s > first_s:
                times = [start + first_s, start + last_s, f"{first_s:.6f}", f"{last_s - first_s:.6f}"]
                rows.append((plan.name, [mode, *times, area_m2, status]))
    return csv_text(["module", "drag", "epoch", "end_epoch", "start_s", "duration_s", "area_m2", STATUS_KEY], rows)


def states_csv(reply: PropagateReply, sources: Mapping[str, Status]) -> str:
    """As a request can name it. `sources` has the status of each module's file: a path flown anew is not committed."""
    statuses = {name: status for name, status in sources.items() if status is not Status.COMMITTED}
    headings = ["module", "epoch", "frame", "x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps", STATUS_KEY]
    start = Epoch.parse(reply.epoch)
    epochs = [str(start + time_s) for time_s in reply.times_s]
    rows = []
    for module in reply.modules:
        status = statuses.get(module.name, Status.UNKNOWN)
        for epoch, state in zip(epochs, module.states, strict=False):
            numbers = [f"{value:z.7f}" for value in _vector(state)]
            rows.append((module.name, [epoch, reply.output_frame, *numbers, status]))
    return csv_text(headings, rows)


def opm_maneuvers(module: Craft, burns: Iterable[Burn], epoch: Epoch) -> Iterator[Maneuver]:
    """Of a burn that is in progress at the epoch, only the rest."""
    mass_kg, exhaust_mps = module.flown_mass_kg, (module.propulsion.isp_s or math.inf) * STANDARD_GRAVITY
    for burn in burns:
        start_s, burnt = max(burn.start_s, 0.0), math.hypot(*burn.dv_mps) / exhaust_mps
        done = (start_s - burn.start_s) / (burn.duration_s or 1.0)
        left = 1 + math.log1p(math.expm1(-burnt) * done) / burnt if burnt else 1 - done
        spent_kg, dv = -mass_kg * math.expm1(-burnt * left), [left * value for value in burn.held_mps]
        mass_kg -= spent_kg
        # Both ends are rounded as they are written, or burns that meet could come to overlap.
        duration_s = round(burn.start_s + burn.duration_s, 6) - round(start_s, 6)
        yield Maneuver(epoch + round(start_s, 6), duration_s, spent_kg, burn.frame.upper(), dv)


def _forces(model: ForceModel) -> str:
    field = _FIELD_NAMES.get(model.gravity) if isinstance(model.gravity, str) else model.gravity.get("name")
    real_air = (model.drag or {}).get("model") == "nrlmsise00"
    more = {
        "solid Earth tides": model.tides,
        "relativity": model.relativity,
        "Sun and Moon": model.sun_moon,
        "radiation pressure": model.srp,
        "NRLMSISE-00 drag" if real_air else "exponential drag": bool(model.drag),
    }
    return ", ".join([f"{field} {model.degree}x{model.order}", *(name for name, on in more.items() if on)])


def _comments(reply: PlanReply, plan: ModulePlan, status: Status) -> list[str]:
    comments = status_comments(status)
    if model := reply.dynamics:
        comments.append(f"Force model: {_forces(model)}, and nothing else.")
    if any(burn.duration_s for burn in plan.burns):
        comments.append("A burn that lasts holds its direction in its MAN_REF_FRAME, at constant thrust.")
    if plan.high_drag:
        comments.append("Its drag area changes as attitude.csv says. An OPM has only the low area.")
    return comments


def plan_product_names(request: Body) -> list[str]:
    """From a request that is yet to be checked."""
    stems = file_names(module_names(request))
    steered = bool(stems) and any(isinstance(own, dict) and own.get("drag_control") for own in request["modules"])
    orbits = [f"{stem}.{ending}" for stem in stems for ending in ("opm", "oem")]
    return ["burns.csv", *["attitude.csv"] * steered, *orbits]


def plan_products(
    client: Client, request: PlanRequest, reply: PlanReply, status: Status, say: Callable[[str], None]
) -> dict[str, str]:
    """The text of each file, by its name. A search that ended with no plan has none."""
    epoch, files = Epoch.parse(request.epoch), dict[str, str]()
    end_s = min(reply.horizon_s or request.window.end_s, MAX_SPAN_S)
    stems = file_names([module.name for module in request.modules])
    for stem, module, plan in zip(stems, request.modules, reply.modules, strict=False):
        if plan.initial is None:
            return {}
        area_m2 = plan.craft.area_m2 if plan.craft else module.flown_area_m2
        craft = module.model_dump(include={"cd", "cr"}) | {"mass_kg": module.flown_mass_kg, "area_m2": area_m2}
        craft |= {"area_m2": module.drag_control.low_area_m2} if module.drag_control else {}
        comments, maneuvers = _comments(reply, plan, status), opm_maneuvers(module, plan.burns, epoch)
        unknown = ["The request gave no mass; this one is nominal."] * (module.mass_kg is None)
        lines = opm_lines(plan.name, epoch, _vector(plan.initial), craft, maneuvers, comments + unknown)
        files[f"{stem}.opm"] = "\n".join(lines) + "\n"
        try:
            segments = flown_segments(client, request.epoch, request.dynamics, module, plan, end_s)
            files[f"{stem}.oem"] = "\n".join(oem_lines(plan.name, epoch, segments, comments)) + "\n"
        except (NoAnswer, Refusal) as error:
            say(f"warning: {stem}.oem is not written: {error}")
    burns = [(plan.name, burn) for plan in reply.modules for burn in plan.burns]
    tables = {"burns.csv": burns_csv(request.epoch, burns, [status] * len(burns))}
    if any(module.drag_control for module in request.modules):
        tables["attitude.csv"] = attitude_csv(request, reply, status)
    return tables | files
