from contextlib import closing

import msgpack
import pytest
import zmq
import zmq.auth

from bus.address import Address
from bus.client import Connection, NoAnswer
from bus.endpoint import Endpoint, check_exposure
from bus.host import Files, SetupError
from bus.keys import load_client_keys, load_service_keys, make_keys
from bus.telemetry import Subscriber
from tests.cases import ROOT
from tests.frames import GOOD
from tests.processes import free_port, wait_for


@pytest.fixture
def keys(tmp_path):
    """The service's folder, an admitted client's keys, and those of one who knows the service's public key only."""
    for name in ("friend", "stranger"):
        make_keys(tmp_path / "service", name, tmp_path / name)
    (tmp_path / "service/allowed/stranger.key").unlink()
    return tmp_path / "service", load_client_keys(tmp_path / "friend"), load_client_keys(tmp_path / "stranger")


def status(address, client_keys):
    with closing(Connection([(Address.parse(address), client_keys)])) as connection:
        return connection.ask("service.status", {"time_limit_s": 1})


def test_only_listed_keys_are_admitted(fleet, keys):
    folder, friend, stranger = keys
    toy = fleet.toy(folder)
    with pytest.raises(NoAnswer, match="does not admit this key"):
        status(toy.address, stranger)
    with pytest.raises(NoAnswer):
        status(toy.address, None)
    assert status(toy.address, friend)["counters"]["refused.key"] >= 1
    assert status(toy.address, load_client_keys(folder))["counters"]["received"] == 2


def test_telemetry_needs_a_listed_key_too(fleet, keys):
    folder, friend, stranger = keys
    address = Address.parse(fleet.toy(folder, CLUSTERFLIGHT_SETTINGS__TELEMETRY_PERIOD_S__STATE="0.01").address)
    outsiders = fleet.enter_context(closing(Subscriber([(address, stranger), (address, None)])))
    insider, heard = fleet.enter_context(closing(Subscriber([(address, friend)]))), []
    wait_for(lambda: heard.extend(insider.receive(0.1)) or len(heard) > 30)
    assert list(outsiders.receive(0.1)) == []


def test_with_no_authenticator_nobody_is_admitted(fleet, keys):
    folder, friend, _ = keys
    endpoint = fleet.enter_context(
        closing(Endpoint(Address("127.0.0.1", free_port()), load_service_keys(folder, Files())))
    )
    endpoint.zap.close()
    options = {
        "curve_secretkey": friend.secret,
        "curve_publickey": zmq.curve_public(friend.secret),
        "curve_serverkey": friend.service,
    }
    fleet.wire(str(endpoint.address), **options).socket.send(msgpack.packb(GOOD))
    assert not endpoint.requests.poll(500)


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "[::]", "eth0", "127.0.0.1.example"])
def test_any_other_bind_needs_keys_or_consent(host):
    address = Address.parse(f"tcp://{host}:7510")
    with pytest.raises(SetupError, match="--insecure"):
        check_exposure(address, None, insecure=False)
    check_exposure(address, None, insecure=True)


def test_keys_are_private_never_replaced_and_readable_by_zeromq(keys, tmp_path):
    folder, friend, _ = keys
    make_keys(folder, "friend", tmp_path / "friend")
    assert load_client_keys(tmp_path / "friend") == friend
    assert zmq.auth.load_certificate(tmp_path / "friend/client.key_secret")[1] == friend.secret
    assert {path.stat().st_mode & 0o777 for path in tmp_path.rglob("*.key_secret")} == {0o600}
    with pytest.raises(SetupError, match="name"):
        make_keys(folder, "../elsewhere", tmp_path / "other")


def test_unusable_keys_stop_the_service_from_starting(keys):
    folder, _, _ = keys
    (folder / "allowed/friend.key").write_text('public-key = "short"')
    with pytest.raises(SetupError, match=r"friend\.key: public-key: missing or damaged"):
        load_service_keys(folder, Files())
    (folder / "allowed/friend.key").unlink()
    with pytest.raises(SetupError, match="no client key"):
        load_service_keys(folder, Files())


def test_nothing_on_the_bus_unpickles():
    sources = [path.read_text() for package in ("bus", "messages", "ground") for path in (ROOT / package).rglob("*.py")]
    assert len(sources) > 30
    sources = [source.replace("allow_pickle=False", "") for source in sources]  # which is how numpy is told not to
    assert not any(word in source for source in sources for word in ("pickle", "_pyobj"))
