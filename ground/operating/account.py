"""A cycle's account of itself, which opens with what a person must decide."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from astro.relative.roe import ReferenceOrbit
from astro.time_frames.time import Epoch
from ground.catalogue.reply import CatalogueReply
from ground.operating.cluster import Cluster
from ground.operating.records import FlownBurn, Item, Ledger, ModuleStatus, Proposal
from messages.executive.step import USUAL_MAX_PC, StepReply
from messages.maneuver.tuning import PropagatorTuning
from messages.orbits import Roe
from messages.to_astro.models import make_propagator
from messages.to_astro.slots import slot_errors_m

_ODD_SHARE = 0.25  # of a burn's Δv
_ORDER = ("unsafe", "conjunction", "approve", "no_plan", "lapsed", "burn", "stale", "approach", "file", "note")


def proposal_of(ledger: Ledger, now_s: float) -> Proposal | None:
    new, dropped, names = [], [], []
    for name, own in ledger.modules.items():
        if own.proposal is not None:
            names.append(name)
            new += [burn for burn in own.proposal if burn not in own.burns]
            dropped += [burn for burn in own.burns if burn.start_s >= now_s and burn not in own.proposal]
    if not names:
        return None
    return Proposal(
        modules=names,
        burns=len(new),
        dv_mps=sum(math.hypot(*burn.held_mps) for burn in new),
        cancelled=[burn.id for burn in dropped],
        approve_by=str(Epoch.parse(ledger.epoch) + math.floor(min(burn.start_s for burn in new + dropped))),
    )


def _slot_errors_m(cluster: Cluster, ledger: Ledger, reply: StepReply) -> dict[str, float]:
    if (frame := reply.frame) is None:
        return {}
    forces = make_propagator(ledger.time, cluster.dynamics, PropagatorTuning()).forces
    orbit = ReferenceOrbit(np.array(frame.position_m + frame.velocity_mps), Epoch.parse(ledger.time), forces)
    slots = {own.name: Roe(**slot) for own in reply.estimates if (slot := ledger.modules[own.name].ordered_slot)}
    states = np.array([own.position_m + own.velocity_mps for own in reply.estimates if own.name in slots])
    return dict(zip(slots, slot_errors_m(orbit, frame, states, list(slots.values())), strict=True))


def statuses(cluster: Cluster, ledger: Ledger, reply: StepReply, now_s: float) -> list[ModuleStatus]:
    sigmas, errors_m = {own.name: own.sigma_rtn_m for own in reply.estimates}, _slot_errors_m(cluster, ledger, reply)
    return [
        ModuleStatus(
            name=name,
            data_age_s=None if own.newest_s is None else now_s - own.newest_s,
            stale=own.is_stale(now_s, cluster.stale_s),
            sigma_rtn_m=sigmas.get(name),
            slot_error_m=errors_m.get(name),
            engine_scale=own.scale,
            drag_ratio=own.drag_ratio,
            spent_mps=own.spent_mps,
            can_thrust=own.can_thrust,
        )
        for name, own in ledger.modules.items()
    ]


def _of_plans(cluster: Cluster, reply: StepReply, proposal: Proposal | None) -> Iterator[Item]:
    for note in (note for note in reply.notes if note.kind == "warning"):
        if note.priority is not None:
            text = f"{note.evidence}: {note.text}"
            yield Item(kind="unsafe" if note.priority == "safety" else "no_plan", text=text, modules=note.modules)
        else:
            yield Item(
                kind="note", text=": ".join(filter(None, [", ".join(note.modules), note.text])), modules=note.modules
            )
    for risk in reply.conjunctions:
        if risk.pc is None or risk.pc > (cluster.constraints.max_pc or USUAL_MAX_PC):
            odds = "could not be assessed" if risk.pc is None else f"keeps a probability of {risk.pc:.1e}"
            text = f"The conjunction of {risk.module} with {risk.object} at {risk.epoch} {odds}"
            yield Item(kind="conjunction", text=text, modules=[risk.module])
    if proposal is not None:
        why = "; ".join(
            note.evidence for note in reply.notes if note.priority and set(note.modules) & {*proposal.modules}
        )
        replaced = f", in place of {len(proposal.cancelled)} committed" * bool(proposal.cancelled)
        what = f"{proposal.burns} burns of {proposal.dv_mps:.3f} m/s in all for {', '.join(proposal.modules)}{replaced}"
        text = f"Approve and send up by {proposal.approve_by}: {what}" + f". Otherwise {why}" * bool(why)
        yield Item(kind="approve", text=text, modules=proposal.modules)


def _of_modules(modules: Sequence[ModuleStatus], flown: Sequence[FlownBurn]) -> Iterator[Item]:
    scales = {own.name: own.engine_scale for own in modules}
    for burn in flown:
        odd = burn.share is not None and abs(burn.share - scales[burn.module]) > _ODD_SHARE and burn.dv_mps > 0.01
        if burn.missed or odd:
            fate = "was missed" if burn.missed else f"gave {burn.share:.0%} of its Δv"
            yield Item(
                kind="burn", text=f"Burn {burn.id} of {burn.module} at {burn.epoch} {fate}", modules=[burn.module]
            )
    for own in (own for own in modules if own.stale):
        age = "has no data yet" if own.data_age_s is None else f"has stale data, {own.data_age_s / 3600:.1f} h old"
        yield Item(kind="stale", text=f"{own.name} {age}, so it gets no plan", modules=[own.name])


def _of_catalogue(screening: CatalogueReply | None) -> Iterator[Item]:
    if screening is not None and screening.approaches:
        nearest = min(screening.approaches, key=lambda own: own.distance_m)
        text = (
            f"{len(screening.approaches)} passes by catalogued objects within {screening.within_m / 1000:g} km; the "
            f"nearest is {nearest.object}, {nearest.distance_m:.0f} m from {nearest.module} at {nearest.tca}. "
            "Element sets are off by kilometres, so ask for a CDM"
        )
        yield Item(kind="approach", text=text, modules=[nearest.module])


def to_decide(
    cluster: Cluster,
    reply: StepReply,
    proposal: Proposal | None,
    modules: Sequence[ModuleStatus],
    flown: Sequence[FlownBurn],
    screening: CatalogueReply | None,
    others: Sequence[Item],
) -> list[Item]:
    items = [*_of_plans(cluster, reply, proposal), *_of_modules(modules, flown), *_of_catalogue(screening), *others]
    return sorted(items, key=lambda item: _ORDER.index(item.kind))
