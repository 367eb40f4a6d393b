"""One cycle: take the operator's reports, determine the orbits, plan, judge safety, and write the cycle's folder."""

from pathlib import Path

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.files.documents import FileError
from ground.hosting.service_pool import ServicePool
from ground.operating import checkpoints, migration, report
from ground.operating.a_priori import Guesses
from ground.operating.catalogue import Catalogue
from ground.operating.cluster import (
    CLUSTER_FILE,
    Cluster,
    former_default_warnings,
    former_labels,
    read_cluster,
    settings_of,
)
from ground.operating.conjunction_messages import ConjunctionMessages
from ground.operating.cycle_start import OLDEST_EPOCH_S, needs_restart, read_start, starts_orbits_afresh
from ground.operating.executive_client import ExecutiveClient
from ground.operating.folder import CYCLE_FILE, LEDGER_FILE, PAGE_FILE, Folder, ledger_text
from ground.operating.hazards import hazards_in, merged, unseen_maneuvers
from ground.operating.inbox import Inbox
from ground.operating.index import Index
from ground.operating.operator_input import CommandedBurns, Report, read_operator_input
from ground.operating.orbit_determination import FIRST_SPAN_S, OrbitDetermination
from ground.operating.page import cycle_page
from ground.operating.products import burns_ahead, product_files
from ground.operating.proposals import proposal_in
from ground.operating.records import ActionItem, Checked, Checkpoint, Cycle
from ground.operating.screening import Screening, ScreeningPlanner
from ground.operating.tracking import Tracking
from messages.base import FieldError
from messages.executive.ground import Stage
from messages.executive.hazards import Hazard, is_safe
from messages.executive.step import StepReply
from services.executive.monitor.events import Event
from services.executive.monitor.verdict import settled, still_accepted

SERVICES = ("maneuver", "navigation", "executive")

_EPOCH_AGE_S = OLDEST_EPOCH_S + DAY  # how far back each request's epoch lies; its times span 100 days at most


def inbox_and_cluster(folder: Folder, now: Epoch) -> tuple[Inbox, Cluster, Epoch]:
    """The inbox, the cluster, and the epoch of this cycle's requests, from which the cluster's spans count."""
    epoch = Epoch(now.whole_s - _EPOCH_AGE_S)
    founders = migration.founders_of(folder)
    cluster = read_cluster(folder.path, epoch, None, founders)
    inbox = Inbox(folder.inbox, Index(folder, repr(cluster.fixes)))
    weather = inbox.newest_weather()
    if weather is not None:
        cluster = read_cluster(folder.path, epoch, weather, founders)
    return inbox, cluster, epoch


def _first_changed_burn_s(before: StepReply, after: StepReply) -> float | None:
    """The start of the first burn that a report has cancelled, restored, or put in doubt."""
    lost_thrust = {
        new.name
        for old, new in zip(before.modules, after.modules, strict=True)
        if old.can_thrust and not new.can_thrust
    }
    starts_s = []
    for name, burns in before.burns.items():
        for old, new in zip(burns, after.burns[name], strict=True):
            cancelled_or_restored = (old.status == "cancelled") != (new.status == "cancelled")
            if cancelled_or_restored or (name in lost_thrust and new.status == "sent"):
                starts_s.append(old.start_s)
    return min(starts_s, default=None)


