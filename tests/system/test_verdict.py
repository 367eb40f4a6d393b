"""`operate` is safe only on evidence. Each test has a cycle that is not, or an order that is refused."""

import json
import shutil

import numpy as np
import pytest
import satkit

from tests import peer
from tests.harness import files
from tests.harness.days import off_track
from tests.harness.team import MAX_PC, Team, in_this_process, services
from tests.harness.truth import DAY, circular, true_pc, utc
from tests.operating import contents

pytestmark = pytest.mark.long

CYCLE_S, TCA_S = 14400, 40000
SIGMAS_M = np.array([20.0, 150.0, 20.0])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    with services(tmp_path_factory.mktemp("services")) as connect:
        yield in_this_process(connect)


def team_of(folder, run, count=2, **module):
    team = Team(folder, np.random.default_rng(1), run, count, exact=True)
    team.cluster["modules"][0] |= module
    team.hasten()
    team.fly_and_dump(CYCLE_S)
    return team


@pytest.fixture
def team(tmp_path, run):
    return team_of(tmp_path / "ops", run)


def statuses(cycle):
    return [(hazard["kind"], hazard["status"]) for hazard in cycle["hazards"]]


def threaten(team, number="70000", tca_s=TCA_S, burns=None, provider_off_m=0.0):
    ours = team.truth.ahead("s1", [tca_s], burns)[0]
    debris = team.truth.debris(team.random, number, "s1", tca_s, SIGMAS_M, ours)
    message = files.cdm(
        team.epoch, team.truth.time_s, team.truth.satellites["s1"], off_track(ours, provider_off_m), debris
    )
    team.deliver(f"{number}.json", files.cdm_json([message]))
    return debris


def pc_with(team, cycle, debris):
    return true_pc(debris, team.truth.ahead("s1", [debris.tca_s], team.with_proposal(cycle).get("s1"))[0])


def later(team):
    team.fly_and_dump(600)
    return team.cycle()


CASES = {
    "danger.json": ["cleared_by_plan"],
    "danger-plus-default.json": ["cleared_by_plan"],
    "default-only.json": ["unassessed"],
    "33.json.gz": ["cleared_by_plan"],
    "101.json.gz": ["cleared_by_plan"],
    "big-hbr.json": ["cleared_by_plan"],
    "tracss.json": ["cleared_by_plan"],
    "other.oem.gz": ["cleared_by_plan"],
    "dead-pair": ["open"],
    "not-avoided-1": ["cleared_by_plan"],
    "not-avoided-2": ["cleared_by_plan"],
}
TIMES = {"dead-pair": "2025-06-02", "not-avoided-1": "2025-03-11", "not-avoided-2": "2025-04-11"}


@pytest.mark.parametrize("name", CASES)
def test_the_shared_cases(shared, tmp_path, run, name):
    cases, folder = shared / "cases/operate", tmp_path / "ops"
    given = {"cluster.yaml": "cluster.yaml", "SAT.csv": "inbox/SAT.csv", name: f"inbox/SAT/{name}"}
    if name in TIMES:
        given = {path: path.relative_to(cases / name) for path in (cases / name).rglob("*") if path.is_file()}
    for source, target in given.items():
        (folder / target).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(cases / source, folder / target)
    status, out, error = run(folder, "--json", "--now", f"{TIMES.get(name, '2026-12-30')}T06:00:00Z")
    cycle = json.loads(out or error)
    assert [hazard["status"] for hazard in cycle["hazards"]] == CASES[name] and status == (not cycle["safe"])
    assert bool(cycle["proposal"]) == cycle["safe"] == (CASES[name] == ["cleared_by_plan"])
    assert name != "big-hbr.json" or cycle["conjunctions"][0]["radius_m"] == 80
    assert name in TIMES or "monthly predictions" in next(folder.glob("cycles/*/index.html")).read_text()


def test_a_quiet_day_has_nothing_to_decide_and_says_what_was_checked(team):
    team.deliver("notes.md", "All well.\n")
    team.deliver("catalogue.json", files.omm_json(team.random, team.epoch, CYCLE_S, 50, team.radius_m))
    cycle = team.cycle()
    assert cycle["safe"] and not (cycle["decide"] or cycle["hazards"])
    assert "1 pair and 50 catalogued objects until" in (team.last / "index.html").read_text()


