"""What a cycle makes of the files in its inbox, short of the orbits."""

import gzip
import json
import os
import shutil
import zipfile

import numpy as np
import pytest

from astro.time_frames.time import Epoch
from ground.operating.conjunction_messages import ConjunctionMessages
from ground.operating.cycle import inbox_and_cluster
from ground.operating.folder import Folder
from ground.operating.operator_input import CommandedBurns, read_operator_input
from ground.operating.records import Ledger
from ground.operating.tracking import Tracking
from messages.dynamics import Dynamics
from messages.executive.ground import PredictedCluster
from messages.executive.step import LedgerBurn
from services.executive.monitor.prediction import flown
from tests import peer
from tests.cases import ROOT
from tests.harness import files
from tests.harness.team import Team
from tests.harness.truth import DAY, Debris

EPOCH = "2025-03-01T00:00:00Z"
NOW = Epoch.parse(EPOCH) + DAY
DEAD = "module: s1\ncan_thrust: false\n"


class Desk(Team):
    def __init__(self, folder):
        super().__init__(folder, np.random.default_rng(1), count=2, epoch=EPOCH)
        self.ledger = Ledger(time=EPOCH)

    def opened(self):
        self.inbox, self.given, self.request_epoch = inbox_and_cluster(Folder(self.folder), NOW)
        return self.inbox

    def told(self):
        burn = LedgerBurn(id=1, start_s=0, duration_s=0, dv_mps=[0, 0, 1], status="sent")
        told = read_operator_input(
            self.opened(), self.given, self.ledger, CommandedBurns({"s1": [burn], "s2": []}, 2), NOW
        )
        self.due = told.take_due_orders(NOW)
        self.ledger.heard, self.ledger.waiting = told.heard, told.waiting
        self.inbox.index.save(also={heard.name for heard in told.heard})
        return told.reports

    def tracked(self):
        self.tracking = tracking = Tracking(self.opened(), self.given, self.request_epoch, NOW + -DAY, NOW)
        return {(series.file, series.module): len(series.times_s) for series in tracking.series}

    def events(self):
        messages = ConjunctionMessages(self.opened(), self.given, NOW)
        return messages.events(flown(PredictedCluster(epoch=str(NOW), judged_s=1, end_s=0, modules=[]), Dynamics()))

    def rows(self, times_s):
        """On a circle."""
        r, v = self.truth.satellites["s1"].state.reshape(2, 3)
        rate = np.linalg.norm(v) / np.linalg.norm(r)
        cosines, sines = (turn(rate * np.array(times_s))[:, None] for turn in (np.cos, np.sin))
        return np.column_stack([times_s, r * cosines + v / rate * sines, v * cosines - r * rate * sines])

    def message(self, number):
        satellite = self.truth.satellites["s1"]
        debris = Debris(str(number), "s1", 2 * DAY, satellite.state * [1, 1, 1, -1, -1, -1], np.ones(3), 3.0)
        return files.cdm(EPOCH, 0, satellite, satellite.state, debris)


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path / "ops")


