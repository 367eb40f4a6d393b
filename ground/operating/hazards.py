"""A cycle's hazards: the monitor's findings on the paths that it writes, and whatever kept it from seeing all."""

from collections.abc import Iterator, Mapping, Sequence

from astro.time_frames.time import Epoch
from ground.operating.inbox import Fault
from ground.operating.outlook import Outlook
from ground.operating.records import SetAside
from ground.operating.stepping import Executive
from messages.executive.hazards import Hazard
from messages.executive.step import StepReply
from services.executive.monitor.findings import Finding, limits_of
from services.executive.monitor.verdict import hazards_of

_SHOWN_AFTER_S = 1800.0
# The monitor has found the rest again, on the paths as they are written.
_FROM_THE_EXECUTIVE = ("collision_probability", "doubtful_burn", "no_orbit", "stale_data", "misfit_data")


def merged(set_aside: Sequence[SetAside]) -> list[SetAside]:
    """One for each file of each module."""
    found: dict[tuple[str, str], SetAside] = {}
    for part in set_aside:
        if (old := found.get((part.module, part.file))) is not None:
            times = {"first": min(old.first, part.first), "last": max(old.last, part.last)}
            part = old.model_copy(update=times | {"count": old.count + part.count})
        found[part.module, part.file] = part
    return list(found.values())


def set_aside_text(part: SetAside) -> str:
    span = f"at {part.first}" if part.count == 1 else f"from {part.first} to {part.last} ({part.count:,} rows)"
    return f"{part.file}: its data of {part.module} {span} are set aside, since they {part.cause}"


def _of_data(set_aside: Sequence[SetAside], now: Epoch, stale_s: float) -> Iterator[Finding]:
    for part in set_aside:
        if now - (last := Epoch.parse(part.last)) <= stale_s:
            yield Finding("misfit_data", set_aside_text(part), (part.module,), part.file, last, assessed=False)


def _of_files(faults: Sequence[Fault], *, burns_ahead: bool) -> Iterator[Finding]:
    for fault in faults:
        if fault.hides_conjunctions:
            risk = "It may hold a conjunction"
        elif fault.hides_reports and burns_ahead:
            risk = "It may say that a burn will not fly"
        else:
            continue
        text = f"{fault.name}: {fault.cause}. {risk}"
        yield Finding("unreadable_file", text, object=fault.name, digest=fault.digest, assessed=False)


def unseen_maneuvers(maneuvers: Mapping[str, Sequence[str]], reply: StepReply, epoch: Epoch) -> list[Finding]:
    """Those that were reported, and that the data do not show yet."""
    found = []
    for module in (module for module in reply.modules if module.name in maneuvers):
        time = max(map(Epoch.parse, maneuvers[module.name]))
        if module.tracked_s is not None and module.tracked_s < time - epoch + _SHOWN_AFTER_S:
            text = f"{module.name} maneuvered at {time}, and has sent too few data since"
            found.append(Finding("doubtful_burn", text, (module.name,), "maneuvered", time, assessed=False))
    return found


def hazards_in(
    executive: Executive,
    reply: StepReply,
    outlooks: tuple[Outlook, Outlook],
    set_aside: Sequence[SetAside],
    faults: Sequence[Fault],
    others: Sequence[Finding],
) -> list[Hazard]:
    """`outlooks` are with the committed burns, and with the proposed."""
    mission, now_s = executive.mission, executive.now_s
    limits = limits_of(mission, [module.name for module in reply.modules if module.has_slot])
    committed = outlooks[0].findings(limits)
    proposed = committed if outlooks[1] is outlooks[0] else outlooks[1].findings(limits)
    ahead = any(one.end_s > now_s and one.status != "cancelled" for burns in reply.burns.values() for one in burns)
    doubts = [*_of_data(set_aside, executive.epoch + now_s, mission.stale_s), *_of_files(faults, burns_ahead=ahead)]
    told = [hazard for hazard in reply.hazards if hazard.kind in _FROM_THE_EXECUTIVE]
    return [*hazards_of(committed, [*proposed, *doubts, *others]), *told, *executive.failures.values()]
