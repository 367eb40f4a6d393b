"""The commands, code and links in the docs."""

import json
import re
import shlex
import subprocess
import sys

import pytest

from ground.presentation.reference import reference_page, reference_pages
from tests import peer
from tests.cases import ROOT
from tests.processes import console, environment

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def words(text):
    """Numbers differ between machines, so an output that a page shows is compared by its first line's words."""
    return set(re.findall(r"[^\W\d]{3,}", text))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    return tmp_path


@pytest.mark.long
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=lambda page: page.name)
def test_commands_and_requests(fleet, others, folder, page):
    address = ",".join([fleet.maneuver().address, *others.values()])
    commands = [shlex.split(line, comments=True)[1:] for block in blocks(page, "sh") for line in block.splitlines()]
    commands += [shlex.split(job) for job in re.findall(r"\) \| `\./run ([^`]*)` \|", page.read_text())]
    for number, request in enumerate(blocks(page, "yaml")):
        (folder / f"{number}.yaml").write_text(request)
        named = re.match(r"# clusterflight (\w+)", request)
        commands.append([named[1] if named else "plan", f"{number}.yaml"])
    shown = dict(re.findall(r"^\./run (.*)\n```\n\n```text\n(.*)", page.read_text(), re.MULTILINE))
    for command in (command for command in commands if command[0] != "test"):
        # A scenario that kills services can kill only its own.
        own = {} if "examples/scenarios/faults.yaml" in command else {"CLUSTERFLIGHT_CONNECT": address}
        done = console(*command, cwd=folder, **own)
        assert done.returncode == 0, (command, done.stderr)
        assert words(shown.get(shlex.join(command), "")) <= words(done.stdout), command


def test_the_python_example(folder):
    (script,) = blocks(ROOT / "docs/console.md", "python")
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, env=environment(), capture_output=True, text=True)
    assert done.stdout.startswith("True [["), done.stderr


def test_the_environment_examples(folder):
    for page in ("triangulation", "inspection"):
        (script,) = blocks(ROOT / f"docs/{page}.md", "python")
        done = subprocess.run([sys.executable, "-c", script], cwd=folder, env=environment(), capture_output=True)
        assert done.stdout == b"5\n", done.stderr


def test_the_minimal_client(service):
    path = ROOT / "examples/minimal_client.py"
    assert len(path.read_text().splitlines()) <= 20
    assert re.findall(r"^(?:import|from) (\w+)", path.read_text(), re.MULTILINE) == ["sys", "msgpack", "zmq"]
    printed = subprocess.run([sys.executable, path, service.address], capture_output=True, text=True).stdout
    expected = peer.fly("2024-03-01T00:00:00Z", [7e6, 0, 0, 0, 7546, 0], [], [600], preset="leo")[0, :3]
    assert json.loads(printed) == pytest.approx(expected, abs=0.01)


def test_the_reference_is_current():
    assert {page.name: page.read_text() for page in (ROOT / "docs/messages").glob("*.md")} == reference_pages()
    assert "## PlanRequest" in reference_page() and "## PlanRequest" in reference_pages()["maneuver.md"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path in re.findall(r"`((?:astro|messages|bus|services|sim|ground|tests)/[a-z_/]+(?:\.py)?)`", page.read_text()):
        assert (ROOT / path).exists()
    for path in re.findall(r"`((?:examples|deploy)/[\w/.@-]+\.\w+)`", page.read_text()):
        assert (ROOT / path).exists()
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
