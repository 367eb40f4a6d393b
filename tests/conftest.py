import fcntl
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as a service has it

import pytest
from hypothesis import settings

from ground import Client
from ground.flying.rig import Rig
from messages.contracts import SERVICES
from tests.cases import SHARED
from tests.processes import Fleet, lacking

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.confirm")


def pytest_configure():
    """Each parallel worker keeps to cores of its own, for the reason that a campaign's workers do."""
    if (name := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
        cores, count = sorted(os.sched_getaffinity(0)), int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
        os.sched_setaffinity(0, cores[int(name[2:]) % len(cores) :: count])


@pytest.fixture(autouse=True)
def _default_ports(request, tmp_path_factory):
    """A test that serves on one runs alone, since a console in another worker would find that service."""
    with (tmp_path_factory.getbasetemp().parent / "default-ports.lock").open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX if request.node.get_closest_marker("alone") else fcntl.LOCK_SH)
        yield


@pytest.fixture(autouse=True)
def _no_users_settings(monkeypatch):
    for name in [name for name in os.environ if name.startswith("CLUSTERFLIGHT_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        lacking("the reference data in ../shared")
    return SHARED


@pytest.fixture
def fleet(tmp_path):
    with Fleet(tmp_path) as started:
        yield started


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """The real maneuver service, in a process of its own."""
    with Fleet(tmp_path_factory.mktemp("service")) as started:
        yield started.maneuver()


@pytest.fixture(scope="session")
def others(tmp_path_factory):
    """The addresses of the other services that take requests from users, by name."""
    with Fleet(tmp_path_factory.mktemp("others")) as started:
        yield {name: started.serve(name).address for name in SERVICES if name not in ("maneuver", "executive")}


@pytest.fixture
def navigation(others):
    return others["navigation"]


@pytest.fixture
def client(service):
    with Client(service.address) as connected:
        yield connected


@pytest.fixture(scope="session")
def rig():
    """Every service that a scenario can need."""
    with Rig(SERVICES) as started:
        yield started
