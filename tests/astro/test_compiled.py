import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from tests.processes import environment

CALLEE = "from astro.compiled import kernel\n\n@kernel\ndef number():\n    return {}\n"
CALLER = """from astro.compiled import kernel
from sample.callee import number

@kernel
def twice():
    return 2 * number()
"""
SCRIPT = """
from astro.dispatcher import on_first_compile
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


def test_editing_a_callee_in_another_file_is_never_missed(tmp_path):
    write(tmp_path, 1)
    assert run(tmp_path) == ["compiled", "2"]
    assert run(tmp_path) == ["2"]
    write(tmp_path, 4)
    assert run(tmp_path) == ["compiled", "8"]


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


def test_a_read_only_cache_is_still_used(tmp_path):
    write(tmp_path, 1)
    run(tmp_path)
    # Root ignores permissions, so the refusal to write is staged.
    read_only = "import astro.compiled as c; w = c._writable; c._writable = lambda f: f != c._PREFERRED and w(f)\n"
    assert run(tmp_path, read_only + SCRIPT, HOME="", XDG_CACHE_HOME="") == ["2"]


def test_processes_that_start_together_compile_a_kernel_once(tmp_path):
    write(tmp_path, 1)
    with ThreadPoolExecutor() as pool:
        assert sorted(pool.map(lambda _: run(tmp_path), range(2))) == [["2"], ["compiled", "2"]]
