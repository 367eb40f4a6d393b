"""What users have stored with a release must open in every later one. The sample keys protect nothing."""

import json

import pytest

from bus.config import starting_config
from bus.host import Host
from ground import Client, Refusal, read_request
from ground.request_files import with_files_read
from messages.contracts import MANEUVER
from tests.cases import ROOT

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


def test_configuration():
    config = starting_config(MANEUVER, SAMPLES / "config-1.toml", Host())
    assert (config.settings.queue_limit, config.tuning.checks_per_orbit) == (32, 96)


def test_keys(fleet):
    address = fleet.toy(SAMPLES / "sample-keys-1").address
    with Client(address, keys=SAMPLES / "sample-keys-1/clients/sample") as client:
        assert client.status().service == "toy"
