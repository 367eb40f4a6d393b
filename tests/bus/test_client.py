import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import msgpack
import pytest
import zmq

from bus.address import Address
from bus.client import Connection, NoAnswer, Options
from messages.errors import Refusal
from tests.processes import free_port, wait_for


def connect(fleet, *addresses):
    connection = Connection([(Address.parse(address), None) for address in addresses])
    fleet.callback(connection.close)
    return connection


@pytest.fixture
def pair(fleet):
    return [fleet.toy(CLUSTERFLIGHT_TOY__TUNING__COLOUR=colour) for colour in ("primary", "standby")]


def test_the_first_instance_is_preferred_and_a_missing_one_passed_over(fleet, pair):
    assert connect(fleet, pair[0].address, pair[1].address).ask("toy.short", {"steps": 1})["colour"] == "primary"
    assert (
        connect(fleet, f"tcp://127.0.0.1:{free_port()}", pair[1].address).ask("toy.short", {"steps": 1})["colour"]
        == "standby"
    )


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_it_fails_over_with_the_time_that_is_left(fleet, pair, number):
    connection, limits = connect(fleet, *(toy.address for toy in pair)), []

    def strike(progress):
        if not limits:
            pair[0].process.send_signal(number)
        limits.append(progress["time_limit_s"])

    reply = connection.ask("toy.search", {"time_limit_s": 3}, Options(on_progress=strike))
    assert (reply["colour"], reply["feasible"], connection.counters["failovers"]) == ("standby", True, 1)
    assert limits[-1] < limits[0] <= 3


def test_a_busy_instance_is_passed_over_and_the_last_refusal_raised(fleet, pair):
    full = fleet.toy(CLUSTERFLIGHT_SETTINGS__QUEUE_LIMIT="0")
    caller = fleet.wire(full.address)
    caller.send("toy.search", {"time_limit_s": 600}, id="long")
    caller.wait_for_answer("long")
    assert connect(fleet, full.address, pair[1].address).ask("toy.short", {"steps": 1})["colour"] == "standby"
    with pytest.raises(Refusal) as caught:
        connect(fleet, full.address).ask("toy.short", {})
    assert caught.value.code == "busy"


def test_a_lone_instance_may_restart_within_the_limit(fleet):
    toy = fleet.toy()
    connection, operator = connect(fleet, toy.address), fleet.wire(toy.address)
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(connection.ask, "toy.search", {"steps": 500, "time_limit_s": 120})
        wait_for(lambda: operator.status()["state"] == "busy")
        toy.kill()
        fleet.toy(port=toy.port, CLUSTERFLIGHT_TOY__TUNING__COLOUR="second life")
        assert answer.result()["colour"] == "second life"


def test_a_restart_between_requests_does_not_make_the_next_preempt_itself(fleet):
    toy = fleet.toy()
    connection = connect(fleet, toy.address)
    connection.ask("service.status", {})
    toy.kill()
    operator = fleet.wire(fleet.toy(port=toy.port).address)
    time.sleep(0.6)  # for the client to reconnect unnoticed
    assert connection.ask("toy.search", {"steps": 20})["stop_reason"] == "converged"
    assert "stopped.preempted" not in operator.status()["counters"]


def test_a_request_that_an_instance_never_got_is_sent_again(fleet):
    address = f"tcp://127.0.0.1:{free_port()}"
    server = fleet.enter_context(fleet.enter_context(zmq.Context()).socket(zmq.ROUTER))
    server.bind(address)
    connection, copies = connect(fleet, address), 0
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(connection.ask, "toy.short", {})
        while copies < 2 and server.poll(30_000):
            sender, frame = server.recv_multipart()
            request = msgpack.unpackb(frame)
            copies += request["kind"] == "toy.short"
            if request["kind"] == "service.status" or copies == 2:
                server.send_multipart(
                    [sender, msgpack.packb(request | {"body": {"request_ids": [], "copies": copies}})]
                )
        assert answer.result()["copies"] == 2


def test_cancelling_returns_the_best_so_far(fleet, pair):
    cancel = threading.Event()
    options = Options(on_progress=lambda progress: progress["answers"] and cancel.set(), cancel=cancel)
    reply = connect(fleet, pair[0].address).ask("toy.search", {"time_limit_s": 600}, options)
    assert (reply["stop_reason"], reply["feasible"]) == ("cancelled", True)


def test_asking_each_does_not_wait_for_one_that_is_down(fleet, pair):
    connection = connect(fleet, pair[0].address, f"tcp://127.0.0.1:{free_port()}", pair[1].address)
    first, missing, last = connection.ask_each("toy.search", [{"steps": 1, "seed": seed} for seed in range(3)])
    assert (first["seed"], type(missing), last["seed"]) == (0, NoAnswer, 2)


def test_no_answer_names_the_address(fleet):
    address = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(NoAnswer, match=rf"{address} \(nothing is listening\)"):
        connect(fleet, address).ask("toy.short", {"time_limit_s": 0.1})