def test_a_hazard_that_is_accepted_opens_again_if_it_gets_worse(team):
    team.deliver("dead.yaml", "module: s1\ncan_thrust: false\n")
    debris = threaten(team)
    (hazard,) = team.cycle()["hazards"]
    assert hazard["status"] == "open" and hazard["pc"] > 10 * MAX_PC and hazard["object"] == "70000"
    assert team.operate("--accept", "h0", "--why", "x")[0] == team.operate("--accept", hazard["id"])[0] == 2
    assert team.operate("--accept", hazard["id"], "--why", "<b>no engine")[0] == 0
    assert (
        statuses(later(team)) == [("conjunction", "accepted")]
        and "&lt;b&gt;no engine" in (team.last / "index.html").read_text()
    )
    debris.radius_m *= 3
    ours = team.truth.ahead("s1", [TCA_S])[0]
    team.deliver(
        "new.json", files.cdm_json([files.cdm(team.epoch, CYCLE_S + 600, team.truth.satellites["s1"], ours, debris)])
    )
    assert [(own["id"], own["status"]) for own in later(team)["hazards"]] == [(hazard["id"], "open")]


@pytest.mark.parametrize(
    "limit", [{"dv_limit_mps": 0.008}, {"propulsion": {"thrust_n": 1.2e-5, "isp_s": 900, "steering": "rtn"}}]
)
def test_a_dodge_that_falls_short_is_proposed_and_its_hazard_stays_open(tmp_path, run, limit):
    debris = threaten(team := team_of(tmp_path / "ops", run, 1, **limit))
    cycle = team.cycle()
    assert statuses(cycle) == [("conjunction", "open")]
    assert pc_with(team, cycle, debris) < 0.7 * true_pc(debris, team.truth.ahead("s1", [TCA_S])[0])


def test_a_message_that_has_our_orbit_wrong_hides_nothing_and_undoes_no_dodge(team):
    debris = threaten(team, provider_off_m=5000)
    cycle = team.cycle()
    (risk,) = [risk for risk in cycle["conjunctions"] if risk["module"] == "s1"]
    assert risk["provider_offset_m"] > 4500 and risk["provider_pc"] < MAX_PC and pc_with(team, cycle, debris) < MAX_PC
    coasting = team.truth.ahead("s1", [TCA_S])[0]
    assert team.approve(cycle)
    team.fly_and_dump(CYCLE_S)
    message = files.cdm(team.epoch, 2 * CYCLE_S, team.truth.satellites["s1"], coasting, debris)
    team.deliver("again.json", files.cdm_json([message]))
    cycle = team.cycle()
    assert cycle["safe"] and cycle["conjunctions"][0]["provider_pc"] > MAX_PC > pc_with(team, cycle, debris)


@pytest.mark.parametrize("told_by", ["message", "ephemeris", "ephemeris with no covariance"])
def test_a_dodge_is_screened_before_it_is_proposed(tmp_path, run, told_by):
    team = team_of(tmp_path / "ops", run, 1)
    team.cluster["hard_body_radius_m"] = 2 if "no covariance" in told_by else 20
    team.save_cluster()
    first = threaten(team, tca_s=26000)
    burns = team.with_proposal(team.cycle())["s1"]
    shutil.rmtree(team.last)
    times_s = np.arange(20000, 45000, 500.0)
    apart_m = np.linalg.norm((team.truth.ahead("s1", times_s, burns) - team.truth.ahead("s1", times_s))[:, :3], axis=1)
    second = threaten(team, "70001", times_s[apart_m.argmax()], burns)
    if told_by != "message":
        (team.folder / "inbox/70001.json").unlink()
        sigmas_m = SIGMAS_M if told_by == "ephemeris" else None
        team.deliver("other.oem", files.oem(team.epoch, team.truth.around(second), "70001", CYCLE_S, sigmas_m))
    cycle = team.cycle()
    assert cycle["safe"] and max(pc_with(team, cycle, debris) for debris in (first, second)) < MAX_PC


def test_an_element_set_matters_only_if_it_all_but_hits(team):
    debris = team.truth.debris(team.random, "70000", "s1", TCA_S, np.full(3, 1.0))
    rows = team.truth.around(debris)[3:8]
    times = [peer.instant(team.epoch, time_s) for time_s in rows[:, 0]]
    elements, _ = satkit.TLE.fit_from_states(list(rows[:, 1:]), times, times[2])
    elements.satnum = 70000
    team.deliver("catalogue.tle", "\n".join(elements.to_2line()) + "\n")
    cycle = team.cycle()
    assert statuses(cycle) == [("conjunction", "unassessed")] and cycle["hazards"][0]["distance_m"] < 200
    assert {own["module"] for own in cycle["approaches"]} == {"s1", "s2"}


