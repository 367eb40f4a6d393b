"""One cycle: reports, then orbits, then the plan and the verdict; and a whole folder comes out."""

from pathlib import Path

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.files.documents import FileError
from ground.hosting.crew import Crew
from ground.operating import account, checkpoints, migration
from ground.operating.anchors import Guesses
from ground.operating.catalogue import Catalogue
from ground.operating.cluster import (
    CLUSTER_FILE,
    Cluster,
    former_default_warnings,
    former_labels,
    read_cluster,
    settings_of,
)
from ground.operating.folder import CYCLE_FILE, LEDGER_FILE, PAGE_FILE, Folder, ledger_text
from ground.operating.hazards import hazards_in, merged, unseen_maneuvers
from ground.operating.inbox import Inbox
from ground.operating.index import Index
from ground.operating.opening import OLDEST_EPOCH_S, needs_restart, opened, starts_orbits_afresh
from ground.operating.orbits import FIRST_SPAN_S, Orbits
from ground.operating.outlook import Lookout, Outlook
from ground.operating.page import cycle_page
from ground.operating.products import burns_ahead, product_files
from ground.operating.proposals import proposal_in
from ground.operating.records import Checked, Checkpoint, Cycle, Item
from ground.operating.stepping import Executive
from ground.operating.telling import Commanded, read_told
from ground.operating.threats import Messages
from ground.operating.tracking import Tracking
from messages.base import FieldError
from messages.executive.ground import Stage
from messages.executive.hazards import Hazard, is_safe
from messages.executive.step import StepReply
from services.executive.monitor.verdict import settled, still_accepted

SERVICES = ("maneuver", "navigation", "executive")

_EPOCH_AGE_S = OLDEST_EPOCH_S + DAY  # of every request, which counts seconds for 100 days at most


def inbox_and_cluster(folder: Folder, now: Epoch) -> tuple[Inbox, Cluster, Epoch]:
    """And the epoch from which the cluster's spans count."""
    epoch = Epoch(now.whole_s - _EPOCH_AGE_S)
    founders = migration.founders_of(folder)
    cluster = read_cluster(folder.path, epoch, None, founders)
    inbox = Inbox(folder.inbox, Index(folder, repr(cluster.fixes)))
    weather = inbox.newest_weather()
    return inbox, read_cluster(folder.path, epoch, weather, founders) if weather else cluster, epoch


def _first_changed(before: StepReply, after: StepReply) -> float | None:
    """The start of the first burn that a report has struck out, brought back, or put in doubt."""
    stopped = {
        new.name for old, new in zip(before.modules, after.modules, strict=True) if old.can_thrust > new.can_thrust
    }
    starts_s = [
        old.start_s
        for name, burns in before.burns.items()
        for old, new in zip(burns, after.burns[name], strict=True)
        if (old.status == "cancelled") != (new.status == "cancelled") or (name in stopped and new.status == "sent")
    ]
    return min(starts_s, default=None)


