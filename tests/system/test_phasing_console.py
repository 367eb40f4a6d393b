import csv
import json
import math

import pytest

from tests.cases import ROOT
from tests.fleets import doves
from tests.pages import HOSTILE, chart_count, drawn_page
from tests.processes import console


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


@pytest.fixture
def planned_folder(service, tmp_path):
    request = doves(3, 3, phasing={"gap_deg": 1, "tolerance_deg": 0.1})
    request["modules"][0]["name"] = HOSTILE
    (tmp_path / "request.json").write_text(json.dumps(request))
    options = "--out", tmp_path, "--report", tmp_path / "plan.html", "--connect", service.address
    done = console("plan", tmp_path / "request.json", *options)
    assert done.returncode == 0, done.stderr
    assert "in place from 3.00 days" in done.stdout and "attitude.csv" in done.stderr
    return tmp_path


def test_the_attitude_table_covers_the_plan_and_the_ephemerides_follow_it(planned_folder):
    reply = json.loads((planned_folder / "reply.json").read_text())
    rows = rows_of(planned_folder / "attitude.csv")
    assert rows_of(ROOT / "tests/data/formats/attitude-1.csv")[0].keys() <= rows[0].keys()
    for module in reply["modules"]:
        module_rows = [row for row in rows if row["module"] == module["name"]]
        assert [row["epoch"] for row in module_rows[1:]] == [row["end_epoch"] for row in module_rows[:-1]]
        assert sum(float(row["duration_s"]) for row in module_rows) == pytest.approx(reply["horizon_s"])
        high = [float(row["start_s"]) for row in module_rows if (row["drag"], row["area_m2"]) == ("high", "0.2")]
        assert high == pytest.approx([span["start_s"] for span in module["high_drag"]])
    ends = [(planned_folder / f"{name}.oem").read_text().split()[-6:-3] for name in ("s1", "s2")]
    apart_deg = math.degrees(math.dist(*([float(km) for km in end] for end in ends)) / 6790)
    order = reply["phasing"]["order"]
    assert apart_deg == pytest.approx(abs(order.index("s1") - order.index("s2")), abs=0.1)


@pytest.mark.long
def test_the_report(planned_folder):
    drawn = drawn_page(planned_folder / "plan.html")
    assert chart_count(drawn) == 4
    assert all(title in drawn for title in ("Angles round the plane", "Attitudes", "Height lost"))