def test_the_orbits_are_those_of_the_inbox_as_it_is_now(team):
    """A dump is corrected, one comes late, and another satellite's comes and goes."""
    dump = team.folder / "inbox/s1/0.csv"
    good, rows = dump.read_text(), team.fixes("s1", 0, CYCLE_S)
    dump.write_text(files.table(team.epoch, rows + 40 * np.eye(7)[1]))
    team.cycle()
    team.truth.advance(3 * CYCLE_S)
    team.deliver("s2/more.csv", files.table(team.epoch, team.fixes("s2", CYCLE_S, 3 * CYCLE_S)))
    times_s = np.arange(CYCLE_S + 60, 3 * CYCLE_S, 60.0)
    alien = np.column_stack([times_s, team.truth.coast(circular(7e6, 0.3), times_s[0], times_s)])
    team.deliver("s1/alien.csv", files.table(team.epoch, alien))
    cycle = team.cycle()
    assert {(own["kind"], own["object"]) for own in cycle["hazards"]} == {
        ("misfit_data", None),
        ("misfit_data", "s1/alien.csv"),
    }
    assert cycle["proposal"] is None and cycle["modules"][1]["slot_error_m"] < 400
    assert [module["data_age_s"] for module in cycle["modules"]] == [2 * CYCLE_S, 0]
    (team.folder / "inbox/s1/alien.csv").unlink()
    dump.write_text(good)
    team.deliver("s1/late.csv", files.table(team.epoch, team.fixes("s1", CYCLE_S, 3 * CYCLE_S)))
    mended = later(team)
    shutil.rmtree(team.folder / "cycles")
    assert mended["safe"]
    for ours, afresh in zip(mended["estimates"], team.cycle()["estimates"], strict=True):
        assert ours["position_m"] == pytest.approx(afresh["position_m"], abs=0.01)


def test_a_module_that_falls_silent_is_unassessed_whatever_we_predicted_for_it(team):
    team.cluster["stale_s"] = 10000
    team.save_cluster()
    assert team.cycle()["safe"]
    team.fly_and_dump(CYCLE_S)
    (team.folder / f"inbox/s1/{CYCLE_S}.csv").unlink()
    shutil.copy(team.last / "s1.oem", team.folder / "inbox")
    assert statuses(team.cycle()) == [("stale_data", "unassessed")]


def test_a_module_whose_first_data_come_late_in_a_cycle_leaves_no_warning(team):
    team.fly_and_dump(CYCLE_S)
    team.fly_and_dump(DAY)
    for first_s in (0, CYCLE_S, 2 * CYCLE_S):
        (team.folder / f"inbox/s1/{first_s}.csv").unlink()
    team.deliver("s1/first.csv", files.table(team.epoch, team.fixes("s1", DAY + 600, team.truth.time_s)))
    cycle = team.cycle()
    assert cycle["safe"] and cycle["warnings"] == []


def test_a_fix_that_the_filter_rejects_makes_no_orbit_fresher(team):
    without_dump(team, 3000)
    team.deliver("s1/short.csv", files.table(team.epoch, team.fixes("s1", CYCLE_S, CYCLE_S + 600)))
    lone = team.fixes("s1", CYCLE_S + 2640, CYCLE_S + 2700)[:, :4]
    lone[0, 1:] *= 1 + 1000 / np.linalg.norm(lone[0, 1:])  # too high for the filter, but within a burn's reach
    team.deliver("s1/beacon.csv", files.table(team.epoch, lone))
    assert team.cycle()["modules"][0]["data_age_s"] == 2400


def test_ground_tracking_of_another_satellite_is_set_aside(tmp_path, run):
    team = team_of(tmp_path / "ops", run, 1)
    team.truth.advance(2 * CYCLE_S)
    ours = team.truth.satellites["s1"].track[-60:-48]
    station = files.station_under(team.epoch, ours[6])
    team.cluster["stations"] = [station]
    team.save_cluster()
    team.deliver("pass.tdm", files.tdm(team.epoch, ours, station, "90001"))
    cycle = team.cycle()
    assert cycle["safe"] and cycle["modules"][0]["data_age_s"] == pytest.approx(2 * CYCLE_S - ours[-1, 0], abs=1)
    theirs = np.column_stack([ours[:, 0], [off_track(state, 300e3) for state in ours[:, 1:]]])
    team.deliver("pass.tdm", files.tdm(team.epoch, theirs, station, "90001"))
    team.truth.advance(2 * CYCLE_S + 60)
    cycle = team.cycle()
    assert [(own["kind"], own["object"]) for own in cycle["hazards"]] == [("misfit_data", "pass.tdm")]
    assert np.linalg.norm(cycle["estimates"][0]["position_m"] - team.truth.satellites["s1"].state[:3]) < 200