@pytest.mark.parametrize(
    ("name", "contents", "verdict"),
    [
        (".DS_Store", b"\0\1", None),
        ("notes.txt", "Ask about Tuesday's CDM, TCA 14:00.\n", None),
        ("README", "", None),
        (os.fsdecode(b"caf\xe9.jpg"), b"\xff\xd8\xff", None),
        ("none.json", "[]", None),
        ("todo.yaml", "call: the station\nwhen: tomorrow\n", False),
        ("s1.csv", "when,a,b,c\n1,2,3,4\n", False),
        ("s1.txt", "epoch,frame,x,y,z\n2025-03-01T00:00:00Z,MARS,7000.1,-1.5,2e3\n", False),
        ("burns.txt", "Burns 3, 4 and 5 were all sent up on time.\n", None),
        ("s1.oem", "CCSDS_OEM_VERS = 2.0\nMETA_START\n", False),
        ("s1/other.oem", "CCSDS_OEM_VERS = 2.0\nMETA_START\nOBJECT_NAME = OTHER\nOBJECT_ID = 7\n", True),
        ("alert.eml", "From: centre\nContent-Transfer-Encoding: base64\n\nQ0NTRFM=\n", True),
        ("today.json", "", True),
        ("today.json", '{"error": "You must be logged in"}', True),
        ("today.json", '[{"CCSDS_CDM_VERS": "1.0", "CREA', True),
        ("today.xml", "<html><title>Sign in</title></html>", True),
        ("today.txt", "CCSDS_CDM_VERS = 1.0\nTCA = 2025-", True),
        ("today.csv.gz", gzip.compress(bytes(range(256)), mtime=0)[:40], True),
        (os.fsdecode(b"cdm-\xe9.txt"), "", True),
    ],
)
def test_a_file_that_cannot_be_used_is_a_hazard_only_if_it_could_be_a_cdm(desk, name, contents, verdict):
    desk.deliver(name, contents)
    inbox = desk.opened()
    Tracking(inbox, desk.given, desk.request_epoch, NOW + -DAY, NOW)
    ConjunctionMessages(inbox, desk.given, NOW)
    read_operator_input(inbox, desk.given, desk.ledger, CommandedBurns({}, 1), NOW)
    assert [fault.hides_conjunctions for fault in inbox.faults.values()] == ([] if verdict is None else [verdict])
    assert all(fault.name.encode() and str(desk.folder) not in fault.cause for fault in inbox.faults.values())


def test_the_same_words_are_a_second_event_and_the_same_file_is_not(desk, tmp_path):
    path = desk.folder / "inbox" / desk.deliver("monday.yaml", DEAD)
    assert [len(desk.told()), len(desk.told())] == [1, 0]
    os.utime(desk.folder / "inbox" / desk.deliver("friday.yaml", DEAD), (1, 1))
    assert len(desk.told()) == 1
    os.utime(path, (2, 2))  # it is written again
    assert len(desk.told()) == 1
    (desk.folder / "inbox/old").mkdir()
    path.rename(desk.folder / "inbox/old/first.yaml")
    assert desk.told() == []
    desk.folder = shutil.copytree(desk.folder, tmp_path / "copy", copy_function=shutil.copy)
    assert desk.told() == []


def test_of_a_log_of_reports_only_the_new_ones_count(desk):
    entries = [{"module": "s1", "can_thrust": works} for works in (False, True, False)]
    for count in (1, 3):
        desk.deliver("log.json", json.dumps({"reports": entries[:count]}))
        assert [report.can_thrust for report in desk.told()] == {1: [False], 3: [True, False]}[count]


def test_an_order_for_later_waits_until_its_file_says_otherwise(desk):
    desk.deliver("order.yaml", "{command: reconfigure, slots: {s1: {yd_m: 9}}, time: '2025-04-01'}\n")
    desk.told()
    assert (desk.due, len(desk.ledger.waiting)) == ([], 1)
    desk.deliver("order.yaml", "orders: []\n")
    desk.told()
    assert (desk.due, desk.ledger.waiting) == ([], [])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.yaml", "module: s1\nmass_kg: 1", "cut short"),
        ("a.yaml", "module: s1\ncan_thrust:", "cut short"),
        ("a.yaml", "module: s1\n", "reports nothing"),
        ("a.yaml", "{module: s1, burns: [{id: 7, status: missed}]}", "no burn 7"),
        ("a.yaml", "{module: s1, mass_kg: 19960}", "far from the 20 kg"),
        ("a.txt", "{module: s1, maneuvered: '2025-04-01'}", "lies after this cycle"),
        ("a.yaml", "{module: s2, burns: [{id: 1, status: missed}]}", "burn 1 is of s1"),
        ("a.csv", "id,status\n1,missed\n7,missed\n", "line 3: id: no burn 7"),
        ("a.yaml", "{command: reconfigure, slots: {s1: {xd_m: 100}}}", "slots.s1.xd_m: a slot that drifts"),
    ],
)
def test_a_report_or_order_that_cannot_be_taken_is_refused_whole_and_by_name(desk, name, text, cause):
    desk.deliver(name, text)
    assert desk.told() == desk.due == [] and cause in desk.inbox.faults[name].cause


