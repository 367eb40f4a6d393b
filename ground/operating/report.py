"""The parts of a cycle's report (cycle.json), above all the items that a person must decide on."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from astro.time_frames.time import Epoch
from ground.catalogue.reply import CatalogueApproach
from ground.files.kinds import SEPARATION
from ground.operating.file_kinds import NOTE
from ground.operating.hazards import set_aside_text
from ground.operating.inbox import Inbox
from ground.operating.orbit_determination import OrbitDetermination
from ground.operating.records import ActionItem, FileTaken, FlownBurn, ModuleStatus, Proposal, SetAside
from ground.operating.screening import Screening
from messages.executive.hazards import Hazard, HazardKind
from messages.executive.step import LedgerBurn, Note, StepReply, burns_called

_ANOMALOUS_SHARE = 0.25  # a burn is reported if its delivered share differs from the engine's scale by more
_LEAST_REPORTED_MPS = 0.01  # unless it is smaller than this
_LISTED_PC = 1e-10  # a distant approach is listed only above this probability
_WARNING_KEY_WORDS = 7  # warnings count as one if they open with the same words, apart from numbers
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


class _BurnOutcome(NamedTuple):
    """What is known of a burn's execution."""

    flown: bool = False
    missed: bool = False
    measured: bool = False


def _outcome_of(burn: LedgerBurn | None) -> _BurnOutcome:
    if burn is None:
        return _BurnOutcome()
    return _BurnOutcome(flown=burn.status == "flown", missed=burn.missed, measured=burn.share is not None)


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
        if any(_outcome_of(burn)) and _outcome_of(burn) != _outcome_of(earlier.get(burn.id))
    ]


def burn_items(before: StepReply, after: StepReply, flown: Sequence[FlownBurn], now_s: float) -> Iterator[ActionItem]:
    """Burns that were missed or anomalous, and committed burns that this cycle has cancelled."""
    scales = {module.name: module.engine_scale for module in after.modules}
    for burn in flown:
        off_scale = burn.share is not None and abs(burn.share - scales[burn.module]) > _ANOMALOUS_SHARE
        if burn.missed or (off_scale and burn.dv_mps > _LEAST_REPORTED_MPS):
            outcome = "is lost: it was missed or rejected" if burn.missed else f"gave {burn.share:.0%} of its Δv"
            text = f"Burn {burn.id} of {burn.module} at {burn.epoch} {outcome}"
            yield ActionItem(kind="burn", text=text, modules=[burn.module])
    for name, burns in after.burns.items():
        committed = {burn.id for burn in before.burns[name] if burn.status != "cancelled" and burn.start_s >= now_s}
        cancelled = [burn for burn in burns if burn.id in committed and burn.status == "cancelled" and not burn.missed]
        if cancelled:
            text = f"{name} is no longer expected to fly its {burns_called(cancelled)}: cancel that on board"
            yield ActionItem(kind="burn", text=text, modules=[name])


def hazard_items(hazards: Sequence[Hazard]) -> Iterator[ActionItem]:
    for hazard in hazards:
        if hazard.status in ("open", "unassessed"):
            fields = {"kind": _ITEM_KINDS.get(hazard.kind, "unsafe"), "modules": hazard.modules, "hazard": hazard.id}
            yield ActionItem.model_validate(fields | {"text": f"{hazard.text} ({hazard.status}, {hazard.id})"})


def note_items(notes: Sequence[Note]) -> Iterator[ActionItem]:
    for note in notes:
        if note.kind != "warning":
            continue
        if note.priority is not None:
            yield ActionItem(kind="no_plan", text=f"{note.evidence}: {note.text}", modules=note.modules)
        else:
            text = ": ".join(filter(None, [", ".join(note.modules), note.text]))
            yield ActionItem(kind="note", text=text, modules=note.modules)