def test_real_pseudoranges_give_an_orbit(shared, tmp_path, run):
    (inbox := tmp_path / "ops/inbox").mkdir(parents=True)
    for name in ("GRCB2080.10O", "COD15942.EPH"):
        shutil.copyfile(shared / "data/grace_2010" / name, inbox / name)
    orbit = {"a_m": 6.84e6, "e": 0, "i_deg": 89, "raan_deg": 0, "argp_deg": 0, "true_anomaly_deg": 0}
    cluster = {"epoch": "2010-07-27", "reference": {"keplerian": orbit}, "constraints": {"min_distance_m": 100}}
    cluster |= {"predict_s": 600, "look_ahead_s": 600, "modules": [{"name": "GRACE-B", "mass_kg": 480}]}
    (inbox.parent / "cluster.yaml").write_text(json.dumps(cluster))
    status, out, error = run(inbox.parent, "--json", "--now", "2010-07-27T03:00:00Z")
    assert status == 0, out + error
    assert 6.80e6 < np.linalg.norm(json.loads(out)["estimates"][0]["position_m"]) < 6.88e6


def test_thirteen_modules_after_a_weekend_are_sent_in_parts(tmp_path, run):
    team = Team(tmp_path / "ops", np.random.default_rng(1), run, 13, exact=True)
    team.hasten()
    team.cluster["modules"] = [module | {"slot": None} for module in team.cluster["modules"]]
    team.save_cluster()
    team.fly_and_dump(3 * DAY)
    for estimate in team.cycle()["estimates"]:
        assert np.linalg.norm(estimate["position_m"] - team.truth.satellites[estimate["name"]].state[:3]) < 5


def order(team, **slot):
    slots = {"s1": team.cluster["modules"][0]["slot"] | slot}
    team.deliver(f"order-{team.truth.time_s}.json", json.dumps({"command": "reconfigure", "slots": slots}))


def test_a_second_report_of_a_dead_engine_is_heard(team):
    order(team, ae_m=2000)
    found = []
    for number, works in enumerate((False, True, False)):
        team.deliver(f"report-{number}.yaml", f"module: s1\ncan_thrust: {str(works).lower()}\n")
        cycle = later(team)
        found.append("s1" in files.read_burns(team.epoch, team.last))
        assert not cycle["proposal"] or team.approve(cycle)
    assert found == [False, True, False] and "cancel that on board" in json.dumps(cycle["decide"])


def test_approval_is_refused_for_whatever_has_changed_since_the_plan(team):
    order(team, ae_m=2000)
    cycle, cluster = team.cycle(), team.cluster
    start_s = files.read_burns(team.epoch, team.last)["s1"][-1]["start_s"]
    edits = {
        "no_burn": [{"start": utc(team.epoch, start_s - 5), "end": utc(team.epoch, start_s + 5)}],
        "constraints": {"min_distance_m": 900},
        "modules": cluster["modules"][1:],
    }
    for field, value in edits.items():
        team.cluster = cluster | {field: value}
        team.save_cluster()
        status, error = team.operate("--approve")
        assert status == 2 and field.removesuffix("s") in error and not (team.folder / "approvals").exists()
    team.cluster = cluster | {"no_burn": [{"start_s": 0, "end_s": 100}]}
    team.save_cluster()
    report = team.folder / "inbox" / team.deliver("dead.yaml", "module: s1\ncan_thrust: false\n")
    assert "cannot thrust" in team.operate("--approve")[1]
    report.unlink()
    assert team.approve(cycle)
    team.cluster = cluster | {"no_burn": edits["no_burn"]}
    team.save_cluster()
    assert later(team)["proposal"]["cancelled"]
    assert all(abs(burn["start_s"] - start_s) > 5 for burn in files.read_burns(team.epoch, team.last)["s1"])


