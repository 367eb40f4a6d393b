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
from ground.catalogue.screening import Terms, not_screened, screen_catalogue
from ground.client import Client
from ground.console.sending import Ticker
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

_USUAL_DAYS, _USUAL_KM, _MOST_KM = 7.0, 5.0, 500.0
_SAME_ARRIVAL_M = 0.5
_OTHER_WAYS = "give its OEM files instead, or plan it again with `--warm-start`"


def _within(option: str, value: float | None, most: float) -> None:
    if value is not None and not 0 < value <= most:
        raise FileError(f"{option}: should be over 0 and at most {most:g}, not {value:g}")


def _checked(model: type[Model], document: object, path: Path) -> Model:
    try:
        return validate(model, document)
    except Refusal as refusal:
        raise FileError(f"{path}: {refusal.message.splitlines()[0]}") from None


def _saved(path: Path) -> PlanReply | PropagateReply:
    if "stop_reason" not in (document := read_document(path)) or "modules" not in document:
        raise FileError(f"{path}: is no reply of `plan` or `propagate`; save one with --out or --json")
    if "output_frame" in document:
        return _checked(PropagateReply, document, path)
    try:
        check_plan_format(reply := _checked(PlanReply, document, path), str(path))
    except FieldError as error:
        raise FileError(str(error)) from None
    if reply.epoch is None or not reply.modules or any(own.initial is None for own in reply.modules):
        raise FileError(f"{path}: holds no plan that was flown, so no path")
    return reply


def _propagated(reply: PropagateReply, path: Path) -> list[Body]:
    start, (times_s, order) = Epoch.parse(reply.epoch), np.unique(reply.times_s, return_index=True)
    if not len(times_s) or any(len(own.states) != len(reply.times_s) for own in reply.modules):
        raise FileError(f"{path}: the propagation is incomplete")
    bodies = []
    for module in reply.modules:
        given = np.array([own.position_m + own.velocity_mps for own in module.states])[order]
        segments = segments_of(start, times_s, in_gcrf(given, reply.output_frame, start.tt_s + times_s))
        bodies.append(Body(Ephemeris(name=module.name, frame=reply.output_frame, segments=segments)))
    return bodies


def _flight_of(reply: PlanReply, path: Path) -> tuple[Dynamics, Sequence[Craft]]:
    """The forces and the spacecraft with which a saved plan is flown again."""
    if reply.dynamics is None:  # it was the default then, and `_check_arrivals` finds out if it was not used
        return gravity_only(), [_checked(Craft, {"name": own.name}, path) for own in reply.modules]
    if (reply.dynamics.drag or reply.dynamics.srp) and not all(own.craft for own in reply.modules):
        raise FileError(f"{path}: does not say the masses and areas that its paths depend on; {_OTHER_WAYS}")
    crafts = [
        _checked(Craft, {"name": own.name} | (own.craft.as_module() if own.craft else {}), path)
        for own in reply.modules
    ]
    return _checked(Dynamics, reply.dynamics.model_dump(exclude_none=True), path), crafts


def _check_arrivals(client: Client, reply: PlanReply, crafts: Sequence[Craft], path: Path) -> None:
    """A plan that does not say its force model must arrive as it says in the former default."""
    errors_m = []
    for craft, plan in zip(crafts, reply.modules, strict=True):
        if plan.target is not None and plan.target_time_s and plan.miss_m is not None:
            *_, (_, states) = flown_segments(client, str(reply.epoch), gravity_only(), craft, plan, plan.target_time_s)
            errors_m.append(abs(math.dist(states[-1, :3], plan.target.position_m) - plan.miss_m))
    if max(errors_m, default=math.inf) > _SAME_ARRIVAL_M:
        raise FileError(f"{path}: does not say its force model, and is not of JGM-3 alone; {_OTHER_WAYS}")


