"""A cycle's account of itself, which opens with what a person must decide."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from astro.time_frames.time import Epoch
from ground.catalogue.reply import CatalogueApproach
from ground.files.kinds import SEPARATION
from ground.operating.hazards import set_aside_text
from ground.operating.inbox import Inbox
from ground.operating.orbits import Orbits
from ground.operating.outlook import Outlook
from ground.operating.recognition import NOTE
from ground.operating.records import FileTaken, FlownBurn, Item, ModuleStatus, Proposal, SetAside
from messages.executive.hazards import Hazard, HazardKind
from messages.executive.step import LedgerBurn, Note, StepReply, burns_called

_ODD_SHARE, _ODD_MPS = 0.25, 0.01  # of a burn's Δv, and the least that is worth a word
_LISTED_PC = 1e-10
_ORDER = ("unsafe", "conjunction", "approve", "no_plan", "lapsed", "burn", "stale", "approach", "file", "note")
_ITEM_KINDS: dict[HazardKind, str] = {
    "conjunction": "conjunction",
    "doubtful_burn": "burn",
    "no_orbit": "stale",
    "stale_data": "stale",
    "misfit_data": "file",
    "unreadable_file": "file",
}


def statuses(reply: StepReply, now_s: float, stale_s: float) -> list[ModuleStatus]:
    sigmas_m = {estimate.name: estimate.sigma_rtn_m for estimate in reply.estimates}
    return [
        ModuleStatus(
            data_age_s=None if module.tracked_s is None else round(now_s - module.tracked_s, 3),
            stale=module.tracked_s is None or now_s - module.tracked_s > stale_s,
            sigma_rtn_m=sigmas_m.get(module.name),
            **module.model_dump(exclude={"tracked_s", "has_slot"}),
        )
        for module in reply.modules
    ]


def _fate(burn: LedgerBurn | None) -> tuple[bool, bool, bool]:
    return (False,) * 3 if burn is None else (burn.status == "flown", burn.missed, burn.share is not None)


def flown_since(before: StepReply, after: StepReply, epoch: Epoch) -> list[FlownBurn]:
    """The burns of which this cycle has learnt something."""
    earlier = {burn.id: burn for burns in before.burns.values() for burn in burns}
    return [
        FlownBurn(
            id=burn.id,
            module=name,
            epoch=str(epoch + round(burn.start_s)),
            dv_mps=math.hypot(*burn.held_mps),
            share=burn.share,
            missed=burn.missed,
        )
        for name, burns in after.burns.items()
        for burn in burns
        if any(_fate(burn)) and _fate(burn) != _fate(earlier.get(burn.id))
    ]


def of_burns(before: StepReply, after: StepReply, flown: Sequence[FlownBurn], now_s: float) -> Iterator[Item]:
    scales = {module.name: module.engine_scale for module in after.modules}
    for burn in flown:
        odd = burn.share is not None and abs(burn.share - scales[burn.module]) > _ODD_SHARE and burn.dv_mps > _ODD_MPS
        if burn.missed or odd:
            fate = "is lost: it was missed or rejected" if burn.missed else f"gave {burn.share:.0%} of its Δv"
            yield Item(
                kind="burn", text=f"Burn {burn.id} of {burn.module} at {burn.epoch} {fate}", modules=[burn.module]
            )
    for name, burns in after.burns.items():
        committed = {burn.id for burn in before.burns[name] if burn.status != "cancelled" and burn.start_s >= now_s}
        if struck := [
            burn for burn in burns if burn.id in committed and burn.status == "cancelled" and not burn.missed
        ]:
            text = f"{name} is no longer expected to fly its {burns_called(struck)}: cancel that on board"
            yield Item(kind="burn", text=text, modules=[name])


def of_hazards(hazards: Sequence[Hazard]) -> Iterator[Item]:
    for hazard in (hazard for hazard in hazards if hazard.status in ("open", "unassessed")):
        fields = {"kind": _ITEM_KINDS.get(hazard.kind, "unsafe"), "modules": hazard.modules, "hazard": hazard.id}
        yield Item.model_validate(fields | {"text": f"{hazard.text} ({hazard.status}, {hazard.id})"})


def of_notes(notes: Sequence[Note]) -> Iterator[Item]:
    for note in (note for note in notes if note.kind == "warning"):
        if note.priority is not None:
            yield Item(kind="no_plan", text=f"{note.evidence}: {note.text}", modules=note.modules)
        else:
            text = ": ".join(filter(None, [", ".join(note.modules), note.text]))
            yield Item(kind="note", text=text, modules=note.modules)


def of_proposal(proposal: Proposal | None, notes: Sequence[Note]) -> Iterator[Item]:
    if proposal is None:
        return
    why = "; ".join(note.evidence for note in notes if note.priority and set(note.modules) & set(proposal.modules))
    replaced = f", in place of {len(proposal.cancelled)} committed" * bool(proposal.cancelled)
    what = f"{proposal.burns} burns of {proposal.dv_mps:.3f} m/s in all for {', '.join(proposal.modules)}{replaced}"
    if not proposal.burns:
        what = f"no more burns for {', '.join(proposal.modules)}{replaced}"
    text = f"Approve and send up by {proposal.approve_by}: {what}" + f". Otherwise {why}" * bool(why)
    if proposal.costly:
        text += f". {proposal.costly}, so it needs `--approve {proposal.dv_mps:.3f}`"
    yield Item(kind="approve", text=text, modules=proposal.modules)


def of_files(inbox: Inbox, set_aside: Sequence[SetAside], hazards: Sequence[Hazard]) -> Iterator[Item]:
    """Those that are no hazard."""
    told = {hazard.object for hazard in hazards if hazard.kind in ("unreadable_file", "misfit_data")}
    for name, fault in sorted(inbox.faults.items()):
        if name not in told:
            yield Item(kind="file", text=f"{name}: {fault.cause}")
    for part in (part for part in set_aside if part.file not in told):
        yield Item(kind="file", text=set_aside_text(part), modules=[part.module])


def in_order(items: Sequence[Item]) -> list[Item]:
    unique = {item.text: item for item in items}.values()
    return sorted(unique, key=lambda item: (item.hazard is None, _ORDER.index(item.kind)))


def each_once(warnings: Sequence[str]) -> list[str]:
    """Each step repeats a warning with its own dates and counts."""
    return list({re.sub(r"\b\d[\d-]*\b", "", " ".join(text.split()[:7])): text for text in warnings}.values())


def files_taken(inbox: Inbox, orbits: Orbits, remarks: dict[str, str]) -> list[FileTaken]:
    counts, wild, modules = Counter[str](), Counter[str](), dict[str, dict[str, None]]()
    for series in orbits.used:
        counts[series.file] += len(series.times_s)
        modules.setdefault(series.file, {})[series.module] = None
    for fixes in orbits.wild:
        wild[fixes.file] += len(fixes.times_s)
    found = []
    for name in sorted(counts.keys() | remarks.keys()):
        words = [
            f"measurements of {', '.join(modules[name])}: {counts[name]:,} in this cycle" if counts[name] else "nothing"
        ]
        words += [f"not {wild[name]:,} stray ones"] if wild[name] else []
        words += [remarks[name]] if name in remarks else []
        found.append(FileTaken(name=name, taken_as="; ".join(words)))
    notes = [FileTaken(name=arrival.name, taken_as="nothing: it holds no data") for arrival in inbox.of_kind(NOTE)]
    notes += [FileTaken(name=own.name, taken_as="nothing: it is for `--init`") for own in inbox.of_kind(SEPARATION)]
    return [*found, *inbox.taken, *notes]


def approaches_in(outlook: Outlook, within_m: float) -> list[CatalogueApproach]:
    """With their probabilities. A farther one is listed only if it has any to speak of."""
    pcs = {(found.event.module, found.event.theirs.name, found.event.tca): found.pc for found in outlook.assessments}
    listed = []
    for approach, event in outlook.screened:
        pc = event and pcs.get((event.module, event.theirs.name, event.tca))
        if approach.distance_m <= within_m or (pc or 0.0) > _LISTED_PC:
            listed.append(approach.model_copy(update={"pc": pc}))
    return sorted(listed, key=lambda approach: (approach.time_s, approach.module))