@pytest.mark.parametrize(("module", "slot"), [({}, {"zmax_m": 5000}), ({"dv_limit_mps": 1}, {"zmax_m": 200})])
def test_a_costly_plan_is_approved_only_with_its_dv(tmp_path, run, module, slot):
    order(team := team_of(tmp_path / "ops", run, 1, **module), **slot)
    dv_mps = team.cycle()["proposal"]["dv_mps"]
    assert [team.operate("--approve", *more)[0] for more in ([], [dv_mps / 2], [round(dv_mps, 2)])] == [2, 2, 0]


def test_an_empty_approval_commits_nothing(team):
    order(team, ae_m=2000)
    team.cycle()
    (team.folder / "approvals").mkdir()
    (team.folder / f"approvals/{team.last.name}.json").touch()
    assert statuses(later(team)) == [("unreadable_file", "unassessed")]
    assert not any(burn["committed"] for burn in files.read_burns(team.epoch, team.last)["s1"])


def test_an_edit_takes_effect_or_is_refused(team):
    assert team.cycle()["proposal"] is None
    team.cluster["modules"][1]["slot"]["xd_m"] = 50
    team.save_cluster()
    assert "modules[1].slot.xd_m" in team.operate("--now", utc(team.epoch, CYCLE_S + 1))[1]
    second = team.cluster["modules"].pop()
    reference = team.cluster["reference"]["cartesian"]
    shifted = off_track(np.array(reference["position_m"] + reference["velocity_mps"]), 3000)
    team.cluster["reference"] = {"cartesian": {"position_m": list(shifted[:3]), "velocity_mps": list(shifted[3:])}}
    team.save_cluster()
    assert "cannot take effect" in team.operate("--now", utc(team.epoch, 5 * DAY))[1]
    cycle = later(team)
    assert cycle["proposal"]["modules"] == ["s1"] and cycle["modules"][0]["slot_error_m"] == pytest.approx(
        3000, abs=300
    )
    team.cluster["modules"].append(second | {"slot": None})
    team.save_cluster()
    assert [module["data_age_s"] for module in later(team)["modules"]] == [0, 0]


@pytest.mark.parametrize("damage", [lambda text: text[:500], lambda text: "[]", lambda text: text.replace("s2", "s3")])
def test_a_damaged_ledger_is_named_and_nothing_is_written(team, damage):
    team.cycle()
    (ledger := team.last / "ledger.json").write_text(damage(ledger.read_text()))
    before = contents(team.folder)
    status, error = team.operate("--now", utc(team.epoch, DAY))
    assert status == 2 and "ledger.json: cannot be read" in error and contents(team.folder) == before


def test_a_lost_checkpoint_or_index_costs_only_time(team):
    team.fly_and_dump(CYCLE_S)
    team.cycle()
    for path in (*team.last.glob("checkpoints/*"), team.folder / ".index.json"):
        path.write_text("{")
    assert later(team)["safe"] and any(team.last.glob("checkpoints/*"))


@pytest.mark.parametrize(("dead", "status"), [("maneuver", 1), ("navigation", 3)])
def test_a_service_that_is_gone_is_soon_given_up(tmp_path, dead, status):
    with services(tmp_path, without=dead) as connect:
        threaten(team := team_of(tmp_path / "ops", in_this_process(connect)))
        found, cycle = team.operate("--now", utc(team.epoch, CYCLE_S))
    assert found == status
    if dead == "maneuver":
        assert statuses(cycle) == [("conjunction", "open"), ("service", "unassessed")]
    else:
        assert "no data were used up" in cycle and not (team.folder / "cycles").exists()


def test_ranges_alone_are_kept_though_one_pass_gives_no_orbit(tmp_path, run):
    team = Team(tmp_path / "ops", np.random.default_rng(1), run, 1, exact=True)
    team.cluster["modules"][0]["state"] = team.cluster["reference"]
    team.truth.advance(DAY)
    passes = [team.truth.satellites["s1"].track[first : first + 14] for first in (2000, 2230, 2470, 2700, 2850)]
    team.cluster["stations"] = [
        files.station_under(team.epoch, rows[7]) | {"name": f"SITE{k}"} for k, rows in enumerate(passes)
    ]
    team.hasten()
    team.cluster["dynamics"] = {"preset": "leo", "degree": 24}
    team.save_cluster()
    found = []
    for k, (rows, station) in enumerate(zip(passes, team.cluster["stations"], strict=True)):
        team.deliver(f"{k}.tdm", files.tdm(team.epoch, rows, station, "s1"))
        if k in (0, 4):
            found.append(team.operate("--now", utc(team.epoch, DAY + k))[1])
    assert not any(item["kind"] == "file" for cycle in found for item in cycle["decide"]) and found[1]["safe"]
    assert np.linalg.norm(found[1]["estimates"][0]["position_m"] - team.truth.ahead("s1", [DAY + 4])[0, :3]) < 100


