"""A command replaces its own earlier products, and never a user's file."""

import json
import shutil

import pytest

from ground.files.documents import as_yaml
from ground.products.record import RECORD_FILE, read_record
from tests.cases import ROOT, example
from tests.flying import SAMPLES, saved, short
from tests.processes import console

EXAMPLES = ROOT / "examples"
NOBODY = "tcp://127.0.0.1:1"
LEAD = EXAMPLES / "navigation/true-lead.oem"


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def plan(service, tmp_path):
    def run(request, *options, name="request.yaml"):
        (tmp_path / name).write_text(json.dumps(request))
        return console("plan", name, "--out", ".", "--connect", service.address, *options, cwd=tmp_path)

    return run


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("m2.oem", ["plan", EXAMPLES / "ingress.yaml"]),
        ("page.html", ["plan", EXAMPLES / "ingress.yaml", "--report", "page.html"]),
        ("states.csv", ["propagate", EXAMPLES / "propagate.yaml"]),
        ("slots.yaml", ["design", "--count", 3]),
        ("attitude.aem", ["point", EXAMPLES / "pointing/flight.yaml"]),
        ("filter.json", ["navigate", EXAMPLES / "navigation/navigate.yaml"]),
        ("reply.json", ["screen", EXAMPLES / "navigation/conjunction.cdm"]),
        ("approaches.csv", ["screen", "--catalogue", EXAMPLES / "invented.tle", "--against", LEAD]),
        ("reply.json", ["guide", EXAMPLES / "swarm/guide.yaml"]),
        ("lead.e", ["convert", LEAD, "--to", "stk"]),
        ("index.md", ["schema"]),
        ("summary.json", ["sim", SAMPLES / "scenario-1.json"]),
        ("table.json", ["campaign", SAMPLES / "scenario-1.json"]),
        pytest.param("policy.json", ["train", "triangulation"], marks=pytest.mark.long),
    ],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_a_users_file_is_refused_before_any_work(tmp_path, name, arguments):
    """With no service to ask, a command that had begun its work would exit with 3."""
    (tmp_path / name).write_text("mine")
    done = console(*arguments, "--out", ".", cwd=tmp_path, CLUSTERFLIGHT_CONNECT=NOBODY)
    assert done.returncode == 2 and f"{name}: exists" in done.stderr and "--overwrite" in done.stderr
    assert files_in(tmp_path) == {name: b"mine"}


def test_a_request_called_as_a_product_is_kept(plan, tmp_path):
    done = plan(example("ingress"), name="reply.json")
    assert done.returncode == 2 and "reply.json: is an input" in done.stderr
    assert list(files_in(tmp_path)) == ["reply.json"]
    assert plan(example("ingress"), "--overwrite", name="reply.json").returncode == 0
    assert json.loads((tmp_path / "reply.json").read_text())["feasible"]


def test_its_own_are_replaced_unless_edited_read_or_anothers(plan, service, tmp_path):
    request = example("ingress")
    assert plan(request).returncode == 0
    assert plan(request, "--warm-start", "reply.json").returncode == 0
    done = console("propagate", EXAMPLES / "propagate.yaml", "--out", tmp_path, "--connect", service.address)
    assert done.returncode == 2 and "reply.json: is a product of `plan`" in done.stderr
    (tmp_path / "link.opm").symlink_to("m1.opm")
    linked = example("ingress")
    linked["modules"][0]["state"] = {"file": "link.opm"}
    assert "m1.opm: is an input" in plan(linked).stderr
    (tmp_path / "burns.csv").write_text("edited")
    before = files_in(tmp_path)
    done = plan(request)
    assert done.returncode == 2 and "burns.csv: has been changed" in done.stderr
    assert files_in(tmp_path) | {"request.yaml": b""} == before | {"request.yaml": b""}


def test_what_an_earlier_plan_left_is_removed_unless_it_was_edited(plan, tmp_path):
    request = example("ingress")
    assert plan(request).returncode == 0
    (tmp_path / "m2.opm").write_text("edited")
    request["modules"][0]["name"] = "M1"
    request["modules"][1]["name"] = "other"
    done = plan(request)
    assert done.returncode == 0 and "are not of this result: m2.opm" in done.stderr
    assert {path.name for path in tmp_path.glob("*.oem")} == {"M1.oem", "other.oem", "m3.oem"}
    assert (tmp_path / "m2.opm").read_text() == "edited"


def test_two_products_never_share_a_name(plan):
    done = plan(example("ingress"), "--report", "Reply.JSON", "--overwrite")
    assert done.returncode == 2 and "two of this command's products" in done.stderr


