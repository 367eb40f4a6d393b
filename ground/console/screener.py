"""From the console's files and options to a screening against a catalogue, with its progress."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from astro.constants import DAY
from astro.time_frames.time import Epoch
from bus.client import NoAnswer
from ground.catalogue.bodies import Body, read_bodies
from ground.catalogue.reply import CatalogueReply
from ground.catalogue.screening import ScreeningSettings, not_screened, screen_catalogue
from ground.client import Client
from ground.console.sending import ProgressLine
from ground.files.documents import FileError, read_document
from ground.files.ephemeris import Ephemeris, segments_of
from ground.files.frames import in_gcrf
from ground.files.kinds import DOCUMENT, format_of
from ground.files.times import as_iso
from ground.products.flown import flown_ephemeris, flown_segments
from messages.base import FieldError
from messages.dynamics import Dynamics, gravity_only
from messages.errors import Model, Refusal, excerpt, validate
from messages.limits import MAX_MODULES, MAX_SPAN_S
from messages.maneuver.plan import PlanRequest
from messages.maneuver.plan_reply import PlanReply, check_plan_format
from messages.maneuver.propagate import PropagateReply
from messages.orbits import Craft

_DEFAULT_DAYS = 7.0
_DEFAULT_WITHIN_KM = 5.0
_ARRIVAL_TOLERANCE_M = 0.5  # between a saved plan's stated miss and the one found by propagating it again
_REMEDY = "give its OEM files instead, or plan it again with `--warm-start`"


def _validated(model: type[Model], document: object, path: Path) -> Model:
    try:
        return validate(model, document)
    except Refusal as refusal:
        raise FileError(f"{path}: {refusal.message.splitlines()[0]}") from None


def _read_reply(path: Path) -> PlanReply | PropagateReply:
    document = read_document(path)
    if "stop_reason" not in document or "modules" not in document:
        raise FileError(f"{path}: is no reply of `plan` or `propagate`; save one with --out or --json")
    if "output_frame" in document:
        return _validated(PropagateReply, document, path)
    reply = _validated(PlanReply, document, path)
    try:
        check_plan_format(reply, str(path))
    except FieldError as error:
        raise FileError(str(error)) from None
    if reply.epoch is None or not reply.modules or any(module.initial is None for module in reply.modules):
        raise FileError(f"{path}: holds no plan that was flown, so no path")
    return reply


def _bodies_of_propagation(reply: PropagateReply, path: Path) -> list[Body]:
    start = Epoch.parse(reply.epoch)
    times_s, order = np.unique(reply.times_s, return_index=True)
    if not len(times_s) or any(len(module.states) != len(reply.times_s) for module in reply.modules):
        raise FileError(f"{path}: the propagation is incomplete")
    bodies = []
    for module in reply.modules:
        states = np.array([state.position_m + state.velocity_mps for state in module.states])[order]
        segments = segments_of(start, times_s, in_gcrf(states, reply.output_frame, start.tt_s + times_s))
        bodies.append(Body(Ephemeris(name=module.name, frame=reply.output_frame, segments=segments)))
    return bodies


def _models_of_plan(reply: PlanReply, path: Path) -> tuple[Dynamics, Sequence[Craft]]:
    """The forces and the spacecraft with which a saved plan is propagated again."""
    if reply.dynamics is None:  # assume the default of the release that wrote it; `_check_arrivals` tests that
        return gravity_only(), [_validated(Craft, {"name": module.name}, path) for module in reply.modules]
    if (reply.dynamics.drag or reply.dynamics.srp) and not all(module.craft for module in reply.modules):
        raise FileError(f"{path}: does not say the masses and areas that its paths depend on; {_REMEDY}")
    crafts = []
    for module in reply.modules:
        properties = module.craft.as_module() if module.craft else {}
        crafts.append(_validated(Craft, {"name": module.name} | properties, path))
    return _validated(Dynamics, reply.dynamics.model_dump(exclude_none=True), path), crafts


def _check_arrivals(client: Client, reply: PlanReply, crafts: Sequence[Craft], path: Path) -> None:
    """Refuse a plan with no stated force model, unless the former default model reproduces its stated misses."""
    errors_m = []
    for craft, plan in zip(crafts, reply.modules, strict=True):
        if plan.target is not None and plan.target_time_s and plan.miss_m is not None:
            segments = list(flown_segments(client, str(reply.epoch), gravity_only(), craft, plan, plan.target_time_s))
            _, last_states = segments[-1]
            miss_m = math.dist(last_states[-1, :3], plan.target.position_m)
            errors_m.append(abs(miss_m - plan.miss_m))
    if max(errors_m, default=math.inf) > _ARRIVAL_TOLERANCE_M:
        raise FileError(f"{path}: does not say its force model, and is not of JGM-3 alone; {_REMEDY}")


def _start_epoch(text: str | None, modules: Sequence[Body], plan_epochs: list[Epoch]) -> Epoch:
    """The screening's start: `--from`, or else where the first path starts.

    With only element sets, which hold at any time, it is the newest one's epoch.
    """
    if text is not None:
        try:
            return Epoch.parse(as_iso(text))
        except ValueError as error:
            raise FileError(f"--from: {excerpt(text)!r}: {error}") from None
    path_starts = plan_epochs + [module.orbit.span()[0] for module in modules if module.satellite is None]
    if path_starts:
        return min(path_starts)
    return max(module.orbit.span()[0] for module in modules)


class Screener:
    """Holds a catalogue, and screens a new plan or the files of `--against` against it."""

    def __init__(self, catalogue: list[Path], days: float | None, within_km: float | None, excluded: list[str]) -> None:
        self._days = days
        self._catalogue = read_bodies(catalogue)
        self._progress = ProgressLine()
        within_m = 1000 * (within_km or _DEFAULT_WITHIN_KM)
        # The start and span are filled in once the modules are known.
        self._terms = ScreeningSettings(start=Epoch(0), span_s=0.0, within_m=within_m, excluded=excluded)

    def set_limits(self, radius_m: float | None, max_pc: float | None, time_limit_s: float | None) -> None:
        self._terms = replace(
            self._terms,
            radius_m=radius_m or self._terms.radius_m,
            max_pc=max_pc,
            time_limit_s=time_limit_s or self._terms.time_limit_s,
        )

    def _span_s(self, start: Epoch, plans: Sequence[PlanReply]) -> float:
        if self._days:
            return self._days * DAY
        plan_ends_s = [Epoch.parse(str(plan.epoch)) - start + (plan.horizon_s or 0.0) for plan in plans]
        return min(max([_DEFAULT_DAYS * DAY, *plan_ends_s]), MAX_SPAN_S)

    def _bodies_of_plan(
        self, client: Client, reply: PlanReply, dynamics: Dynamics, crafts: Sequence[Craft], end: Epoch
    ) -> list[Body]:
        epoch = str(reply.epoch)
        end_s = end - Epoch.parse(epoch)
        if not 1 <= end_s <= MAX_SPAN_S:
            raise FileError(f"the span should end within {MAX_SPAN_S // DAY} days after the plan's epoch, {epoch}")
        bodies: list[Body] = []
        for craft, plan in zip(crafts, reply.modules, strict=True):
            self._progress.show(f"flying module {len(bodies) + 1} of {len(crafts)}")
            bodies.append(Body(flown_ephemeris(client, epoch, dynamics, craft, plan, end_s)))
        return bodies

    def _screen(self, modules: Sequence[Body], start: Epoch, span_s: float) -> CatalogueReply:
        def show_progress(share: float) -> None:
            count = len(self._catalogue.found)
            self._progress.show(f"screening {count:,} objects: {share:.0%} of {span_s / DAY:.3g} days")

        terms = replace(self._terms, start=start, span_s=span_s)
        try:
            return screen_catalogue(self._catalogue, modules, terms, show_progress)
        finally:
            self._progress.clear()

    def screen_plan(self, client: Client, request: PlanRequest, reply: PlanReply) -> CatalogueReply:
        """Screen a new plan. A failure is reported in the reply and not raised, so that the plan is not lost."""
        start = Epoch.parse(request.epoch)
        try:
            if any(module.initial is None for module in reply.modules):
                raise FileError("there is no plan")
            span_s = self._span_s(start, [reply])
            modules = self._bodies_of_plan(client, reply, request.dynamics, request.modules, start + span_s)
            return self._screen(modules, start, span_s)
        except (FileError, NoAnswer, Refusal, KeyboardInterrupt) as error:
            names = [module.name for module in request.modules]
            return not_screened(replace(self._terms, start=start), names, str(error) or "interrupted")

    def screen_files(self, client: Client, paths: Sequence[Path], start_text: str | None) -> CatalogueReply:
        replies = {path: _read_reply(path) for path in paths if format_of(path) == DOCUMENT}
        from_orbit_files = read_bodies(path for path in paths if path not in replies)
        if from_orbit_files.faults:
            raise FileError(from_orbit_files.faults[0])
        modules = from_orbit_files.found
        plans = {}
        for path, reply in replies.items():
            if isinstance(reply, PlanReply):
                plans[path] = reply
            else:
                modules += _bodies_of_propagation(reply, path)
        if len({module.orbit.identity for module in modules}) > MAX_MODULES:
            raise FileError(f"--against: holds over {MAX_MODULES} objects; were it and --catalogue swapped?")

        start = _start_epoch(start_text, modules, [Epoch.parse(str(plan.epoch)) for plan in plans.values()])
        span_s = self._span_s(start, list(plans.values()))
        for path, plan in plans.items():
            dynamics, crafts = _models_of_plan(plan, path)
            if plan.dynamics is None:
                _check_arrivals(client, plan, crafts, path)
            modules += self._bodies_of_plan(client, plan, dynamics, crafts, start + span_s)
        return self._screen(modules, start, span_s)