def test_what_a_file_says_of_its_object_outranks_its_folder(desk):
    rows = desk.rows([60.0, 120.0])
    desk.deliver("s1/says-nothing.csv", files.table(EPOCH, rows))
    desk.deliver("s1/neighbour.csv", files.table(EPOCH, rows, name="s2"))
    desk.deliver("s1/by-number.oem", files.oem(EPOCH, rows, "90002", DAY))
    desk.deliver("s1/stranger.oem", files.oem(EPOCH, rows, "OTHER", DAY))
    desk.deliver("s1/stranger.csv", files.table(EPOCH, rows, name="OTHER"))
    owners = dict(desk.tracked().keys())
    assert owners == {"s1/says-nothing.csv": "s1", "s1/neighbour.csv": "s2", "s1/by-number.oem": "s2"}
    assert list(desk.inbox.faults) == ["s1/stranger.csv"]


def test_a_comment_does_not_make_a_report_of_a_table(desk):
    desk.deliver("s1/fixes.csv", "# mass_kg: 12\n" + files.table(EPOCH, desk.rows([60.0, 120.0])))
    assert desk.tracked() == {("s1/fixes.csv", "s1"): 2}


def test_a_catalogued_namesake_is_no_module(desk):
    records = json.loads(files.omm_json(desk.random, EPOCH, DAY, 2, 7e6))
    records[0] |= {"OBJECT_NAME": "S1"}
    records[1] |= {"NORAD_CAT_ID": 90002}
    desk.deliver("catalogue.json", json.dumps(records))
    assert desk.tracked() == {("catalogue.json", "s2"): 1}


def test_a_state_of_after_its_file_was_made_is_not_tracking(desk):
    text = files.oem(EPOCH, desk.rows(600.0 * np.arange(1, 11)), "s1", 1800)
    desk.deliver("theirs.oem", text)
    desk.deliver(
        "ours.oem", text.replace("HARNESS", "CLUSTERFLIGHT").replace("T00:30:00.000000\nORI", "T00:10:00\nORI")
    )
    assert desk.tracked() == {("theirs.oem", "s1"): 3}


def test_a_log_of_years_with_bad_rows_and_a_cut_end_gives_its_recent_rows(desk):
    lines = files.table(
        EPOCH, desk.rows(np.append(np.linspace(-700 * DAY, -9 * DAY, 12000), 60.0 * np.arange(1, 101)))
    ).split("\n")
    for row in (5000, -50):
        lines[row] = lines[row][:40]
    with zipfile.ZipFile(desk.folder / "inbox/pass.zip", "w") as archive:
        archive.writestr("s1.csv", "\n".join(lines)[:-30])
        archive.writestr("readme.txt", "From the station.")
    assert desk.tracked() == {("pass.zip/s1.csv", "s1"): 98}
    assert "blank or NaN (2 rows, lines 5001, 12053)" in desk.tracking.remarks["pass.zip/s1.csv"]
    (fault,) = desk.inbox.faults.values()
    assert "without line 12101" in fault.cause and not fault.hides_conjunctions


@pytest.mark.parametrize("form", [files.cdm_json, files.cdm_kvn])
def test_one_bad_or_cut_message_does_not_hide_the_others(desk, form):
    messages = [desk.message(number) for number in (1, 2, 3, 4)]
    del messages[1][2]["X_DOT"]
    desk.deliver("today.json" if form is files.cdm_json else "today.cdm", form(messages)[:-500])
    assert [event.theirs.name for event in desk.events()] == ["1", "3"]
    assert [fault.hides_conjunctions for fault in desk.inbox.faults.values()] == [True]


@pytest.mark.parametrize(
    ("radii_m", "own_m", "combined_m"),
    [((None, None), None, 20), ((None, 70), None, 80), ((2, 1), None, 3), ((2, None), 4, 14), ((None, 1), 30, 31)],
)
def test_the_radius_is_the_sum_of_what_is_known_and_a_default_for_the_rest(desk, radii_m, own_m, combined_m):
    header, *objects = desk.message(1)
    objects = [fields | {"HBR": radius_m} for fields, radius_m in zip(objects, radii_m, strict=True)]
    desk.deliver("today.json", json.dumps({"tracssCdms": json.loads(files.cdm_json([(header, *objects)]))}))
    desk.cluster["modules"][0] |= {"radius_m": own_m} if own_m else {}
    desk.save_cluster()
    assert [event.radius_m for event in desk.events()] == [combined_m]


