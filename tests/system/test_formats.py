"""What users have stored with a release must open in every later one. The sample keys protect nothing."""

import csv
import json

import pytest

from bus.config import starting_config
from bus.host import Host
from ground import Client, Refusal, read_request
from ground.files.ccsds.aem import summarise_aem
from ground.files.requests import with_files_read
from ground.files.status import Status
from ground.products.maneuver import burns_csv
from messages.contracts import MANEUVER
from messages.maneuver.plan_reply import Burn
from tests.cases import BARE, ROOT

SAMPLES = ROOT / "tests/data/formats"


def test_a_request_and_its_saved_reply(client):
    saved = json.loads((SAMPLES / "plan-reply-1.json").read_text())
    request = read_request(SAMPLES / "request-1.yaml")
    reply = client.plan(request | {"warm_start": {"file": str(SAMPLES / "plan-reply-1.json")}})
    assert reply.feasible
    for module, earlier in zip(reply.modules, saved["modules"], strict=True):
        assert [burn.start_s for burn in module.burns] == [burn["start_s"] for burn in earlier["burns"]]
        assert module.total_dv_mps == pytest.approx(earlier["total_dv_mps"], rel=1e-3)
    with pytest.raises(Refusal, match=r"warm_start\.version"):
        client.plan(request | {"warm_start": saved | {"version": 99}})


def test_named_states():
    target = with_files_read({"target": {"file": "states-1.yaml", "object": "slot-1"}}, SAMPLES)["target"]
    assert target == {"roe": {"ae_m": 254.034, "xd_m": 0, "yd_m": 0, "zmax_m": 127.017, "beta_deg": 90, "gamma_deg": 0}}


def test_the_files_of_a_plan_and_of_states(client):
    """The plan's OPM, flown by this release, still follows its OEM and the table that was made from it."""
    modules = [{"name": ending, "state": {"file": f"plan-1.{ending}"}} for ending in ("opm", "oem")]
    modules.append({"name": "csv", "state": {"file": "states-1.csv"}})
    request = with_files_read({"epoch": "2024-03-01T00:08:30", "modules": modules, "times_s": [0.0]}, SAMPLES) | {
        "dynamics": BARE
    }
    first, *others = (module.states[0].position_m for module in client.propagate(request).modules)
    assert all(position == pytest.approx(first, abs=0.02) for position in others)
    burns = [Burn(**own, dv_rtn_mps=[0, 0, 0]) for own in request["modules"][0]["burns"]]
    then = list(csv.DictReader((SAMPLES / "burns-1.csv").read_text().splitlines()))
    text = burns_csv(request["epoch"], [("m3", burn) for burn in burns], [Status.PROPOSED] * len(burns))
    now = list(csv.DictReader(text.splitlines()))
    assert then[0].keys() <= now[0].keys() and [row["dv_x_mps"] for row in now] == [row["dv_x_mps"] for row in then]
    assert summarise_aem(SAMPLES / "attitude-1.aem")[0]["first"] == [0, 0, 0, 1]


def test_configuration():
    config = starting_config(MANEUVER, SAMPLES / "config-1.toml", Host())
    assert (config.settings.queue_limit, config.tuning.checks_per_orbit) == (32, 96)


def test_keys(fleet):
    address = fleet.toy(SAMPLES / "sample-keys-1").address
    with Client(address, keys=SAMPLES / "sample-keys-1/clients/sample") as client:
        assert client.status().service == "toy"