class Screener:
    def __init__(self, catalogue: list[Path], days: float | None, within_km: float | None, excluded: list[str]) -> None:
        _within("--days", days, MAX_SPAN_S / DAY)
        _within("--within-km", within_km, _MOST_KM)
        self._days, self._catalogue, self._ticker = days, read_bodies(catalogue), Ticker()
        self._terms = Terms(Epoch(0), 0.0, 1000 * (within_km or _USUAL_KM), excluded)

    def limit(self, radius_m: float | None, max_pc: float | None, time_limit_s: float | None) -> None:
        for option, value, most in (
            ("--radius", radius_m, 2e4),
            ("--max-pc", max_pc, 1),
            ("--time-limit", time_limit_s, 1e9),
        ):
            _within(option, value, most)
        terms = replace(self._terms, radius_m=radius_m or self._terms.radius_m, max_pc=max_pc)
        self._terms = replace(terms, time_limit_s=time_limit_s or terms.time_limit_s)

    def _span_s(self, start: Epoch, plans: Sequence[PlanReply]) -> float:
        ends_s = [Epoch.parse(str(own.epoch)) - start + (own.horizon_s or 0.0) for own in plans]
        return self._days * DAY if self._days else min(max([_USUAL_DAYS * DAY, *ends_s]), MAX_SPAN_S)

    def _flown(
        self, client: Client, reply: PlanReply, dynamics: Dynamics, crafts: Sequence[Craft], end: Epoch
    ) -> list[Body]:
        epoch, bodies = str(reply.epoch), list[Body]()
        if not 1 <= (end_s := end - Epoch.parse(epoch)) <= MAX_SPAN_S:
            raise FileError(f"the span should end within {MAX_SPAN_S // DAY} days after the plan's epoch, {epoch}")
        for craft, plan in zip(crafts, reply.modules, strict=True):
            self._ticker.show(f"flying module {len(bodies) + 1} of {len(crafts)}")
            bodies.append(Body(flown_ephemeris(client, epoch, dynamics, craft, plan, end_s)))
        return bodies

    def _screened(self, modules: Sequence[Body], start: Epoch, span_s: float) -> CatalogueReply:
        def show(share: float) -> None:
            self._ticker.show(
                f"screening {len(self._catalogue.found):,} objects: {share:.0%} of {span_s / DAY:.3g} days"
            )

        try:
            return screen_catalogue(self._catalogue, modules, replace(self._terms, start=start, span_s=span_s), show)
        finally:
            self._ticker.clear()

    def of_plan(self, client: Client, request: PlanRequest, reply: PlanReply) -> CatalogueReply:
        """If it cannot be done, the reply says so: the plan must not be lost for that."""
        start = Epoch.parse(request.epoch)
        self._terms = replace(self._terms, start=start)
        try:
            if any(own.initial is None for own in reply.modules):
                raise FileError("there is no plan")
            span_s = self._span_s(start, [reply])
            return self._screened(
                self._flown(client, reply, request.dynamics, request.modules, start + span_s), start, span_s
            )
        except (FileError, NoAnswer, Refusal, KeyboardInterrupt) as error:
            return not_screened(self._terms, [own.name for own in request.modules], str(error) or "interrupted")

    def of_files(self, client: Client, paths: Sequence[Path], start_text: str | None) -> CatalogueReply:
        saved = {path: _saved(path) for path in paths if format_of(path) == DOCUMENT}
        plans = {path: reply for path, reply in saved.items() if isinstance(reply, PlanReply)}
        if (read := read_bodies(path for path in paths if path not in saved)).faults:
            raise FileError(read.faults[0])
        modules = read.found + [
            own
            for path, reply in saved.items()
            if isinstance(reply, PropagateReply)
            for own in _propagated(reply, path)
        ]
        if len({own.orbit.identity for own in modules}) > MAX_MODULES:
            raise FileError(f"--against: holds over {MAX_MODULES} objects; were it and --catalogue swapped?")
        start = _start(start_text, modules, [Epoch.parse(str(own.epoch)) for own in plans.values()])
        span_s = self._span_s(start, list(plans.values()))
        for path, reply in plans.items():
            dynamics, crafts = _flight_of(reply, path)
            if reply.dynamics is None:
                _check_arrivals(client, reply, crafts, path)
            modules += self._flown(client, reply, dynamics, crafts, start + span_s)
        return self._screened(modules, start, span_s)


def _start(text: str | None, modules: Sequence[Body], epochs: list[Epoch]) -> Epoch:
    """By default where the first path starts; of element sets, which hold at any time, the newest one's epoch."""
    if text is not None:
        try:
            return Epoch.parse(as_iso(text))
        except ValueError as error:
            raise FileError(f"--from: {excerpt(text)!r}: {error}") from None
    epochs = epochs + [own.orbit.span()[0] for own in modules if own.satellite is None]
    return min(epochs) if epochs else max(own.orbit.span()[0] for own in modules)
