"""Reports as a browser draws them."""

import os
import re
import subprocess

from tests.processes import system_program

HOSTILE = "</script><img src=x onerror=\"document.title='owned'\"> <b>%{x}</b> [red]"

_FLAGS = (
    "--headless --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync"
    " --use-angle=swiftshader --enable-unsafe-swiftshader --virtual-time-budget=10000 --dump-dom"
)


def drawn_page(path, fragment=""):
    """The document once its scripts have run, without them. It needs no network, and no name has become markup."""
    assert not re.search(r"<(script|link)[^>]* (src|href)=\"http", path.read_text())
    own = ["--no-sandbox"] * (os.geteuid() == 0) + [f"--user-data-dir={path.parent / 'profile'}"]
    command = [system_program("chromium"), *_FLAGS.split(), *own, path.as_uri() + fragment]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=200).stdout
    drawn = re.sub(r"<script.*?</script>| data-unformatted=\"[^\"]*\"", "", dom, flags=re.DOTALL)
    assert "<img" not in drawn
    return drawn


def chart_count(drawn):
    return drawn.count('class="plot-container plotly"')