def test_a_link_is_the_users_and_is_never_written_through(tmp_path):
    (tmp_path / "lead.e").symlink_to("elsewhere")
    assert console("convert", LEAD, "--to", "stk", "--out", tmp_path).returncode == 2
    assert console("convert", LEAD, "--to", "stk", "--out", tmp_path, "--overwrite").returncode == 0
    assert not (tmp_path / "elsewhere").exists() and not (tmp_path / "lead.e").is_symlink()


def test_a_filter_goes_on_in_its_own_folder(navigation, tmp_path):
    there = "--out", tmp_path / "out", "--connect", navigation
    assert console("navigate", EXAMPLES / "navigation/navigate.yaml", *there).returncode == 0
    given = example("navigation/navigate")
    names = [{"name": module["name"]} for module in given["modules"]]
    (tmp_path / "next.yaml").write_text(as_yaml({"epoch": given["epoch"], "modules": names}))
    for name in ("reply.json", "filter.json"):
        done = console("navigate", tmp_path / "next.yaml", "--filter", tmp_path / "out" / name, *there)
        assert done.returncode == 0, done.stderr


def test_a_stored_record_still_vouches_for_its_products(tmp_path):
    shutil.copy(SAMPLES / "products-1.json", tmp_path / RECORD_FILE)
    shutil.copy(SAMPLES / "plan-1.e", tmp_path / "m3.e")
    assert read_record(tmp_path)["m3.e"].command == "convert"
    assert console("convert", SAMPLES / "plan-1.oem", "--to", "stk", "--out", tmp_path).returncode == 0
    assert "PROPOSED" in (tmp_path / "m3.e").read_text()


@pytest.mark.long
def test_a_run_replaces_the_same_run_and_leaves_a_users_files(tmp_path):
    command = "sim", saved(tmp_path, short(duration_s=300, events=[])), "--out", tmp_path / "out"
    assert console(*command).returncode == 0
    (tmp_path / "out/truth/notes.txt").write_text("mine")
    assert console(*command).returncode == 0
    before = files_in(tmp_path)
    done = console(*command, "--seed", 77)
    assert done.returncode == 2 and "is of another run" in done.stderr and files_in(tmp_path) == before
    assert console(*command, "--seed", 77, "--overwrite").returncode == 0
    assert json.loads((tmp_path / "out/summary.json").read_text())["seed"] == 77
    assert (tmp_path / "out/truth/notes.txt").read_text() == "mine"


@pytest.mark.long
def test_a_rehearsal_replaces_a_rehearsal_and_never_an_operation(tmp_path):
    command = "sim", EXAMPLES / "scenarios/operations.yaml", "--duration", 900, "--operate"
    shutil.copytree(SAMPLES / "operation-1", tmp_path / "real")
    assert console(*command, tmp_path / "real", "--overwrite").returncode == 2
    assert files_in(tmp_path / "real") == files_in(SAMPLES / "operation-1")
    assert [console(*command, tmp_path / "ops").returncode for _ in range(2)] == [0, 0]
    (tmp_path / "ops/cluster.yaml").write_text("edited")
    assert "cluster.yaml: has been changed" in console(*command, tmp_path / "ops").stderr


@pytest.mark.long
def test_another_scenarios_runs_never_count_in_a_campaign(tmp_path):
    out = tmp_path / "out"
    shutil.copytree(SAMPLES / "campaign-1", out)
    command = "campaign", saved(tmp_path, short(duration_s=300, events=[])), "--runs", 1, "--seed", 5, "--out", out
    assert console(*command).returncode == 2 and files_in(out) == files_in(SAMPLES / "campaign-1")
    assert console(*command, "--overwrite").returncode == 0
    assert [path.name for path in (out / "runs").iterdir()] == ["5.json"]
    assert "1 of 1 runs are done" in console(*command).stderr


def test_init_replaces_a_cluster_only_when_told_to(tmp_path):
    (tmp_path / "cluster.yaml").write_text("mine")
    (tmp_path / "a.csv").write_text("epoch,x,y,z,vx,vy,vz\n2024-03-01,7000,0,0,0,5.3,5.3\n")
    command = "operate", tmp_path, "--init", tmp_path / "a.csv"
    assert "--overwrite" in console(*command, "--frame", "GCRF").stderr
    assert "--frame" in console(*command, "--overwrite").stderr and (tmp_path / "cluster.yaml").read_text() == "mine"
    assert console(*command, "--overwrite", "--frame", "GCRF").returncode == 0
    assert "position_m: [7000000.000, " in (tmp_path / "cluster.yaml").read_text()