def dodging(team):
    """Until after its first burn."""
    debris, coasting = threaten(team, tca_s=27000), team.truth.ahead("s1", [27000])[0]
    assert team.approve(team.cycle())
    first = team.truth.satellites["s1"].burns[0]
    return debris, coasting, 600 * (first["start_s"] // 600 + 6) - team.truth.time_s


def without_dump(team, span_s):
    """Returns a function that delivers it."""
    path = team.folder / f"inbox/s1/{team.truth.time_s:.0f}.csv"
    team.fly_and_dump(span_s)
    text = path.read_text()
    path.unlink()
    return lambda: path.write_text(text)


@pytest.mark.parametrize("news", ["a dead engine", "a maneuver", "a newer warning"])
def test_a_burn_that_is_in_doubt_is_unassessed_until_data_show_it(team, news):
    debris, coasting, span_s = dodging(team)
    deliver_dump = without_dump(team, span_s)
    if news == "a newer warning":
        message = files.cdm(team.epoch, team.truth.time_s, team.truth.satellites["s1"], coasting, debris)
        team.deliver("again.json", files.cdm_json([message]))
    else:
        report = {"can_thrust": False} if news == "a dead engine" else {"maneuvered": utc(team.epoch, CYCLE_S + 60)}
        team.deliver("report.txt", json.dumps({"module": "s1"} | report))
    expected = ("conjunction" if news == "a newer warning" else "doubtful_burn", "unassessed")
    assert expected in statuses(team.cycle())
    deliver_dump()
    cycle = later(team)
    assert expected not in statuses(cycle) and not any(burn["missed"] for burn in cycle["flown"])
    assert cycle["modules"][0]["spent_mps"] > 0


def test_a_burn_that_is_missed_is_found_and_moves_no_neighbour(team):
    dodging(team)
    before = json.loads((team.last / "cycle.json").read_text())["modules"][1]["slot_error_m"]
    team.truth.satellites["s1"].burns = []
    team.fly_and_dump(CYCLE_S)
    cycle = team.cycle()
    assert cycle["flown"][0]["missed"] and cycle["modules"][1]["slot_error_m"] < before + 100


@pytest.mark.parametrize("edit", [{"propulsion": {"thrust_n": 0.002, "isp_s": 900}}, {"passive": True}])
def test_committed_burns_that_the_engine_can_no_longer_fly_are_not_counted_on(team, edit):
    dodging(team)
    team.cluster["modules"][0] |= edit
    team.save_cluster()
    team.truth.advance(CYCLE_S + 30)
    cycle = team.cycle()
    assert "doubtful_burn" in dict(statuses(cycle)) and cycle["proposal"]["cancelled"]
    assert "passive" not in edit or not cycle["safe"]


def test_months_of_no_burn_get_no_burn(team):
    order(team, ae_m=2000)
    team.cluster["no_burn"] = [{"start_s": 0, "end_s": 75 * DAY}]
    team.save_cluster()
    for cycle in (team.cycle(), later(team)):
        assert cycle["proposal"] is None and [item["kind"] for item in cycle["decide"]] == ["no_plan"]


def test_a_conjunction_outlasts_its_file(team):
    team.deliver("dead.yaml", "module: s1\ncan_thrust: false\n")
    threaten(team)
    team.cycle()
    (team.folder / "inbox/70000.json").unlink()
    for cycle in (later(team), later(team)):
        assert statuses(cycle) == [("conjunction", "open")] and "left the inbox" in cycle["warnings"][-1]


def test_the_files_of_a_module_that_has_left_are_not_the_last_ones(team):
    team.cycle()
    team.cluster["modules"].pop(0)
    team.save_cluster()
    team.fly_and_dump(CYCLE_S)
    (team.folder / f"inbox/s2/{CYCLE_S}.csv").unlink()
    cycle = team.cycle()
    assert cycle["safe"] and cycle["modules"][0]["data_age_s"] == CYCLE_S
