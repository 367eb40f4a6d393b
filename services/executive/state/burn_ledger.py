"""The burn ledger: each burn once, as it was commanded, from its proposal until it is flown or cancelled."""

import math
from collections.abc import Iterable, Sequence

from astro.constants import STANDARD_GRAVITY
from messages.base import given_fields
from messages.executive.step import BurnCommand, BurnOutcome
from messages.maneuver.plan_reply import Burn
from services.executive.state.records import Entry, State

MISSED_SHARE = 0.3  # a burn that the orbit shows less of did not fire


def scaled(burn: BurnCommand, share: float) -> BurnCommand:
    local = burn.dv_rtn_mps
    return BurnCommand.model_construct(
        id=burn.id,
        start_s=burn.start_s,
        duration_s=burn.duration_s,
        dv_mps=[share * part for part in burn.dv_mps],
        frame=burn.frame,
        dv_rtn_mps=None if local is None else [share * part for part in local],
    )


class BurnLedger:
    """Of one module."""

    def __init__(self, state: State, name: str) -> None:
        self._state, self._name, self._record = state, name, state.modules[name]

    @property
    def entries(self) -> list[Entry]:
        return self._state.burns[self._name]

    def _keep(self, entries: Iterable[Entry]) -> None:
        self._state.burns[self._name] = sorted(entries, key=lambda entry: (entry.start_s, entry.id))

    def active(self, *, proposed: bool = True) -> list[Entry]:
        """Those that have flown or will, with the proposal or without it."""
        standing = [entry for entry in self.entries if entry.status != "cancelled"]
        if proposed:
            return [entry for entry in standing if not entry.superseded]
        return [entry for entry in standing if entry.status != "proposed"]

    def _share(self, entry: Entry) -> float:
        if entry.share is not None:
            return entry.share
        return 0.0 if entry.doubted else self._record.engine.scale

    def delivered(self, since_s: float) -> list[BurnCommand]:
        """The burns that end from then on, as the engine has given them or should."""
        entries = [entry for entry in self.active() if entry.end_s >= since_s]
        return [scaled(entry, self._share(entry)) for entry in entries if self._share(entry) > 0]

    def commands(self, now_s: float) -> list[BurnCommand]:
        return [scaled(entry, 1.0) for entry in self.active() if entry.start_s >= now_s]

    def last_burn_s(self, now_s: float) -> float:
        """When the latest burn that has begun ends."""
        return max(
            [self._record.engine.last_burn_s, *(entry.end_s for entry in self.active() if entry.start_s < now_s)]
        )

    def unconfirmed(self, seen_s: float, now_s: float) -> list[Entry]:
        untold = (entry for entry in self.active(proposed=False) if entry.outcome is None and entry.share is None)
        return [entry for entry in untold if entry.start_s < now_s and entry.end_s > seen_s]

    def replace(self, burns: Iterable[Burn], from_s: float, *, as_proposal: bool) -> None:
        """Have the engine deliver these, in place of the burns that start from then on."""
        kept = [entry for entry in self.entries if entry.start_s < from_s or entry.status == "cancelled"]
        if as_proposal:
            replaced = [entry for entry in self.active(proposed=False) if entry.start_s >= from_s]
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
            kept.append(Entry(**dict(commanded), status="proposed" if as_proposal else "sent"))
            self._state.next_burn_id += 1
        self._keep(kept)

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

    def take_outcome(self, outcome: BurnOutcome) -> None:
        """Even a burn that we had cancelled counts, if it was flown."""
        for entry in self.entries:
            fired = outcome.status == "executed"
            if entry.id != outcome.id or entry.outcome == outcome.status:
                continue
            entry.outcome, entry.doubted = outcome.status, False
            if fired and entry.share is not None:  # the orbit has had the last word
                continue
            expected = entry.status != "cancelled"
            entry.missed = not fired and (expected or entry.missed)
            entry.heeded = not fired and not expected
            entry.status = "flown" if fired else "cancelled"

    def take_share(self, entry: Entry, share: float | None) -> None:
        """What the orbit shows of a burn; None if it cannot tell."""
        entry.measured, entry.share = True, share
        if entry.doubted if share is None else share < MISSED_SHARE:
            entry.status, entry.missed = "cancelled", share is not None

    def take_held(self, held: Sequence[BurnCommand], since_s: float) -> bool:
        """The module's own list of its burns, from then on. Says whether it has other burns than we thought."""
        ours = {entry.id: entry for entry in self.active() if entry.end_s >= since_s}
        theirs = [burn for burn in held if burn.id in ours or burn.start_s >= self._state.navigated_s]
        ids = {burn.id for burn in theirs}
        for entry in ours.values():
            entry.status = entry.status if entry.id in ids else "cancelled"
        kept = [entry for entry in self.entries if entry.id not in ids]
        for burn in theirs:
            known = ours.get(burn.id) or Entry(**dict(burn), status="acknowledged")
            kept.append(known.model_copy(update=given_fields(burn, BurnCommand)))
        self._keep(kept)
        self._state.next_burn_id = max([self._state.next_burn_id, *(burn.id + 1 for burn in held)])
        return ids != ours.keys()

    def lose_engine(self, now_s: float, *, unknown_since: bool) -> None:
        """Nothing more will fire. If it is not known since when, the burns that nobody has confirmed are in doubt."""
        for entry in self.active(proposed=False):
            if entry.start_s >= now_s:
                entry.status = "cancelled"
            elif entry.status != "flown" and unknown_since:
                entry.doubted = True

    def pass_until(self, tracked_s: float) -> None:
        """Navigation has seen the module since these burns."""
        for entry in self.active(proposed=False):
            if entry.end_s < tracked_s and not (entry.doubted and entry.share is None):
                entry.status = "flown"

    def rewind(self, time_s: float) -> None:
        """Forget what the measurements since then have shown."""
        for entry in self.entries:
            if entry.end_s <= time_s or (entry.status == "cancelled" and not (entry.missed or entry.measured)):
                continue
            entry.measured, entry.share = False, None
            if entry.outcome == "executed":
                entry.status, entry.missed = "flown", False
            elif entry.outcome is None and entry.status in ("flown", "cancelled"):
                entry.status, entry.missed = "sent", False

    def account(self, now_s: float, isp_s: float | None) -> None:
        """Bring the module's Δv and mass in line with what is now known of the burns that have begun."""
        record = self._record
        for entry in self.entries:
            fired = entry.start_s < now_s and entry.status not in ("proposed", "cancelled")
            spent_mps = self._share(entry) * math.hypot(*entry.held_mps) if fired else 0.0
            more_mps = spent_mps - entry.counted_mps
            entry.counted_mps = spent_mps
            record.spent_mps = max(record.spent_mps + more_mps, 0.0)
            if isp_s and record.mass_kg:
                record.mass_kg *= math.exp(-more_mps / (isp_s * STANDARD_GRAVITY))

    def forget_until(self, time_s: float) -> None:
        self._record.engine.last_burn_s = max(
            [self._record.engine.last_burn_s, *(entry.end_s for entry in self.active() if entry.end_s < time_s)]
        )
        self._keep(entry for entry in self.entries if entry.end_s >= time_s)
