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
    """The text of burns.csv, with each burn's status. `more` are further columns."""
    more |= {STATUS_KEY: statuses}
    headings = ["module", "epoch", "start_s", "duration_s", "dv_mps"]
    headings += [*(f"dv_{axis}_mps" for axis in "xyzrtn"), "committed", "frame", *more]
    start = Epoch.parse(epoch)
    rows = []
    for index, (name, burn) in enumerate(burns):
        times = [start + burn.start_s, f"{burn.start_s:.6f}", f"{burn.duration_s:.6f}"]
        dv = [f"{value:z.9f}" for value in (math.hypot(*burn.dv_mps), *burn.dv_mps, *burn.dv_rtn_mps)]
        further = [column[index] for column in more.values()]
        rows.append((name, [*times, *dv, str(burn.committed).lower(), burn.frame, *further]))
    return csv_text(headings, rows)


def attitude_csv(request: PlanRequest, reply: PlanReply, status: Status) -> str:
    """A row for each attitude that a module with `drag_control` holds, from the epoch to the plan's horizon."""
    start = Epoch.parse(request.epoch)
    rows = []
    for module, plan in zip(request.modules, reply.modules, strict=True):
        control = module.drag_control
        if control is None:
            continue
        # The attitude starts at low drag, and changes at each of these times.
        turns_s = drag_rows(plan.high_drag).clip(min=0.0).ravel().tolist()
        for number, (first_s, last_s) in enumerate(pairwise([0.0, *turns_s, reply.horizon_s or 0.0])):
            mode, area_m2 = ("high", control.high_area_m2) if number % 2 else ("low", control.low_area_m2)
            if last_s > first_s:
                times = [start + first_s, start + last_s, f"{first_s:.6f}", f"{last_s - first_s:.6f}"]
                rows.append((plan.name, [mode, *times, area_m2, status]))
    return csv_text(["module", "drag", "epoch", "end_epoch", "start_s", "duration_s", "area_m2", STATUS_KEY], rows)


def states_csv(reply: PropagateReply, sources: Mapping[str, Status]) -> str:
    """A table that a request can name. `sources` has each module's input status; a new path is never committed."""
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


def _share_remaining(time_share_done: float, log_mass_ratio: float) -> float:
    """The share of a burn's Δv that is still to come.

    At constant thrust the mass falls, so the later part gives more.
    """
    if not log_mass_ratio:
        return 1 - time_share_done
    return 1 + math.log1p(math.expm1(-log_mass_ratio) * time_share_done) / log_mass_ratio


def opm_maneuvers(module: Craft, burns: Iterable[Burn], epoch: Epoch) -> Iterator[Maneuver]:
    """The burns as an OPM's maneuvers. Of a burn that is in progress at the epoch, only the rest is given."""
    mass_kg = module.flown_mass_kg
    exhaust_mps = (module.propulsion.isp_s or math.inf) * STANDARD_GRAVITY
    for burn in burns:
        start_s = max(burn.start_s, 0.0)
        log_mass_ratio = math.hypot(*burn.dv_mps) / exhaust_mps  # by the rocket equation
        time_share_done = (start_s - burn.start_s) / (burn.duration_s or 1.0)
        remaining = _share_remaining(time_share_done, log_mass_ratio)
        dv_mps = [remaining * component for component in burn.held_mps]
        propellant_kg = -mass_kg * math.expm1(-log_mass_ratio * remaining)
        mass_kg -= propellant_kg
        # Both ends are rounded as they are written, or burns that meet could come to overlap.
        duration_s = round(burn.start_s + burn.duration_s, 6) - round(start_s, 6)
        yield Maneuver(epoch + round(start_s, 6), duration_s, propellant_kg, burn.frame.upper(), dv_mps)


def _forces(model: ForceModel) -> str:
    field = _FIELD_NAMES.get(model.gravity) if isinstance(model.gravity, str) else model.gravity.get("name")
    has_nrlmsise = (model.drag or {}).get("model") == "nrlmsise00"
    perturbations = {
        "solid Earth tides": model.tides,
        "relativity": model.relativity,
        "Sun and Moon": model.sun_moon,
        "radiation pressure": model.srp,
        "NRLMSISE-00 drag" if has_nrlmsise else "exponential drag": bool(model.drag),
    }
    included = [name for name, is_included in perturbations.items() if is_included]
    return ", ".join([f"{field} {model.degree}x{model.order}", *included])


def _comments(reply: PlanReply, plan: ModulePlan, status: Status) -> list[str]:
    comments = status_comments(status)
    if reply.dynamics:
        comments.append(f"Force model: {_forces(reply.dynamics)}, and nothing else.")
    if any(burn.duration_s for burn in plan.burns):
        comments.append("A burn that lasts holds its direction in its MAN_REF_FRAME, at constant thrust.")
    if plan.high_drag:
        comments.append("Its drag area changes as attitude.csv says. An OPM has only the low area.")
    return comments


def plan_product_names(request: Body) -> list[str]:
    """The names of the files that a plan will produce, from a request that is yet to be validated."""
    stems = file_names(module_names(request))
    names = ["burns.csv"]
    if stems and any(isinstance(module, dict) and module.get("drag_control") for module in request["modules"]):
        names.append("attitude.csv")
    return names + [f"{stem}.{ending}" for stem in stems for ending in ("opm", "oem")]


def _opm_spacecraft(module: Craft, plan: ModulePlan) -> Body:
    if module.drag_control:
        area_m2 = module.drag_control.low_area_m2
    elif plan.craft:
        area_m2 = plan.craft.area_m2
    else:
        area_m2 = module.flown_area_m2
    return module.model_dump(include={"cd", "cr"}) | {"mass_kg": module.flown_mass_kg, "area_m2": area_m2}


def plan_products(
    client: Client, request: PlanRequest, reply: PlanReply, status: Status, say: Callable[[str], None]
) -> dict[str, str]:
    """The text of each file, by its name. A search that ended with no plan has none."""
    epoch = Epoch.parse(request.epoch)
    files: dict[str, str] = {}
    end_s = min(reply.horizon_s or request.window.end_s, MAX_SPAN_S)
    stems = file_names([module.name for module in request.modules])
    for stem, module, plan in zip(stems, request.modules, reply.modules, strict=False):
        if plan.initial is None:
            return {}
        comments = _comments(reply, plan, status)
        opm_comments = list(comments)
        if module.mass_kg is None:
            opm_comments.append("The request gave no mass; this one is nominal.")
        maneuvers = opm_maneuvers(module, plan.burns, epoch)
        lines = opm_lines(
            plan.name, epoch, _vector(plan.initial), _opm_spacecraft(module, plan), maneuvers, opm_comments
        )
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
