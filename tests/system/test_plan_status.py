"""Whether a path is to be flown survives every conversion."""

import csv
import json
import shutil

import pytest

from ground.files.documents import as_yaml
from ground.files.kinds import format_of, orbits_in
from ground.files.tables.layout import Layout
from tests.cases import ROOT, example
from tests.flying import SAMPLES
from tests.processes import console

OEM = (SAMPLES / "plan-1.oem").read_text()
FORCES = "COMMENT Force model: JGM-3 20x20, and nothing else.\n"
DO_NOT_FLY = "COMMENT NOT FEASIBLE. Do not fly this plan: it breaks its request's constraints.\n"


def statuses(path):
    return [own.status for own in orbits_in(path, format_of(path), Layout())]


def converted(path, *forms, more=()):
    for form in forms:
        done = console("convert", path, "--to", form, "--out", out := path.parent / form, *more)
        assert done.returncode == 0, done.stderr
        (path,) = out.glob("[!.]*")
    return path


@pytest.mark.parametrize(("limit_mps", "status"), [(0.01, "not_feasible"), (100, "proposed")])
@pytest.mark.long
def test_a_plans_status_is_in_all_that_is_made_of_it(service, tmp_path, limit_mps, status):
    request, there = example("ingress"), ("--connect", service.address)
    request["modules"][2]["dv_limit_mps"] = limit_mps
    (tmp_path / "r.yaml").write_text(as_yaml(request))
    console("plan", tmp_path / "r.yaml", "--out", tmp_path, *there)
    with (tmp_path / "burns.csv").open() as file:
        assert {(*row.items(),)[-1] for row in csv.DictReader(file)} == {("plan_status", status)}
    assert json.loads(console("show", tmp_path / "m3.opm", "--json").stdout)["objects"][0]["plan_status"] == status
    last = converted(tmp_path / "m3.oem", "stk", "itc", "oem")
    assert status.replace("_", " ") in console("show", last).stdout
    assert len(list(tmp_path.glob("stk/itc/*_Special_*"))) == 1
    modules = [{"name": "m3", "state": {"file": "m3.opm"}}]
    (tmp_path / "p.yaml").write_text(as_yaml({"epoch": request["epoch"], "modules": modules, "times_s": [0, 30]}))
    console("propagate", tmp_path / "p.yaml", "--out", tmp_path / "states", *there)
    assert statuses(converted(tmp_path / "states/states.csv", "oem")) == [status]
    done = console("convert", last, "--to", "itc", "--committed", "--out", tmp_path / "no")
    assert done.returncode == 2 and f"is marked {status}" in done.stderr


@pytest.mark.parametrize(
    ("comments", "originator", "status"),
    [
        (FORCES, "CLUSTERFLIGHT", "proposed"),
        (DO_NOT_FLY + FORCES, "CLUSTERFLIGHT", "not_feasible"),
        (DO_NOT_FLY + FORCES, "OUR TEAM", "not_feasible"),
        ("COMMENT PROPOSED: with burns that are not approved.\n", "CLUSTERFLIGHT", "proposed"),
        ("COMMENT With the committed burns.\n", "CLUSTERFLIGHT", "committed"),
        ("COMMENT With the committed burns.\n", "OTHERS", "unknown"),
        ("", "CLUSTERFLIGHT", "unknown"),
    ],
    ids=range(7),
)
def test_the_comments_of_earlier_releases(tmp_path, comments, originator, status):
    (tmp_path / "a.oem").write_text(OEM.replace(FORCES, comments).replace("CLUSTERFLIGHT", originator))
    assert statuses(tmp_path / "a.oem") == [status]


def test_each_message_of_a_file_has_its_own_status(tmp_path):
    committed = OEM.replace(FORCES, "COMMENT PLAN_STATUS = COMMITTED\n")
    (tmp_path / "a.oem").write_text(committed + OEM.replace(FORCES, "").replace("= m3", "= other"))
    assert statuses(tmp_path / "a.oem") == ["committed", "unknown"]
    (tmp_path / "a.oem").write_text(committed + OEM)
    assert statuses(tmp_path / "a.oem") == ["proposed"]


def test_only_what_is_committed_is_operational(tmp_path):
    oem = tmp_path / "a.oem"
    shutil.copy(ROOT / "examples/navigation/true-lead.oem", oem)
    assert "_Special_" in converted(oem, "itc").name
    assert "_Operational_" in converted(converted(oem, "stk", more=["--committed"]), "oem", "itc").name


@pytest.mark.parametrize(
    ("source", "category", "status"),
    [
        ("blend", "Operational", "committed"),
        ("blend", "Special", "unknown"),
        ("clusterflight", "Operational", "unknown"),
        ("clusterflight plan_status:not_feasible", "Operational", "not_feasible"),
        ("clusterflight plan_status:committed", "Special", "unknown"),
    ],
)
def test_an_itc_files_name_counts_unless_its_text_says_less(tmp_path, source, category, status):
    path = tmp_path / f"MEME_99001_m3_0610000_{category}__UNCLASSIFIED.txt"
    path.write_text((SAMPLES / "plan-1.itc").read_text().replace("clusterflight", source))
    assert statuses(path) == [status]
