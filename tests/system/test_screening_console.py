"""Screening against a catalogue, several CDMs, conversion and pipes, as a user runs them."""

import csv
import gzip
import json
import subprocess
import sys

import pytest

from ground.catalogue.reply import CatalogueReply
from ground.files.documents import as_yaml
from ground.files.tables.layout import Layout
from ground.presentation.file_summaries import contents
from tests.cases import BARE, ROOT, example
from tests.catalogues import START, brute_force, element_set, errors, satellites_in
from tests.conjunctions import message, record
from tests.pages import HOSTILE, chart_count, drawn_page
from tests.processes import console, environment

CATALOGUE = ROOT / "examples/invented-catalogue.tle"
MODULES = ROOT / "examples/invented.tle"
SAMPLES = ROOT / "tests/data/formats"


def places(body):
    pairs = [(approach["module"], approach["object"]) for approach in body["approaches"]]
    return pairs, [approach["distance_m"] for approach in body["approaches"]]


@pytest.mark.long
def test_element_sets_against_several_compressed_catalogues(tmp_path):
    lines = CATALOGUE.read_text().replace("INVENTED DEB", HOSTILE).splitlines(keepends=True)
    for name, part in (("a.gz", lines[:12]), ("b.gz", lines[12:])):
        (tmp_path / name).write_bytes(gzip.compress("".join(part).encode()))
    options = "--against", MODULES, "--days", 7, "--within-km", 5, "--json", "--out", ".", "--report", "page.html"
    done = console("screen", "--catalogue", "a.gz", "b.gz", *options, cwd=tmp_path)
    assert done.returncode == 0 and "off by kilometres" in done.stderr, done.stderr
    reply = CatalogueReply.model_validate_json(done.stdout)
    for approach in reply.approaches:
        approach.module = {"LEADER": "99901", "WINGMAN 1": "99902", "WINGMAN 2": "99903"}[approach.module]
    satellites = satellites_in(CATALOGUE.read_text())
    expected, _ = brute_force(satellites[:3], satellites[3:], START + 43200, 7 * 86400, 5000)
    assert len(reply.approaches) == len(expected) > 2 and errors(expected, reply).max() < 0.01
    assert reply.left_out == ["99901", "99902", "99903"] and reply.epoch == "2025-03-01T12:00:00Z"
    rows = list(csv.DictReader((tmp_path / "approaches.csv").read_text().splitlines()))
    assert [row["tca"] for row in rows] == [approach.tca for approach in reply.approaches]
    drawn = drawn_page(tmp_path / "page.html")
    assert chart_count(drawn) == 3 and "&lt;/script&gt;" in drawn


@pytest.mark.long
def test_a_plan_its_saved_reply_and_its_ephemerides_agree(service, tmp_path):
    def run(*arguments):
        return console(*arguments, "--json", "--connect", service.address, cwd=tmp_path)

    (tmp_path / "c.tle").write_text(CATALOGUE.read_text() + element_set(4, 50, 120, 0.1, 15.15, 1.1e-3, age_days=-0.5))
    (tmp_path / "invented.tle").write_text(MODULES.read_text())
    (tmp_path / "r.yaml").write_text(
        as_yaml(example("element-sets") | {"dynamics": BARE | {"srp": True}, "time_limit_s": 100})
    )
    terms = "--catalogue", "c.tle", "--days", 0.15, "--within-km", 100
    done = run("plan", "r.yaml", *terms, "--out", "out", "--report", "page.html")
    body = json.loads(done.stdout)
    assert done.returncode == 0
    assert body["total_dv_mps"] > 0
    assert body["catalogue"]["left_out"] == ["99901", "99902", "99903"]
    pairs, distances_m = places(body)
    assert ("wingman-1", "4") in pairs and "Where they pass" in drawn_page(tmp_path / "page.html")
    ephemerides = [f"out/{name}.oem" for name in ("leader", "wingman-1", "wingman-2")]
    older = body | {"modules": [module | {"craft": None} for module in body["modules"]]}
    (tmp_path / "older.json").write_text(json.dumps(older))
    for against in (["out/reply.json"], ephemerides):
        again = places(json.loads(run("screen", *terms, "--against", *against).stdout))
        assert again == (pairs, pytest.approx(distances_m, abs=0.1))
    done = run("screen", *terms, "--against", "older.json")
    assert done.returncode == 2 and "give its OEM files instead" in done.stderr


