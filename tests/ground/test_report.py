import os
import re
import subprocess

from ground.documents import as_yaml
from tests.cases import example
from tests.processes import console, system_program

HOSTILE = "</script><img src=x onerror=\"document.title='owned'\"> <b>%{x}</b> [red]"


def test_the_page_draws_offline_and_names_stay_text(service, tmp_path):
    request = example("scatter-finite", method="anneal", time_limit_s=2)
    request["modules"][0]["name"] = HOSTILE
    (tmp_path / "request.yaml").write_text(as_yaml(request))
    done = console("plan", tmp_path / "request.yaml", "--connect", service.address, "--report", tmp_path / "plan.html")
    assert HOSTILE in done.stdout, done.stderr
    assert not re.search(r"<(script|link)[^>]* (src|href)=\"http", (tmp_path / "plan.html").read_text())

    flags = "--headless --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync"
    flags += " --use-angle=swiftshader --enable-unsafe-swiftshader --virtual-time-budget=10000 --dump-dom"
    command = [
        system_program("chromium"),
        *flags.split(),
        *["--no-sandbox"] * (os.geteuid() == 0),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    dom = subprocess.run(
        [*command, (tmp_path / "plan.html").as_uri()], capture_output=True, text=True, timeout=200
    ).stdout
    drawn = re.sub(r"<script.*?</script>| data-unformatted=\"[^\"]*\"", "", dom, flags=re.DOTALL)
    assert drawn.count('class="plot-container plotly"') == 7
    assert "<title>Maneuver plan: request.yaml</title>" in drawn
    assert "<img" not in drawn
    assert drawn.count("&lt;b&gt;%{x}&lt;/b&gt;") >= 4  # in legends and ticks as well as tables
    assert all(words in drawn for words in ("least 200 m", "keep-out 10,000 m", "temperature"))
