"""A cycle's hazards: the monitor's findings on the paths that it writes, and whatever kept it from seeing all."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

from astro.time_frames.time import Epoch
from ground.operating.executive_client import ExecutiveClient
from ground.operating.inbox import Fault
from ground.operating.records import SetAside
from ground.operating.screening import Screening
from messages.executive.hazards import Hazard
from messages.executive.step import StepReply
from services.executive.monitor.findings import Finding, limits_of
from services.executive.monitor.verdict import hazards_of

_SHOWN_AFTER_S = 1800.0  # of tracking after a maneuver, before the orbit is taken to show it
# The executive's other hazards are left out, since the monitor finds them again on the paths that are written.
_FROM_THE_EXECUTIVE = ("collision_probability", "doubtful_burn", "no_orbit", "stale_data", "misfit_data")


def merged(set_aside: Sequence[SetAside]) -> list[SetAside]:
    """Merge records of rejected data, into one for each file of each module."""
    by_source: dict[tuple[str, str], SetAside] = {}
    for part in set_aside:
        earlier = by_source.get((part.module, part.file))
        if earlier is not None:
            times = {"first": min(earlier.first, part.first), "last": max(earlier.last, part.last)}
            part = earlier.model_copy(update=times | {"count": earlier.count + part.count})
        by_source[part.module, part.file] = part
    return list(by_source.values())


def set_aside_text(part: SetAside) -> str:
    span = f"at {part.first}" if part.count == 1 else f"from {part.first} to {part.last} ({part.count:,} rows)"
    return f"{part.file}: its data of {part.module} {span} are set aside, since they {part.cause}"


def _data_findings(set_aside: Sequence[SetAside], now: Epoch, stale_s: float) -> Iterator[Finding]:
    for part in set_aside:
        last = Epoch.parse(part.last)
        if now - last <= stale_s:
            yield Finding("misfit_data", set_aside_text(part), (part.module,), part.file, last, assessed=False)


def _file_findings(faults: Sequence[Fault], *, burns_ahead: bool) -> Iterator[Finding]:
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
    """The maneuvers that were reported, and that the tracking data do not show yet."""
    findings = []
    for module in reply.modules:
        if module.name not in maneuvers:
            continue
        time = max(map(Epoch.parse, maneuvers[module.name]))
        if module.tracked_s is not None and module.tracked_s < time - epoch + _SHOWN_AFTER_S:
            text = f"{module.name} maneuvered at {time}, and has sent too few data since"
            findings.append(Finding("doubtful_burn", text, (module.name,), "maneuvered", time, assessed=False))
    return findings


def hazards_in(
    executive: ExecutiveClient,
    reply: StepReply,
    committed: Screening,
    proposed: Screening,
    set_aside: Sequence[SetAside],
    faults: Sequence[Fault],
    other_findings: Sequence[Finding],
) -> list[Hazard]:
    mission = executive.mission
    now_s = executive.now_s
    limits = limits_of(mission, [module.name for module in reply.modules if module.has_slot])
    without_plan = committed.findings(limits)
    with_plan = without_plan if proposed is committed else proposed.findings(limits)
    burns = chain.from_iterable(reply.burns.values())
    burns_ahead = any(burn.end_s > now_s and burn.status != "cancelled" for burn in burns)
    doubts = [
        *_data_findings(set_aside, executive.epoch + now_s, mission.stale_s),
        *_file_findings(faults, burns_ahead=burns_ahead),
        *other_findings,
    ]
    from_executive = [hazard for hazard in reply.hazards if hazard.kind in _FROM_THE_EXECUTIVE]
    return [*hazards_of(without_plan, [*with_plan, *doubts]), *from_executive, *executive.failures.values()]