@pytest.mark.parametrize(
    ("second", "counting"),
    [
        ({"CREATION_DATE": "2025-03-01T06:00:00"}, 1),
        ({}, 2),
        ({"CREATION_DATE": "2025-04-01T00:00:00"}, 2),
        ({"CREATION_DATE": "2025-03-01T06:00:00", "ORIGINATOR": "ANOTHER"}, 2),
    ],
    ids=["later", "the same date", "misdated", "another provider"],
)
def test_a_message_replaces_another_only_if_it_is_plainly_its_update(desk, second, counting):
    header, ours, theirs = desk.message(1)
    desk.deliver(
        "today.json", files.cdm_json([(header, ours, theirs), (header | second, ours, theirs | {"CR_R": "9"})])
    )
    assert len(desk.events()) == counting


def test_an_unreadable_file_is_known_by_its_bytes(desk):
    digests = set()
    for byte in (b"\1", b"\2"):
        desk.deliver("cdms.tar", b"\xff\xfd" + byte)
        digests.add(desk.opened().faults["cdms.tar"].digest)
    assert len(digests) == 2


def test_a_table_with_no_frame_is_told_by_its_motion_or_refused(desk):
    times_s = 3600 + 60.0 * np.arange(10)
    rows = np.column_stack([times_s, peer.fly(EPOCH, desk.truth.satellites["s1"].state, [], times_s.tolist())])
    for name, own in (("s1.csv", rows), ("s2.csv", rows[:1])):
        text = files.table(EPOCH, files.turned(EPOCH, own, "ITRF"), "ITRF")
        desk.deliver(name, text.replace("frame,", "").replace("ITRF,", ""))
    tracking = Tracking(desk.opened(), desk.given, desk.request_epoch, NOW + -DAY, NOW)
    (series,) = tracking.series
    assert series.states == pytest.approx(rows[:, 1:4], abs=1) and "taken as ITRF" in tracking.remarks["s1.csv"]
    assert "names no frame" in desk.inbox.faults["s2.csv"].cause


def test_receivers_logs_and_an_outage(desk):
    logs, now = ROOT / "tests/data/telemetry", Epoch.parse("2025-06-10T10:00:00Z")
    for name in ("nmea/nmea.log", "bestxyz/bestxyz.log", "frozen-fixes/staleend.csv", "deployer/deployer.txt"):
        desk.deliver(f"s1/{name}", (logs / name).read_bytes())
    desk.deliver("s2/off.txt", "id,status,time,x,y,z\n1,ok,2025-06-10T09:00:00Z,,,\n")
    desk.deliver("s2/rolled.csv", (logs / "ecef-headings/ecefhead.csv").read_text().replace("2025-06-10", "2005-10-25"))
    desk.deliver("s2/units.txt", (logs / "units-in-cells/cellunits.csv").read_bytes())
    tracking = Tracking(desk.opened(), desk.given, desk.request_epoch, now + -DAY, now)
    counts = {series.file.rpartition("/")[2]: len(series.times_s) for series in tracking.series}
    assert counts == {"bestxyz.log": 90, "staleend.csv": 83, "nmea.log": 91, "units.txt": 91}
    assert tracking.outages == ["s1/frozen-fixes/staleend.csv", "s2/off.txt", "s2/rolled.csv"] and not desk.inbox.faults


def test_ranges_are_joined_to_every_file_of_orbits(desk, shared):
    folder, now = shared / "data/grace_2010", Epoch.parse("2010-07-28T00:00:00Z")
    head, *epochs = (folder / "COD15942.EPH").read_text().removesuffix("EOF\n").split("\n*")
    desk.deliver("s1.rnx", (folder / "GRCB2080.10O").read_bytes())
    counts = []
    for parts in ([epochs], [epochs[first : first + 8] for first in range(0, 96, 8)]):
        for number, part in enumerate(parts):
            desk.deliver(f"{number}.sp3", "\n*".join([head, *part]).rstrip() + "\nEOF\n")
        (series,) = Tracking(desk.opened(), desk.given, now + -2 * DAY, now + -2 * DAY, now).series
        counts.append(len(series.times_s))
    assert counts[0] == counts[1] > 1000
