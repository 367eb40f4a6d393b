"""The burn ledger: each burn once, as it was commanded, from its proposal until it is flown or cancelled."""

import math
from collections.abc import Iterable, Sequence

from astro.constants import STANDARD_GRAVITY
from messages.base import given_fields
from messages.executive.step import BurnCommand, BurnOutcome
from messages.maneuver.plan_reply import Burn
from services.executive.state.records import LedgerEntry, State

MISSED_SHARE = 0.3  # a burn that delivered less of its Δv counts as missed


def scaled(burn: BurnCommand, share: float) -> BurnCommand:
    dv_rtn_mps = burn.dv_rtn_mps
    return BurnCommand.model_construct(
        id=burn.id,
        start_s=burn.start_s,
        duration_s=burn.duration_s,
        dv_mps=[share * part for part in burn.dv_mps],
        frame=burn.frame,
        dv_rtn_mps=None if dv_rtn_mps is None else [share * part for part in dv_rtn_mps],
    )


class BurnLedger:
    """A view of one module's burns in the state."""

    def __init__(self, state: State, name: str) -> None:
        self._state = state
        self._name = name
        self._record = state.modules[name]

    @property
    def entries(self) -> list[LedgerEntry]:
        return self._state.burns[self._name]

    def _store(self, entries: Iterable[LedgerEntry]) -> None:
        self._state.burns[self._name] = sorted(entries, key=lambda entry: (entry.start_s, entry.id))

    def active(self, *, proposed: bool = True) -> list[LedgerEntry]:
        """The burns that have flown or will, with the proposal or without it."""
        if proposed:
            return [entry for entry in self.entries if entry.status != "cancelled" and not entry.superseded]
        return [entry for entry in self.entries if entry.status not in ("cancelled", "proposed")]

    def _delivered_share(self, entry: LedgerEntry) -> float:
        """The share of its commanded Δv that a burn delivers: as measured, or else as expected."""
        if entry.share is not None:
            return entry.share
        return 0.0 if entry.doubted else self._record.engine.scale

    def delivered(self, since_s: float, before_s: float = math.inf) -> list[BurnCommand]:
        """The burns that overlap this interval, with the Δv that the engine has delivered or is expected to.

        Do not modify them: those that need no scaling are the ledger's own entries.
        """
        burns: list[BurnCommand] = []
        for entry in self.active():
            if entry.start_s >= before_s or entry.end_s < since_s:
                continue
            share = self._delivered_share(entry)
            if share > 0:
                burns.append(entry if share == 1 else scaled(entry, share))
        return burns

    def commands(self, now_s: float) -> list[BurnCommand]:
        return [scaled(entry, 1.0) for entry in self.active() if entry.start_s >= now_s]

    def last_burn_s(self, now_s: float) -> float:
        """When the latest burn that has begun ends."""
        ends_s = [entry.end_s for entry in self.active() if entry.start_s < now_s]
        return max([self._record.engine.last_burn_s, *ends_s])

    def unconfirmed(self, seen_s: float, now_s: float) -> list[LedgerEntry]:
        """The burns that have begun and end after `seen_s`, and that were neither reported nor measured."""
        return [
            entry
            for entry in self.active(proposed=False)
            if entry.outcome is None and entry.share is None and entry.start_s < now_s and entry.end_s > seen_s
        ]

    def replace(self, burns: Iterable[Burn], from_s: float, until_s: float = math.inf, *, as_proposal: bool) -> None:
        """Command the engine so that it delivers these burns, in place of those that start in this interval."""
        kept = [entry for entry in self.entries if not from_s <= entry.start_s < until_s or entry.status == "cancelled"]
        if as_proposal:
            replaced = [entry for entry in self.active(proposed=False) if from_s <= entry.start_s < until_s]
            kept += [entry.model_copy(update={"superseded": True}) for entry in replaced]
        for burn in burns:
            delivered = BurnCommand(
                id=self._state.next_burn_id,
                start_s=burn.start_s,
                duration_s=burn.duration_s,
                dv_mps=burn.dv_mps,
                frame=burn.frame,
                dv_rtn_mps=burn.dv_rtn_mps if burn.frame == "rtn" else None,
            )
            commanded = scaled(delivered, 1 / self._record.engine.scale)
            kept.append(LedgerEntry(**dict(commanded), status="proposed" if as_proposal else "sent"))
            self._state.next_burn_id += 1
        self._store(kept)

    def settle_proposal(self, *, approved: bool) -> None:
        for entry in self.entries:
            if entry.status == "proposed":
                entry.status = "sent" if approved else "cancelled"
            elif entry.superseded and approved:
                entry.status = "cancelled"
            entry.superseded = False

    def acknowledge(self) -> None:
        for entry in self.entries:
            if entry.status == "sent":
                entry.status = "acknowledged"

    def record_outcome(self, outcome: BurnOutcome) -> None:
        """Record a module's report of a burn. Even one that had been cancelled counts, if it was flown."""
        fired = outcome.status == "executed"
        for entry in self.entries:
            if entry.id != outcome.id or entry.outcome == outcome.status:
                continue
            entry.outcome = outcome.status
            entry.doubted = False
            if fired and entry.share is not None:  # a measurement overrules a report
                continue
            expected = entry.status != "cancelled"
            entry.missed = not fired and (expected or entry.missed)
            entry.heeded = not fired and not expected
            entry.status = "flown" if fired else "cancelled"

    def record_share(self, entry: LedgerEntry, share: float | None) -> None:
        """Record the share of a burn's Δv that the orbit shows; None if the data cannot tell."""
        entry.measured = True
        entry.share = share
        not_flown = entry.doubted if share is None else share < MISSED_SHARE
        if not_flown:
            entry.status = "cancelled"
            entry.missed = share is not None

    def reconcile(self, held: Sequence[BurnCommand], since_s: float) -> bool:
        """Adopt the list of burns that the module holds, from `since_s` on. Returns whether it differs from ours."""
        expected = {entry.id: entry for entry in self.active() if entry.end_s >= since_s}
        reported = [burn for burn in held if burn.id in expected or burn.start_s >= self._state.navigated_s]
        reported_ids = {burn.id for burn in reported}
        for entry in expected.values():
            if entry.id not in reported_ids:
                entry.status = "cancelled"
        kept = [entry for entry in self.entries if entry.id not in reported_ids]
        for burn in reported:
            entry = expected.get(burn.id) or LedgerEntry(**dict(burn), status="acknowledged")
            kept.append(entry.model_copy(update=given_fields(burn, BurnCommand)))
        self._store(kept)
        self._state.next_burn_id = max([self._state.next_burn_id, *(burn.id + 1 for burn in held)])
        return reported_ids != expected.keys()

    def record_engine_failure(self, now_s: float, *, time_unknown: bool) -> None:
        """Cancel the future burns. If the time of the failure is unknown, the unconfirmed past ones are in doubt."""
        for entry in self.active(proposed=False):
            if entry.start_s >= now_s:
                entry.status = "cancelled"
            elif entry.status != "flown" and time_unknown:
                entry.doubted = True

    def mark_flown(self, tracked_s: float) -> None:
        """Mark the burns that ended before the module's newest measurement, unless they are still in doubt."""
        for entry in self.active(proposed=False):
            in_doubt = entry.doubted and entry.share is None
            if entry.end_s < tracked_s and not in_doubt:
                entry.status = "flown"

    def rewind(self, time_s: float) -> None:
        """Forget what the measurements since `time_s` have shown."""
        for entry in self.entries:
            withdrawn = entry.status == "cancelled" and not (entry.missed or entry.measured)
            if entry.end_s <= time_s or withdrawn:
                continue
            entry.measured = False
            entry.share = None
            if entry.outcome == "executed":
                entry.status = "flown"
                entry.missed = False
            elif entry.outcome is None and entry.status in ("flown", "cancelled"):
                entry.status = "sent"
                entry.missed = False

    def update_fuel(self, now_s: float, isp_s: float | None) -> None:
        """Bring the module's spent Δv and mass in line with what is now known of the burns that have begun."""
        record = self._record
        for entry in self.entries:
            fired = entry.start_s < now_s and entry.status not in ("proposed", "cancelled")
            spent_mps = self._delivered_share(entry) * math.hypot(*entry.held_mps) if fired else 0.0
            more_mps = spent_mps - entry.counted_mps
            entry.counted_mps = spent_mps
            record.spent_mps = max(record.spent_mps + more_mps, 0.0)
            if isp_s and record.mass_kg:
                record.mass_kg *= math.exp(-more_mps / (isp_s * STANDARD_GRAVITY))

    def forget_until(self, time_s: float) -> None:
        engine = self._record.engine
        forgotten_ends_s = [entry.end_s for entry in self.active() if entry.end_s < time_s]
        engine.last_burn_s = max([engine.last_burn_s, *forgotten_ends_s])
        self._store(entry for entry in self.entries if entry.end_s >= time_s)