class _Work:
    def __init__(self, folder: Folder, now: Epoch, crew: Crew) -> None:
        self._folder, self._now = folder, now
        crew.expect(SERVICES)  # they load while the inbox is read
        self.inbox, self._cluster, self._epoch = inbox_and_cluster(folder, now)
        self._opening = opened(folder, self._cluster, now)
        self.ledger, self._settings = self._opening.ledger, settings_of(folder.path, self._cluster)
        self._restart = needs_restart(folder, self._cluster, self.ledger, self._settings, now)
        self.ledger.labels |= {module.name: module.aliases for module in self._cluster.modules}
        self._former = former_labels(self.ledger.labels, self._cluster)
        self._afresh = starts_orbits_afresh(self.ledger, self._settings)
        try:
            self._guesses = Guesses(self._cluster, recent=0 <= now - Epoch.parse(self._cluster.epoch) <= OLDEST_EPOCH_S)
        except FieldError as error:
            raise FileError(f"{folder.path / CLUSTER_FILE}: {error}") from None
        mission = self._cluster.mission()
        mission = mission.model_copy(update={"dynamics": mission.dynamics.knowing_weather(until=str(now))})
        crew.need(SERVICES)
        self._executive = Executive(crew, mission, self._epoch, now, self.ledger.executive)
        self.files: dict[str, str] = {}

    def _settle(self) -> StepReply:
        """The last proposal is committed or lapses, and the edits of cluster.yaml take effect."""
        stage = Stage(name="reports", approved=self._opening.approved)
        if self._restart:
            first = stage.model_copy(update={"restart": self.ledger.executive is not None})
            self._executive.step(first, epoch=self._cluster.epoch, time_s=self._now - Epoch.parse(self._cluster.epoch))
        return self._executive.step(stage)

    def _hear(self, before: StepReply) -> StepReply:
        ledger = self.ledger
        told = read_told(
            self.inbox, self._cluster, ledger, Commanded(before.burns, before.next_burn_id or 1), self._now
        )
        orders = told.due(self._now)
        ledger.heard, ledger.waiting = told.heard, told.waiting
        for report in (report for report in told.reports if report.maneuvered):
            ledger.maneuvers.setdefault(report.module, []).append(str(report.maneuvered))
        ledger.maneuvers = {
            name: recent
            for name, times in ledger.maneuvers.items()
            if (recent := [time for time in times if self._now - Epoch.parse(time) < checkpoints.OLDEST_S])
        }
        if not orders and not told.reports:
            return before
        return self._executive.step(Stage(name="reports"), reports=told.module_reports(), ground_commands=orders)

    def _checkpoints(self, changed_s: float | None) -> list[Checkpoint]:
        stored, filtered = self.ledger.checkpoints, self._opening.filtered
        if filtered is not None and (first := migration.first_checkpoint(self._executive, filtered)):
            stored, self.files[first[0].file] = [first[0]], first[1]
        stored = [] if self._afresh else checkpoints.still_usable(stored, self._now)
        return stored if changed_s is None else checkpoints.before(stored, self._epoch + changed_s)

    def _tracking(self, stored: list[Checkpoint]) -> Tracking:
        """With no checkpoint, and no recent data, older data are better than none."""
        first = Epoch.parse(stored[0].since or stored[0].time) if stored else self._now + -(FIRST_SPAN_S + DAY)
        tracking = Tracking(self.inbox, self._cluster, self._epoch, first, self._now, self._former)
        if tracking.series or stored:
            return tracking
        return Tracking(
            self.inbox, self._cluster, self._epoch, self._now + -checkpoints.OLDEST_S, self._now, self._former
        )

    def _checked(self, messages: Messages, catalogue: Catalogue, outlook: Outlook) -> Checked:
        count = len(outlook.prediction.names)
        return Checked(
            pairs=count * (count - 1) // 2,
            messages=messages.count,
            conjunctions=len(outlook.assessments),
            catalogued_objects=catalogue.screened,
            until=str(self._now + round(outlook.prediction.judged_s)),
        )

    def _items(self, reply: StepReply, hazards: list[Hazard], messages: Messages) -> list[Item]:
        items = [*self._opening.items, *account.of_hazards(hazards), *account.of_notes(self._executive.notes)]
        items += [Item(kind="file", text=text) for text in messages.strangers]
        if reply.levelled_m and abs(reply.levelled_m[0]) > self._cluster.slot_tolerance_m:
            text = f"The reference has been moved by {reply.levelled_m[0]:+.0f} m in height, to where the modules are"
            items.append(Item(kind="note", text=text))
        return items

    def run(self) -> Cycle:
        executive, cluster, ledger, now_s = self._executive, self._cluster, self.ledger, self._executive.now_s
        before = self._settle()
        heard = self._hear(before)
        stored = self._checkpoints(_first_changed(before, heard))
        tracking = self._tracking(stored)
        messages = Messages(self.inbox, cluster, self._now, ledger.remembered, self._former)
        orbits = Orbits(executive, cluster, self._guesses, heard.burns, ledger.maneuvers, self.files)
        found = orbits.find(self._folder, stored, tracking.series, now_s + messages.last_s() + 1)
        catalogue = Catalogue(self.inbox, cluster, self._now, tracking.module_of)
        lookout = Lookout(executive, messages, catalogue, found)
        unseen = unseen_maneuvers(ledger.maneuvers, found, self._epoch)
        reply, proposed = lookout.plan([name for finding in unseen for name in finding.modules])

        set_aside, outlooks = merged(orbits.set_aside), (lookout.committed, proposed)
        hazards = hazards_in(
            executive, reply, outlooks, set_aside, [*self.inbox.faults.values()], [*self._opening.doubts, *unseen]
        )
        hazards = settled(hazards, self._opening.hazards, ledger.accepted)
        proposal = proposal_in(reply, cluster, self._epoch, ledger.approved_mps)
        flown = account.flown_since(before, reply, self._epoch)
        items = [*self._items(reply, hazards, messages), *account.of_proposal(proposal, reply.notes)]
        items += [*account.of_burns(before, reply, flown, now_s), *account.of_files(self.inbox, set_aside, hazards)]
        items += [Item(kind="file", text=f"{name}: {tracking.remarks[name]}") for name in tracking.outages]
        kept_defaults = former_default_warnings(self._folder.path, ledger.founders)
        cycle = Cycle(
            time=str(self._now),
            safe=is_safe(hazards),
            hazards=hazards,
            checked=self._checked(messages, catalogue, proposed),
            decide=account.in_order(items),
            proposal=proposal,
            warnings=account.each_once([*kept_defaults, *executive.warnings, *catalogue.warnings, *messages.warnings]),
            assumed=reply.assumed,
            waiting=ledger.waiting,
            modules=account.statuses(reply, now_s, cluster.stale_s),
            flown=flown,
            decisions=[note for note in reply.notes if note.priority],
            conjunctions=[found.risk() for found in sorted(proposed.assessments, key=lambda found: found.time)],
            approaches=account.approaches_in(proposed, cluster.screen_within_m),
            files=account.files_taken(self.inbox, orbits, tracking.remarks),
            estimates=reply.estimates,
            frame=reply.frame,
        )

        ledger.time, ledger.executive, ledger.settings = cycle.time, executive.state, self._settings
        ledger.checkpoints = checkpoints.to_keep(orbits.checkpoints, self._now, cluster.stale_s)
        ledger.remembered = lookout.worth_remembering(proposed)
        ledger.accepted = still_accepted(ledger.accepted, hazards)
        rows = burns_ahead(reply, proposed.prediction, now_s)
        self.files = {name.partition("/")[2]: text for name, text in self.files.items()}
        self.files |= product_files(reply, *outlooks, rows, cluster.predict_s)
        self.files[PAGE_FILE] = cycle_page(cycle, cluster, outlooks, rows)
        return cycle


def run_cycle(folder: Folder, now: Epoch, crew: Crew, *, timed_by_hand: bool) -> tuple[Path, Cycle]:
    """The caller holds the folder's lock. Nothing is written unless all is."""
    work = _Work(folder, now, crew)
    cycle, work.ledger.timed_by_hand = work.run(), timed_by_hand
    records = {CYCLE_FILE: cycle.model_dump_json(indent=1) + "\n", LEDGER_FILE: ledger_text(work.ledger)}
    path = folder.add_cycle(now, work.files | records)
    work.inbox.index.save(also={heard.name for heard in work.ledger.heard})
    return path, cycle
