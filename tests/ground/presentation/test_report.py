import pytest

from ground.files.documents import as_yaml
from tests.cases import example
from tests.pages import HOSTILE, chart_count, drawn_page
from tests.processes import console


@pytest.mark.long
def test_the_page_draws_offline_and_names_stay_text(service, tmp_path):
    request = example("scatter-finite", method="anneal", time_limit_s=2)
    request["modules"][0]["name"] = HOSTILE
    (tmp_path / "request.yaml").write_text(as_yaml(request))
    done = console("plan", tmp_path / "request.yaml", "--connect", service.address, "--report", tmp_path / "plan.html")
    assert HOSTILE in done.stdout, done.stderr
    drawn = drawn_page(tmp_path / "plan.html")
    assert chart_count(drawn) == 7
    assert "<title>Maneuver plan: request.yaml</title>" in drawn
    assert drawn.count("&lt;b&gt;%{x}&lt;/b&gt;") >= 4  # in legends and ticks as well as tables
    assert all(words in drawn for words in ("least 200 m", "keep-out 10,000 m", "temperature"))
