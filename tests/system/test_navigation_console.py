"""`navigate`, `screen`, `dv99` and `decide`, as a user runs them."""

import json
import shutil

import pytest

from tests.cases import BARE, ROOT
from tests.pages import HOSTILE, chart_count, drawn_page
from tests.processes import console

EXAMPLES = ROOT / "examples/navigation"


@pytest.mark.parametrize(
    ("command", "name", "renamed", "charts", "words"),
    [
        ("navigate", "navigate.yaml", ": wing", 8, "inside on every axis"),
        ("screen", "screen-cluster.yaml", ": m3", 3, "Probability over time"),
        ("dv99", "dv99.yaml", ": m3", 3, "outcomes covered"),
        ("decide", "decide.yaml", ": north", 2, "burn time (hours)"),
    ],
)
@pytest.mark.long
def test_each_report_draws_and_names_stay_text(navigation, tmp_path, command, name, renamed, charts, words):
    shutil.copy(EXAMPLES / "pass.tdm", tmp_path)
    (tmp_path / name).write_text((EXAMPLES / name).read_text().replace(renamed, f": {json.dumps(HOSTILE)}"))
    truth = ["--truth", EXAMPLES / "true-lead.oem"] if command == "navigate" else []
    done = console(command, tmp_path / name, "--connect", navigation, "--report", tmp_path / "page.html", *truth)
    assert done.returncode == 0 and "<b>%{x}</b>" in done.stdout, done.stderr
    drawn = drawn_page(tmp_path / "page.html")
    assert (chart_count(drawn), words in drawn, "&lt;b&gt;%{x}&lt;/b&gt;" in drawn) == (charts, True, True)


def test_a_cdm_with_its_options(navigation, tmp_path):
    def screen(*arguments):
        return console("screen", *arguments, "--json", "--connect", navigation)

    usual, wider = (screen(EXAMPLES / "conjunction.cdm", *more) for more in ([], ["--radius", 20, "--window", 5]))
    assert json.loads(wider.stdout)["pc"] == pytest.approx(4 * json.loads(usual.stdout)["pc"], rel=0.05)
    assert json.loads(wider.stdout)["window_s"] == [-5, 5]
    assert screen(EXAMPLES / "conjunction.cdm", "--max-pc", 1e-4).returncode == 1
    (tmp_path / "bare.cdm").write_text((EXAMPLES / "conjunction.cdm").read_text().replace("COMMENT HBR", "COMMENT"))
    done = screen(tmp_path / "bare.cdm")
    assert (done.returncode, "give the combined hard-body radius with --radius" in done.stderr) == (2, True)


def test_a_stored_filter_goes_on(navigation, tmp_path):
    """The sample is of format 1, and must open in every release."""
    request = {"epoch": "2024-03-01T00:00:00Z", "modules": [{"name": "lead"}, {"name": "wing"}], "times_s": [5880]}
    (tmp_path / "next.json").write_text(json.dumps(request | {"dynamics": BARE | {"sun_moon": True}}))
    sample = ROOT / "tests/data/formats/filter-1.json"
    done = console("navigate", tmp_path / "next.json", "--filter", sample, "--out", tmp_path, "--connect", navigation)
    (state,) = json.loads((tmp_path / "reply.json").read_text())["modules"][1]["states"]
    assert state["position_m"] == pytest.approx([4146001.586, 52666.510, 5605706.945], abs=0.02), done.stderr
    assert json.loads((tmp_path / "filter.json").read_text())["modules"] == ["lead", "wing"]