def proposal_items(proposal: Proposal | None, notes: Sequence[Note]) -> Iterator[ActionItem]:
    if proposal is None:
        return
    modules = ", ".join(proposal.modules)
    text = f"Approve and send up by {proposal.approve_by}: "
    if proposal.burns:
        text += f"{proposal.burns} burns of {proposal.dv_mps:.3f} m/s in all for {modules}"
    else:
        text += f"no more burns for {modules}"
    if proposal.cancelled:
        text += f", in place of {len(proposal.cancelled)} committed"
    evidence = "; ".join(note.evidence for note in notes if note.priority and set(note.modules) & set(proposal.modules))
    if evidence:
        text += f". Otherwise {evidence}"
    if proposal.costly:
        text += f". {proposal.costly}, so it needs `--approve {proposal.dv_mps:.3f}`"
    yield ActionItem(kind="approve", text=text, modules=proposal.modules)


def file_items(inbox: Inbox, set_aside: Sequence[SetAside], hazards: Sequence[Hazard]) -> Iterator[ActionItem]:
    """The faults of files that no hazard reports already."""
    reported = {hazard.object for hazard in hazards if hazard.kind in ("unreadable_file", "misfit_data")}
    for name, fault in sorted(inbox.faults.items()):
        if name not in reported:
            yield ActionItem(kind="file", text=f"{name}: {fault.cause}")
    for part in set_aside:
        if part.file not in reported:
            yield ActionItem(kind="file", text=set_aside_text(part), modules=[part.module])


def in_order(items: Sequence[ActionItem]) -> list[ActionItem]:
    """Sort the action items without repeats: hazards first, and then by the urgency of their kind."""
    unique = {item.text: item for item in items}.values()
    return sorted(unique, key=lambda item: (item.hazard is None, _ORDER.index(item.kind)))


def distinct_warnings(warnings: Sequence[str]) -> list[str]:
    """The last wording of each warning. Every step repeats a warning, with different dates and counts."""
    by_opening = {}
    for text in warnings:
        opening = " ".join(text.split()[:_WARNING_KEY_WORDS])
        by_opening[re.sub(r"\b\d[\d-]*\b", "", opening)] = text
    return list(by_opening.values())


def files_taken(inbox: Inbox, orbits: OrbitDetermination, remarks: dict[str, str]) -> list[FileTaken]:
    """What each file of the inbox was used for."""
    used_rows = Counter[str]()
    modules: dict[str, dict[str, None]] = {}  # an ordered set for each file
    for series in orbits.used:
        used_rows[series.file] += len(series.times_s)
        modules.setdefault(series.file, {})[series.module] = None
    outlier_rows = Counter[str]()
    for fixes in orbits.outliers:
        outlier_rows[fixes.file] += len(fixes.times_s)

    taken = []
    for name in sorted(used_rows.keys() | remarks.keys()):
        if used_rows[name]:
            clauses = [f"measurements of {', '.join(modules[name])}: {used_rows[name]:,} in this cycle"]
        else:
            clauses = ["nothing"]
        if outlier_rows[name]:
            clauses.append(f"not {outlier_rows[name]:,} stray ones")
        if name in remarks:
            clauses.append(remarks[name])
        taken.append(FileTaken(name=name, taken_as="; ".join(clauses)))
    taken += inbox.taken
    taken += [FileTaken(name=file.name, taken_as="nothing: it holds no data") for file in inbox.of_kind(NOTE)]
    taken += [FileTaken(name=file.name, taken_as="nothing: it is for `--init`") for file in inbox.of_kind(SEPARATION)]
    return taken


def approaches_in(screening: Screening, within_m: float) -> list[CatalogueApproach]:
    """The catalogue's approaches with their probabilities. One beyond `within_m` is listed only if that is notable."""
    pcs = {(found.event.module, found.event.theirs.name, found.event.tca): found.pc for found in screening.assessments}
    listed = []
    for approach, event in screening.screened:
        pc = event and pcs.get((event.module, event.theirs.name, event.tca))
        if approach.distance_m <= within_m or (pc or 0.0) > _LISTED_PC:
            listed.append(approach.model_copy(update={"pc": pc}))
    return sorted(listed, key=lambda approach: (approach.time_s, approach.module))
