import ast
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.cases import ROOT
from tests.processes import environment

CALLEE = "from astro.compiled import kernel\n\n@kernel\ndef number():\n    return {}\n"
CALLER = """from astro.compiled import kernel
from sample.callee import number

@kernel
def twice():
    return 2 * number()
"""
SCRIPT = """
from astro.compiled import on_first_compile
on_first_compile(lambda: print("compiled"))
from sample.caller import twice
print(twice())
"""


def write(folder, number):
    (folder / "sample").mkdir(exist_ok=True)
    (folder / "sample/callee.py").write_text(CALLEE.format(number))
    (folder / "sample/caller.py").write_text(CALLER)


def run(folder, script=SCRIPT, **variables):
    env = environment(NUMBA_CACHE_DIR=str(folder / "cache")) | variables
    done = subprocess.run([sys.executable, "-B", "-c", script], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.parametrize("names", ["other, callee", "(\n    other,\n    callee,\n)"])
def test_the_cache_follows_every_module_of_an_import_line(tmp_path, names):
    script = "from pathlib import Path\nfrom astro.kernel_cache import cache_folder\n"
    script += "print(cache_folder('sample.caller', Path('sample/caller.py').resolve()).name)"
    folders = set()
    for number in (1, 4):
        write(tmp_path, number)
        (tmp_path / "sample/caller.py").write_text(f"from sample import {names}\n")
        folders.update(run(tmp_path, script))
    assert len(folders) == 2


def test_editing_a_callee_in_another_file_is_never_missed(tmp_path):
    write(tmp_path, 1)
    assert run(tmp_path) == ["compiled", "2"]
    assert run(tmp_path) == ["2"]
    write(tmp_path, 4)
    assert run(tmp_path) == ["compiled", "8"]


@pytest.mark.long
def test_a_caller_compiled_against_a_cached_callee_runs_on_its_own_later(tmp_path):
    write(tmp_path, 3)
    assert run(tmp_path, "from sample.callee import number; print(number())") == ["3"]
    assert run(tmp_path) == ["compiled", "6"]
    assert run(tmp_path) == ["6"]


def test_it_starts_with_no_writable_cache_and_no_home(tmp_path):
    write(tmp_path, 1)
    (tmp_path / "file").touch()  # not even root can make a folder inside a file
    nowhere = str(tmp_path / "file/nowhere")
    assert run(tmp_path, NUMBA_CACHE_DIR=nowhere, HOME=nowhere, XDG_CACHE_HOME="") == ["compiled", "2"]


@pytest.mark.parametrize("has_home", [True, False])
@pytest.mark.long
def test_a_read_only_cache_is_still_used(tmp_path, has_home):
    write(tmp_path, 1)
    run(tmp_path)
    # Root ignores permissions, so the refusal to write is staged. So is a user id that the system does not know.
    staged = "import astro.kernel_cache as c; w = c._writable; c._writable = lambda f: f != c._PREFERRED and w(f)\n"
    staged += "import pwd; pwd.getpwuid = lambda uid: {}[uid]\n"
    home = str(tmp_path / "home") if has_home else ""
    with ThreadPoolExecutor() as pool:
        outputs = list(pool.map(lambda _: run(tmp_path, staged + SCRIPT, HOME=home, XDG_CACHE_HOME=""), range(2)))
    assert outputs == [["2"], ["2"]]
    assert any(tmp_path.glob("home/**/*.nbc")) == has_home


def test_processes_that_start_together_compile_a_kernel_once(tmp_path):
    write(tmp_path, 1)
    with ThreadPoolExecutor() as pool:
        assert sorted(pool.map(lambda _: run(tmp_path), range(2))) == [["2"], ["compiled", "2"]]


@pytest.mark.long
def test_processes_that_compile_for_different_types_each_keep_their_own(tmp_path):
    (tmp_path / "sample.py").write_text("from astro.compiled import kernel\n@kernel\ndef twice(x): return 2 * x")
    script = SCRIPT.replace("sample.caller", "sample").replace("print(twice())", "print({})")
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda call: run(tmp_path, script.format(call)), ["twice(1)", "twice(1.5)"]))
    assert run(tmp_path, script.format("twice(1), twice(1.5)")) == ["2", "3.0"]


CONSTANTS = """
from numba.core import event
from astro.compiled import kernel

@kernel
def after(number):
    return number + 1

@kernel
def total():
    return after(1) + after(2) + after(3)

def main():
    with event.install_recorder("numba:compile") as recorder:
        print(total())
    print([own.data["dispatcher"].__name__ for _, own in recorder.buffer if own.is_start].count("after"))
"""


def test_a_kernel_is_not_compiled_again_for_each_constant(tmp_path):
    (tmp_path / "sample.py").write_text(CONSTANTS)
    assert run(tmp_path, "import sample; sample.main()") == ["9", "1"]


CLOCK = """
from astro.compile_time import seconds_without_compiling as now
from astro.compiled import on_first_compile
from sample.caller import twice

before = now()
on_first_compile(lambda: print(now() == now()))
twice()
print(before < now() < now())
"""


def test_the_clock_stands_while_a_kernel_compiles_and_runs_afterwards(tmp_path):
    write(tmp_path, 1)
    assert run(tmp_path, CLOCK) == ["True", "True"]


def test_a_kernel_whose_compilation_was_refused_compiles_later(tmp_path):
    write(tmp_path, 1)
    refused = "from contextlib import suppress\nfrom astro.compiled import on_first_compile\n"
    refused += "from sample.caller import twice\non_first_compile(lambda: 1 / 0)\n"
    refused += "with suppress(ZeroDivisionError): print(twice())\n"
    assert run(tmp_path, refused + SCRIPT) == ["compiled", "2"]


def test_starting_the_loader_leaves_scipy_unloaded_and_usable(tmp_path):
    script = "import sys; from astro.loader import start_loader; start_loader(); print('scipy.linalg' in sys.modules)"
    script += "; import scipy.linalg; print(scipy.linalg.det([[2.0]]))"
    assert run(tmp_path, script) == ["False", "2.0"]


# Each has a place in numba's or llvmlite's manual.
PUBLIC = (
    "numba.njit",
    "numba.carray",
    "numba.config",
    "numba.types",
    "numba.extending",
    "numba.core.event",
    "llvmlite.ir",
)


def dotted_names(file):
    """The dotted names that a file imports or spells out."""
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute):
            yield ast.unparse(node)


def is_public(name):
    listed = any(f"{name}.".startswith(f"{public}.") for public in PUBLIC)
    return name in ("numba", "numba.__version__") or (listed and "._" not in name)


def test_the_source_uses_nothing_private_of_numba():
    packages = ("astro", "messages", "bus", "services", "sim", "ground", "benchmarks")
    files = [file for package in packages for file in (ROOT / package).rglob("*.py")]
    names = {name for file in files for name in dotted_names(file) if name.split(".")[0] in ("numba", "llvmlite")}
    assert "numba.njit" in names
    assert not [name for name in names if not is_public(name)]
