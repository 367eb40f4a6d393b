"""One cycle: the inbox and the last ledger go in, the executive makes one step, and a whole folder comes out."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from astro.constants import DAY
from astro.orbits.elements import keplerian, mean_motion
from astro.propagation.spacecraft import Spacecraft
from astro.time_frames.time import Epoch
from bus.budget import Budget
from bus.client import NoAnswer
from ground.files.documents import FileError
from ground.hosting.crew import Crew
from ground.operating import account, threats
from ground.operating.calibration import NoOrbits, calibrate
from ground.operating.cluster import CLUSTER_FILE, Cluster, read_cluster, written_epoch
from ground.operating.engines import Accounts, as_commanded, calibrated, with_proposal
from ground.operating.folder import CYCLE_FILE, LEDGER_FILE, PAGE_FILE, Folder
from ground.operating.inbox import Inbox
from ground.operating.page import cycle_page
from ground.operating.predicting import Predictions
from ground.operating.records import Cycle, Item, Ledger, ModuleLedger
from ground.operating.telling import Told, read_told
from ground.operating.tracking import Tracking
from messages.base import given_fields
from messages.codec import Body
from messages.dynamics import Dynamics
from messages.errors import refusing, validate
from messages.executive.mission import GroundCommand, Mission
from messages.executive.step import StepReply, StepRequest
from messages.limits import MAX_TIME_LIMIT_S
from messages.maneuver.tuning import PropagatorTuning
from messages.to_astro.models import make_propagator
from messages.to_astro.states import Resolver

SERVICES = ("maneuver", "navigation", "executive")
# The services count seconds for 100 days at most, so the epoch moves on now and then.
_OLDEST_EPOCH_S, _NEW_EPOCH_AGE_S = 40 * DAY, 10 * DAY
_ORDERED_CYCLES = 2  # that a move is given, unless its order says


def _carried_on(folder: Folder, now: Epoch) -> tuple[Ledger | None, list[Item]]:
    """The last ledger, with its proposal committed or dropped."""
    if (last := folder.latest()) is None:
        return None, []
    ledger, approved, items = folder.read(Ledger, last), folder.is_approved(last), []
    if (then := Epoch.parse(ledger.time)) - now >= 0:
        cause = "has been run already" if then - now == 0 else f"would come before the last one, at {ledger.time}"
        raise FileError(f"{last}: a cycle at {now} {cause}")
    for own in ledger.modules.values():
        if approved:
            own.burns = with_proposal(own, then - Epoch.parse(ledger.epoch))
    if not approved and (names := [name for name, own in ledger.modules.items() if own.proposal is not None]):
        items = [
            Item(kind="lapsed", text=f"The plan of {ledger.time} was not approved, so it did not fly", modules=names)
        ]
    for own in ledger.modules.values():
        own.proposal = None
    return ledger, items


def _move_epoch(ledger: Ledger, epoch: Epoch) -> None:
    later_s, ledger.epoch = epoch - Epoch.parse(ledger.epoch), str(epoch)
    ledger.filtered_until_s = None if ledger.filtered_until_s is None else ledger.filtered_until_s - later_s
    for own in ledger.modules.values():
        own.newest_s = None if own.newest_s is None else own.newest_s - later_s
        for burn in own.burns:
            burn.start_s -= later_s


def _opened(folder: Folder, last: Ledger | None, now: Epoch) -> tuple[Ledger, str | None]:
    """This cycle's ledger, and the epoch of the executive's state if that is now another."""
    written = written_epoch(folder.path)
    cluster = read_cluster(folder.path, written if last is None else Epoch.parse(last.epoch))
    ledger = last or Ledger(time=str(now), epoch=str(written), basis=cluster.basis)
    ledger.time, state_epoch = str(now), None
    if ledger.executive is None or ledger.basis != cluster.basis:
        if not 0 <= now - written <= _OLDEST_EPOCH_S:
            cause = f"{written} is not in the {_OLDEST_EPOCH_S // DAY:.0f} days before this cycle, at {now}"
            raise FileError(f"{folder.path / CLUSTER_FILE}: epoch: {cause}; give `--now`, or a newer reference")
        _move_epoch(ledger, written)
        ledger.basis, ledger.executive, ledger.filtered_until_s, ledger.first_seen = cluster.basis, None, None, {}
    elif now - Epoch.parse(ledger.epoch) > _OLDEST_EPOCH_S:
        state_epoch = ledger.epoch
        _move_epoch(ledger, now + -_NEW_EPOCH_AGE_S)
    ledger.modules = {own.name: ledger.modules.get(own.name, ModuleLedger()) for own in cluster.modules}
    return ledger, state_epoch


def _mission(cluster: Cluster, ledger: Ledger) -> Mission:
    mission = cluster.mission([calibrated(own, ledger.modules[own.name]) for own in cluster.modules])
    return mission.model_copy(update={"dynamics": mission.dynamics.knowing_weather(until=ledger.time)})


def _orders(cluster: Cluster, ledger: Ledger, told: Told, period_s: float) -> Iterator[GroundCommand]:
    """A slot that has been edited in cluster.yaml is an order too."""
    edited = {}
    for module in cluster.modules:
        own, slot = ledger.modules[module.name], module.slot.model_dump() if module.slot else None
        if ledger.executive is None:
            own.ordered_slot = slot
        elif slot != own.slot and module.slot is not None:
            edited[module.name] = module.slot
        own.slot = slot
    orders = [GroundCommand(command="reconfigure", slots=edited)] if edited else []
    orders += [GroundCommand(**given_fields(own, GroundCommand)) for own in told.due(Epoch.parse(ledger.time))]
    ledger.waiting_orders = [own.model_dump(exclude_unset=True) for own in told.orders]
    for order in orders:
        for name, place in order.slots.items():
            ledger.modules[name].ordered_slot = place.model_dump()
        orbits = order.orbits or min(max(_ORDERED_CYCLES * cluster.look_ahead_s / period_s, 2.0), 1400.0)
        yield order.model_copy(update={"orbits": orbits})


def _period_s(state: list[float]) -> float:
    return math.tau / mean_motion(keplerian(np.array(state)).a_m)


def _reference_period_s(cluster: Cluster) -> float:
    resolver = Resolver(make_propagator(cluster.epoch, Dynamics(), PropagatorTuning()), Budget(math.inf))
    return _period_s(resolver.absolute(cluster.reference, Spacecraft(), "reference").tolist())


def _step(crew: Crew, ledger: Ledger, fields: Body) -> StepReply:
    limits: Body = {"call_limit_s": crew.call_limit_s, "time_limit_s": min(10 * crew.call_limit_s, MAX_TIME_LIMIT_S)}
    with refusing(StepRequest):
        request = StepRequest(epoch=ledger.epoch, state=ledger.executive, seed=0, **limits, **fields)
    reply = validate(StepReply, crew.step(request.model_dump(exclude_unset=True)))
    if not reply.feasible or reply.unanswered:
        cause = "; ".join(reply.unanswered.values()) or f"the executive stopped by {reply.stop_reason}"
        raise NoAnswer(f"{cause}; no cycle was written")
    if "navigation.estimate" in reply.cut_short:
        raise NoOrbits
    ledger.executive = reply.state
    ledger.filtered_until_s = ((reply.state or {}).get("filter") or {}).get("until_s")
    for command in (command for command in reply.commands if command.burns is not None):
        own = ledger.modules[command.module]
        burns = as_commanded(own, command.burns or [])
        own.proposal = None if burns == [b for b in own.burns if b.start_s >= request.time_s] else burns
    return reply


def run_cycle(folder: Folder, now: Epoch, crew: Crew, *, timed_by_hand: bool) -> tuple[Path, Cycle]:
    """The caller holds the folder's lock."""
    last, items = _carried_on(folder, now)
    ledger, state_epoch = _opened(folder, last, now)
    epoch, inbox = Epoch.parse(ledger.epoch), Inbox(folder.inbox, ledger.spent if ledger.executive else ledger.heard)
    cluster, now_s = read_cluster(folder.path, epoch, inbox.newest_weather()), now - epoch
    told, tracking = read_told(inbox, cluster, ledger.waiting_orders), Tracking(inbox, cluster, epoch)
    measurements = tracking.taken(ledger.filtered_until_s, now_s)
    for name, newest_s in tracking.newest_s(now_s).items():
        own = ledger.modules[name]
        own.newest_s = newest_s if own.newest_s is None else max(own.newest_s, newest_s)
    crew.need(SERVICES)
    accounts = Accounts(ledger, told)
    shares = calibrate(crew, ledger, _mission(cluster, ledger), measurements)
    until_s = max((max(own.times_s) for own in measurements), default=-math.inf)
    reports = [
        accounts.report(own, shares, until_s, stale=ledger.modules[own.name].is_stale(now_s, cluster.stale_s))
        for own in cluster.modules
        if not own.passive
    ]
    mission = _mission(cluster, ledger)
    fields: Body = {"time_s": now_s, "mission": mission, "measurements": measurements, "reports": reports}
    fields["ground_commands"] = list(_orders(cluster, ledger, told, _reference_period_s(cluster)))
    fields["conjunctions"] = threats.new_conjunctions(inbox, cluster, now, ledger.first_seen)
    reply = _step(crew, ledger, fields | {"state_epoch": state_epoch})
    periods_s = {own.name: _period_s(own.position_m + own.velocity_mps) for own in reply.estimates}
    paths = Predictions(crew, ledger, mission, cluster.predict_s, periods_s)
    catalogue = threats.read_catalogue(inbox, tracking.of_others, cluster, now, ledger.first_seen)
    screening = threats.screened(catalogue, list((paths.committed | paths.proposed).values()), cluster, now)
    items += [Item(kind="file", text=f"Left out: {fault}") for fault in inbox.unaccounted()]
    proposal, modules = account.proposal_of(ledger, now_s), account.statuses(cluster, ledger, reply, now_s)
    decide = account.to_decide(cluster, reply, proposal, modules, accounts.flown, screening, items)
    cycle = Cycle(
        time=ledger.time,
        safe=not any(item.kind in ("unsafe", "conjunction") for item in decide),
        decide=decide,
        proposal=proposal,
        modules=modules,
        flown=accounts.flown,
        decisions=[note for note in reply.notes if note.priority],
        conjunctions=reply.conjunctions,
        approaches=screening.approaches if screening else [],
        files=inbox.taken,
        estimates=reply.estimates,
        frame=reply.frame,
    )
    ledger.timed_by_hand, ledger.spent, ledger.heard = (
        timed_by_hand,
        sorted(inbox.spent),
        sorted({*ledger.heard, *told.digests}),
    )
    ledger.first_seen = {digest: ledger.first_seen.get(digest, ledger.time) for digest in inbox.kept()}
    files = paths.files() | {PAGE_FILE: cycle_page(cycle, cluster, paths)}
    files |= {CYCLE_FILE: cycle.model_dump_json(indent=1) + "\n", LEDGER_FILE: ledger.model_dump_json() + "\n"}
    return folder.add_cycle(now, files), cycle


def approve(folder: Folder, now: Epoch | None, clock: Epoch) -> tuple[Path, Cycle, bool]:
    """Commit the last cycle's proposal. The flag says whether that was news. The caller holds the folder's lock."""
    if (last := folder.latest()) is None:
        raise FileError(f"{folder.cycles}: there is no cycle to approve")
    cycle = folder.read(Cycle, last)
    if cycle.proposal is None or folder.is_approved(last):
        return last, cycle, False
    now = now or (Epoch.parse(cycle.time) if folder.read(Ledger, last).timed_by_hand else clock)
    if now - Epoch.parse(cycle.proposal.approve_by) > 0:
        raise FileError(f"{last}: its plan had to be approved by {cycle.proposal.approve_by}; run a new cycle")
    folder.approve(last, now)
    return last, cycle, True