class _CycleRun:
    """The work of one cycle. `run` fills `files` and updates `ledger`, and writes nothing."""

    def __init__(self, folder: Folder, now: Epoch, pool: ServicePool) -> None:
        self._folder = folder
        self._now = now
        pool.expect(SERVICES)  # they load while the inbox is read
        self.inbox, self._cluster, self._epoch = inbox_and_cluster(folder, now)
        self._start = read_start(folder, self._cluster, now)
        self.ledger = self._start.ledger
        self._settings = settings_of(folder.path, self._cluster)
        self._restart = needs_restart(folder, self._cluster, self.ledger, self._settings, now)
        self.ledger.labels |= {module.name: module.aliases for module in self._cluster.modules}
        self._former_labels = former_labels(self.ledger.labels, self._cluster)
        self._discard_checkpoints = starts_orbits_afresh(self.ledger, self._settings)
        self._cluster_age_s = now - Epoch.parse(self._cluster.epoch)
        try:
            self._guesses = Guesses(self._cluster, recent=0 <= self._cluster_age_s <= OLDEST_EPOCH_S)
        except FieldError as error:
            raise FileError(f"{folder.path / CLUSTER_FILE}: {error}") from None
        mission = self._cluster.mission()
        mission = mission.model_copy(update={"dynamics": mission.dynamics.knowing_weather(until=str(now))})
        pool.need(SERVICES)
        self._executive = ExecutiveClient(pool, mission, self._epoch, now, self.ledger.executive)
        self.files: dict[str, str] = {}  # the texts to write, by their names in the cycle's folder
        self._checkpoint_files: dict[str, str] = {}  # the new checkpoints' texts, by their names within `cycles/`

    def _apply_approval_and_edits(self) -> StepReply:
        """Commit the last proposal or let it lapse, and apply the edits of cluster.yaml."""
        stage = Stage(name="reports", approved=self._start.approved)
        if self._restart:
            first = stage.model_copy(update={"restart": self.ledger.executive is not None})
            self._executive.step(first, epoch=self._cluster.epoch, time_s=self._cluster_age_s)
        return self._executive.step(stage)

    def _record_maneuvers(self, reports: list[Report]) -> None:
        """Add the reported maneuvers to the ledger, and drop those that are older than any checkpoint."""
        for entry in reports:
            if entry.maneuvered:
                self.ledger.maneuvers.setdefault(entry.module, []).append(entry.maneuvered)
        kept = {}
        for name, times in self.ledger.maneuvers.items():
            recent = [time for time in times if self._now - Epoch.parse(time) < checkpoints.OLDEST_S]
            if recent:
                kept[name] = recent
        self.ledger.maneuvers = kept

    def _apply_operator_input(self, before: StepReply) -> StepReply:
        commanded = CommandedBurns(before.burns, before.next_burn_id or 1)
        given = read_operator_input(self.inbox, self._cluster, self.ledger, commanded, self._now)
        orders = given.take_due_orders(self._now)
        self.ledger.heard = given.heard
        self.ledger.waiting = given.waiting
        self._record_maneuvers(given.reports)
        if not orders and not given.reports:
            return before
        return self._executive.step(Stage(name="reports"), reports=given.module_reports(), ground_commands=orders)

    def _usable_checkpoints(self, changed_s: float | None) -> list[Checkpoint]:
        """The stored checkpoints from before `changed_s`, when the burns first differ from what they assumed."""
        stored = self.ledger.checkpoints
        if self._start.filtered_until is not None:
            migrated = migration.first_checkpoint(self._executive, self._start.filtered_until)
            if migrated is not None:
                checkpoint, text = migrated
                self._checkpoint_files[checkpoint.file] = text
                stored = [checkpoint]
        if self._discard_checkpoints:
            return []
        stored = checkpoints.still_usable(stored, self._now)
        return stored if changed_s is None else checkpoints.before(stored, self._epoch + changed_s)

    def _tracking_since(self, since: Epoch) -> Tracking:
        return Tracking(self.inbox, self._cluster, self._epoch, since, self._now, self._former_labels)

    def _read_tracking(self, stored: list[Checkpoint]) -> Tracking:
        if stored:
            return self._tracking_since(Epoch.parse(stored[0].since or stored[0].time))
        tracking = self._tracking_since(self._now + -(FIRST_SPAN_S + DAY))
        if tracking.series:
            return tracking
        return self._tracking_since(self._now + -checkpoints.OLDEST_S)  # old data are better than none

    def _checked(self, messages: ConjunctionMessages, catalogue: Catalogue, screening: Screening) -> Checked:
        count = len(screening.prediction.names)
        return Checked(
            pairs=count * (count - 1) // 2,
            messages=messages.count,
            conjunctions=len(screening.assessments),
            catalogued_objects=catalogue.screened,
            until=str(self._now + round(screening.prediction.judged_s)),
        )

    def _general_items(
        self, reply: StepReply, hazards: list[Hazard], messages: ConjunctionMessages
    ) -> list[ActionItem]:
        items = [*self._start.items, *report.hazard_items(hazards), *report.note_items(self._executive.notes)]
        items += [ActionItem(kind="file", text=text) for text in messages.unmatched]
        if reply.levelled_m and abs(reply.levelled_m[0]) > self._cluster.slot_tolerance_m:
            text = f"The reference has been moved by {reply.levelled_m[0]:+.0f} m in height, to where the modules are"
            items.append(ActionItem(kind="note", text=text))
        return items

    def _update_ledger(self, cycle: Cycle, orbits: OrbitDetermination, remembered: list[Event]) -> None:
        ledger = self.ledger
        ledger.time = cycle.time
        ledger.executive = self._executive.state
        ledger.settings = self._settings
        ledger.checkpoints = checkpoints.to_keep(orbits.checkpoints, self._now, self._cluster.stale_s)
        ledger.remembered = remembered
        ledger.accepted = still_accepted(ledger.accepted, cycle.hazards)

    def _make_files(self, cycle: Cycle, reply: StepReply, committed: Screening, proposed: Screening) -> None:
        for name, text in self._checkpoint_files.items():
            _cycle_name, _, within_cycle = name.partition("/")
            self.files[within_cycle] = text
        rows = burns_ahead(reply, proposed.prediction, self._executive.now_s)
        self.files |= product_files(reply, committed, proposed, rows, self._cluster.predict_s)
        self.files[PAGE_FILE] = cycle_page(cycle, self._cluster, committed, proposed, rows)

    def run(self) -> Cycle:
        executive = self._executive
        cluster = self._cluster
        ledger = self.ledger
        now_s = executive.now_s

        # The operator's decisions and reports.
        before = self._apply_approval_and_edits()
        reported = self._apply_operator_input(before)

        # Orbit determination.
        stored = self._usable_checkpoints(_first_changed_burn_s(before, reported))
        tracking = self._read_tracking(stored)
        messages = ConjunctionMessages(self.inbox, cluster, self._now, ledger.remembered, self._former_labels)
        orbits = OrbitDetermination(
            executive, cluster, self._guesses, reported.burns, ledger.maneuvers, self._checkpoint_files
        )
        estimated = orbits.determine(self._folder, stored, tracking.series, now_s + messages.last_s() + 1)

        # Screening and planning.
        catalogue = Catalogue(self.inbox, cluster, self._now, tracking.module_of)
        planner = ScreeningPlanner(executive, messages, catalogue, estimated)
        unseen = unseen_maneuvers(ledger.maneuvers, estimated, self._epoch)
        reply, proposed = planner.plan([name for finding in unseen for name in finding.modules])

        # The verdict.
        set_aside = merged(orbits.set_aside)
        faults = list(self.inbox.faults.values())
        doubts = [*self._start.doubts, *unseen]
        hazards = hazards_in(executive, reply, planner.committed, proposed, set_aside, faults, doubts)
        hazards = settled(hazards, self._start.hazards, ledger.accepted)

        # The report.
        proposal = proposal_in(reply, cluster, self._epoch, ledger.approved_mps)
        flown = report.flown_since(before, reply, self._epoch)
        items = self._general_items(reply, hazards, messages)
        items += report.proposal_items(proposal, reply.notes)
        items += report.burn_items(before, reply, flown, now_s)
        items += report.file_items(self.inbox, set_aside, hazards)
        items += [ActionItem(kind="file", text=f"{name}: {tracking.remarks[name]}") for name in tracking.outages]
        warnings = former_default_warnings(self._folder.path, ledger.founders)
        warnings += [*executive.warnings, *catalogue.warnings, *messages.warnings]
        assessments = sorted(proposed.assessments, key=lambda assessment: assessment.time)
        cycle = Cycle(
            time=str(self._now),
            safe=is_safe(hazards),
            hazards=hazards,
            checked=self._checked(messages, catalogue, proposed),
            decide=report.in_order(items),
            proposal=proposal,
            warnings=report.distinct_warnings(warnings),
            assumed=reply.assumed,
            waiting=ledger.waiting,
            modules=report.statuses(reply, now_s, cluster.stale_s),
            flown=flown,
            decisions=[note for note in reply.notes if note.priority],
            conjunctions=[assessment.risk() for assessment in assessments],
            approaches=report.approaches_in(proposed, cluster.screen_within_m),
            files=report.files_taken(self.inbox, orbits, tracking.remarks),
            estimates=reply.estimates,
            frame=reply.frame,
        )
        self._update_ledger(cycle, orbits, planner.worth_remembering(proposed))
        self._make_files(cycle, reply, planner.committed, proposed)
        return cycle


def run_cycle(folder: Folder, now: Epoch, pool: ServicePool, *, timed_by_hand: bool) -> tuple[Path, Cycle]:
    """Run one cycle, and write all of its files or none. The caller holds the folder's lock."""
    work = _CycleRun(folder, now, pool)
    cycle = work.run()
    work.ledger.timed_by_hand = timed_by_hand
    records = {CYCLE_FILE: cycle.model_dump_json(indent=1) + "\n", LEDGER_FILE: ledger_text(work.ledger)}
    path = folder.add_cycle(now, work.files | records)
    work.inbox.index.save(also={heard.name for heard in work.ledger.heard})
    return path, cycle