def test_a_plan_of_the_first_release(service):
    arguments = "--catalogue", CATALOGUE, "--against", SAMPLES / "plan-reply-1.json", "--days", 0.2
    done = console("screen", *arguments, "--connect", service.address)
    assert done.returncode == 0 and "No approach within 5 km" in done.stdout and "days after the start" in done.stderr


@pytest.mark.long
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--catalogue", CATALOGUE], "give both --catalogue, and --against"),
        (["--catalogue", CATALOGUE, "--against", MODULES, "--days", -1], "--days: should be over 0"),
        (["--catalogue", ROOT / "tests/data/files/no-data.csv", "--against", MODULES], "'No GP data found'"),
        (["--catalogue", CATALOGUE, "--against", SAMPLES / "plan-1.oem", "--from", "2030-01-01"], "has no path from"),
    ],
    ids=range(4),
)
def test_bad_input(arguments, message):
    done = console("screen", *arguments)
    assert done.returncode == 2 and message in done.stderr, done.stderr


def test_several_cdms_show_their_trend_and_a_null_covariance_is_never_safe(navigation, tmp_path):
    def screen(*arguments):
        return console("screen", *arguments, "--connect", navigation, "--radius", 10, "--time-limit", 100, cwd=tmp_path)

    history = [message("2024-03-01T08:00:00"), message(scale=30)]
    (tmp_path / "a.json").write_text(json.dumps([record(text) for text in history]))
    (tmp_path / "null.cdm").write_text(message(tca="2024-03-02T13:38:00", scale=0))
    body = json.loads(screen("a.json", "--json").stdout)
    (event,) = body["events"]
    assert event["trend"] == "rising"
    assert [message["pc"] == body["pc"] for message in event["messages"]] == [False, True]
    both = screen("a.json", "null.cdm")
    alone = screen("null.cdm")
    assert (both.returncode, alone.returncode) == (1, 2)
    assert "NO COVARIANCE" in both.stdout
    assert "is null" in alone.stderr


def test_convert(tmp_path):
    done = console("convert", SAMPLES / "plan-1.oem", "--to", "itc", "--number", 5, "--out", tmp_path)
    (path,) = tmp_path.glob("*.txt")
    assert path.name.startswith("MEME_00005_") and "has no covariance" in done.stderr
    converted, given = (contents(file, Layout())["objects"][0] for file in (path, SAMPLES / "plan-1.oem"))
    assert converted["position_m"] == pytest.approx(given["position_m"], abs=1e-3)


def test_a_request_down_a_pipe(service):
    def piped(text):
        command = [sys.executable, "-P", "-m", "ground", "plan", "-", "--json", "--connect", service.address]
        return subprocess.run(
            command, input=text, cwd=ROOT / "examples", env=environment(), capture_output=True, text=True
        )

    assert len(json.loads(piped((ROOT / "examples/element-sets.yaml").read_text()).stdout)["modules"]) == 3
    assert piped("seed: [").stderr.startswith("error: standard input: line 1")


def test_what_was_stored():
    reply = CatalogueReply.model_validate_json((SAMPLES / "catalogue-1.json").read_text())
    rows = list(csv.DictReader((SAMPLES / "approaches-1.csv").read_text().splitlines()))
    assert [float(row["distance_m"]) for row in rows] == pytest.approx(
        [approach.distance_m for approach in reply.approaches], abs=1e-3
    )
    found = [contents(SAMPLES / name, Layout())["objects"][0] for name in ("plan-1.oem", "plan-1.e", "plan-1.itc")]
    assert [entry["position_m"] for entry in found[1:]] == [pytest.approx(found[0]["position_m"], abs=1e-3)] * 2
