"""The shell's behaviour, through real processes and bare sockets."""

import signal
import threading
import time

import msgpack
import pytest
import zmq
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bus.address import Address
from bus.config import Config
from bus.endpoint import MAX_FRAME_BYTES, Endpoint
from bus.host import Host
from bus.process import EXIT_WORKER_LOST
from bus.shell import Shell
from bus.telemetry import Subscriber
from messages.limits import MAX_REPLY_BYTES, MAX_REQUEST_BYTES
from messages.shell import Settings
from tests.frames import GOOD, frames
from tests.processes import free_port, wait_for
from tests.toy import TOY, ToyTuning

LONG = {"time_limit_s": 600}


@pytest.fixture
def toy(fleet):
    return fleet.toy()


@pytest.fixture
def caller(fleet, toy):
    return fleet.wire(toy.address)


@pytest.fixture
def operator(fleet, toy):
    return fleet.wire(toy.address)


@pytest.fixture
def searching(caller, operator):
    caller.send("toy.search", LONG, id="first")
    operator.wait_for_answer("first")


def ending(reply):
    return reply["id"], reply["body"]["stop_reason"], reply["body"]["feasible"]


@pytest.mark.parametrize(
    "options", [{"kind": zmq.DEALER}, {"kind": zmq.REQ}, {"kind": zmq.REQ, "req_relaxed": 1, "req_correlate": 1}]
)
def test_any_client_socket_is_answered(fleet, toy, options):
    reply = fleet.wire(toy.address, **options).ask("toy.short", {"steps": 2}, id="abc")
    assert (reply["v"], reply["kind"], reply["body"]["steps"]) == (1, "toy.short", 2)
    assert ending(reply) == ("abc", "converged", True)


def test_the_time_limit_returns_the_best_so_far(caller):
    reply = caller.ask("toy.search", {"time_limit_s": 0.5})
    assert ending(reply) == ("1", "time_limit", True)
    assert reply["body"]["elapsed_s"] >= 0.5


def test_with_no_answer_the_reply_is_still_in_the_normal_form(caller):
    assert ending(caller.ask("toy.search", {"time_limit_s": 0.05, "offers": False})) == ("1", "time_limit", False)


def test_a_handler_that_never_checks_cannot_delay_the_reply(caller):
    assert ending(caller.ask("toy.search", {"time_limit_s": 0.5, "steps": 1, "then": "hang"})) == (
        "1",
        "time_limit",
        True,
    )


@pytest.mark.usefixtures("searching")
class TestDuringASearch:
    def test_status_tells_of_it(self, operator):
        status = operator.status()
        assert (status["state"], status["progress"]["stage"], status["progress"]["feasible"]) == (
            "busy",
            "counting",
            True,
        )

    @pytest.mark.parametrize("priority", [0, 1])
    def test_an_equal_or_higher_priority_preempts(self, caller, operator, priority):
        assert ending(operator.ask("toy.search", {"steps": 1}, priority=priority)) == ("1", "converged", True)
        assert ending(caller.receive()) == ("first", "preempted", True)

    def test_lower_priorities_and_short_requests_wait_in_order(self, caller, operator):
        for name, kind, priority in (
            ("low", "toy.search", -2),
            ("less low", "toy.search", -1),
            ("short", "toy.short", 5),
        ):
            caller.send(kind, {"steps": 1} | LONG, id=name, priority=priority)
        wait_for(lambda: operator.status()["queued"] == 3)
        assert operator.ask("service.cancel")["body"]["cancelled"] == ["first"]
        assert ending(caller.receive()) == ("first", "cancelled", True)
        assert [caller.receive()["id"] for _ in range(3)] == ["short", "less low", "low"]

    def test_a_new_search_does_not_jump_the_queue(self, caller):
        caller.send("toy.short", {"steps": 1} | LONG, id="short")
        caller.send("toy.search", {"steps": 1} | LONG, id="second")
        assert [ending(caller.receive())[:2] for _ in range(3)] == [
            ("first", "preempted"),
            ("short", "converged"),
            ("second", "converged"),
        ]

    def test_the_queue_is_bounded(self, caller, operator):
        for number in range(Settings().queue_limit + 1):
            caller.send("toy.short", LONG, id=str(number))
        refusal = caller.receive()
        assert (refusal["id"], refusal["error"]["code"]) == (str(Settings().queue_limit), "busy")
        assert operator.status()["counters"]["refused.busy"] == 1

    def test_expired_work_is_answered_and_never_run(self, operator):
        assert ending(operator.ask("toy.short", {"time_limit_s": 0.05}, priority=-1)) == ("1", "time_limit", False)
        assert ending(operator.ask("toy.search", LONG, expires_unix_s=time.time() - 1)) == ("1", "time_limit", False)
        status = operator.status()
        assert (status["counters"]["dropped.expired"], status["queued"], status["progress"]["request_id"]) == (
            2,
            0,
            "first",
        )

    def test_cancelling_by_id(self, caller, operator):
        caller.send("toy.short", LONG, id="second")
        wait_for(lambda: operator.status()["queued"])
        assert operator.ask("service.cancel", {"request_id": "other"})["body"]["cancelled"] == []
        assert operator.ask("service.cancel", {"request_id": "second"})["body"]["cancelled"] == ["second"]
        assert ending(caller.receive()) == ("second", "cancelled", False)

    def test_an_update_is_held_until_it_ends(self, caller, operator):
        update = operator.ask("service.config", {"settings": {"identity": "new"}, "tuning": {"colour": "blue"}})["body"]
        assert (update["held"], update["tuning"]) == (True, {"colour": "blue"})
        assert operator.status()["identity"] != "new"
        assert operator.ask("toy.search", {"steps": 1})["body"]["colour"] == "blue"
        assert caller.receive()["body"]["colour"] == "red"
        assert operator.status()["identity"] == "new"

    def test_sigterm_answers_everything_and_exits(self, toy, caller, operator):
        caller.send("toy.short", LONG, id="second")
        wait_for(lambda: operator.status()["queued"])
        toy.process.send_signal(signal.SIGTERM)
        assert ending(caller.receive()) == ("first", "cancelled", True)
        assert caller.receive()["error"]["code"] == "stopping"
        assert toy.process.wait(30) == 0

    def test_telemetry_tells_of_it(self, toy):
        subscriber, latest = Subscriber([(Address.parse(toy.address), None)]), {}
        wait_for(lambda: latest.update({kind: body for _, kind, body in subscriber.receive(0.1)}) or len(latest) == 3)
        subscriber.close()
        assert (latest["state"]["state"], latest["progress"]["request_id"]) == ("busy", "first")
        assert latest["counters"]["counters"]["received"] > 0

    def test_a_reply_to_a_caller_who_has_gone_is_counted(self, caller, operator):
        caller.socket.close(linger=0)
        wait_for(lambda: operator.status()["counters"].get("links_closed"))
        operator.status()
        operator.ask("service.cancel")
        assert operator.status()["counters"]["dropped.peer_gone"] == 1


def test_an_invalid_update_changes_nothing(operator):
    before = operator.ask("service.config")["body"]
    refusal = operator.ask("service.config", {"settings": {"identity": "new"}, "tuning": {"color": "blue"}})["error"]
    assert refusal == {"code": "invalid", "message": "tuning.color: unknown field; the nearest is 'colour'"}
    assert operator.ask("service.config")["body"] | {"elapsed_s": 0} == before | {"elapsed_s": 0}


def test_telemetry_kinds_can_be_switched(toy, operator):
    operator.ask("service.config", {"settings": {"telemetry_period_s": {"state": 0, "counters": 0.01}}})
    subscriber, kinds = Subscriber([(Address.parse(toy.address), None)]), []
    wait_for(lambda: kinds.extend(kind for _, kind, _ in subscriber.receive(0.1)) or len(kinds) > 120)
    subscriber.close()
    assert set(kinds) == {"counters"}


def test_an_error_returns_the_best_so_far_and_is_logged(toy, caller):
    reply = caller.ask("toy.search", {"steps": 3, "then": "raise"}, id="unlucky")
    assert (ending(reply), reply["body"]["steps"]) == (("unlucky", "error", True), 3)
    assert reply["body"]["warnings"] == ["internal error: RuntimeError: planted"]
    assert caller.status()["counters"]["stopped.error"] == 1
    assert [line["request_id"] for line in toy.log() if line["level"] == "error"] == ["unlucky"]


@pytest.mark.parametrize(("then", "reason"), [("hang", "time_limit"), ("die", "error")])
def test_a_lost_worker_ends_the_process(fleet, then, reason):
    toy = fleet.toy(CLUSTERFLIGHT_SETTINGS__STUCK_AFTER_S="0.2")
    assert ending(fleet.wire(toy.address).ask("toy.search", {"steps": 1, "then": then, "time_limit_s": 1})) == (
        "1",
        reason,
        True,
    )
    assert toy.process.wait(30) == EXIT_WORKER_LOST


def test_limits_hold_in_both_directions(caller, operator):
    assert caller.ask("toy.short", {"steps": 1, "padding": MAX_REPLY_BYTES})["error"]["code"] == "too_large"
    refusal = caller.ask("toy.short", {"x": bytes(MAX_REQUEST_BYTES)}, id="big")
    assert (refusal["id"], refusal["error"]["code"]) == ("big", "too_large")
    caller.socket.send_multipart([msgpack.packb(GOOD), b"more"])
    assert "one frame" in caller.receive()["error"]["message"]
    assert caller.ask("toy.shot")["error"] == {
        "code": "unknown_kind",
        "message": "kind: 'toy.shot' is unknown; the nearest is 'toy.short'",
    }
    caller.socket.send(bytes(MAX_FRAME_BYTES + 1))
    counters = wait_for(lambda: "links_closed" in (found := operator.status()["counters"]) and found)
    assert [counters[f"refused.{code}"] for code in ("too_large", "invalid", "unknown_kind")] == [2, 1, 1]


@pytest.fixture
def real(fleet):
    return fleet.wire(fleet.maneuver().address)


@settings(max_examples=600, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(frame=frames | st.binary())
def test_any_frame_gets_a_reply_and_the_service_lives(real, frame):
    real.socket.send(frame)
    reply = real.receive()
    assert reply["body"]["stop_reason"] != "error" if "body" in reply else reply["error"]["code"] != "internal"


class SteppedClock:
    seconds = 0.0

    def now(self):
        return self.seconds

    unix = now


class ListLog(list):
    def __getattr__(self, level):
        return lambda event, **fields: self.append((event, fields))


@pytest.fixture
def simulated(fleet):
    """A shell's clock and log, and a caller of it."""
    clock, log = SteppedClock(), ListLog()
    endpoint = Endpoint(Address("127.0.0.1", free_port()))
    shell = Shell(TOY, endpoint, Config(Settings(), ToyTuning()), Host(clock=clock, make_log=lambda _: log))
    thread = threading.Thread(target=shell.run)
    thread.start()
    fleet.callback(thread.join)
    fleet.callback(shell.stop)
    return clock, log, fleet.wire(str(endpoint.address))


def test_a_simulated_clock_and_log_can_replace_the_real_ones(simulated):
    clock, log, caller = simulated
    caller.send("toy.search", {"time_limit_s": 0.001}, id="slow")
    wait_for(lambda: caller.status()["progress"]["answers"] > 20)
    clock.seconds = 5.0
    reply = caller.receive()
    assert (ending(reply), reply["body"]["elapsed_s"]) == (("slow", "time_limit", True), 5.0)
    wait_for(lambda: any(event == "answered" and fields["request_id"] == "slow" for event, fields in log))


@pytest.mark.parametrize("priority", [0, 1])
def test_a_long_search_lets_a_request_pass_and_then_goes_on(simulated, priority):
    clock, _, caller = simulated
    caller.send("toy.search", LONG, id="long")
    caller.wait_for_answer("long")
    caller.send("toy.short", {"steps": 1, "time_limit_s": 10}, id="lowly", priority=-1)
    caller.send("toy.short", {"steps": 1, "time_limit_s": 10}, id="short", priority=priority)
    assert caller.status()["queued"] == 2
    clock.seconds = 1.0
    assert ending(caller.receive()) == ("short", "converged", True)
    answers = caller.wait_for_answer("long")
    wait_for(lambda: caller.wait_for_answer("long") > answers + 2)
    clock.seconds = 10.0
    assert ending(caller.receive()) == ("lowly", "time_limit", False)


def test_a_paused_search_still_ends_on_time(simulated):
    clock, _, caller = simulated
    caller.send("toy.search", {"time_limit_s": 5}, id="paused")
    caller.wait_for_answer("paused")
    caller.send("toy.short", {"time_limit_s": 10}, id="endless")
    assert caller.status()["queued"] == 1
    clock.seconds = 1.0
    wait_for(lambda: caller.status()["queued"] == 0)
    clock.seconds = 5.0
    assert ending(caller.receive()) == ("paused", "time_limit", True)
    caller.wait_for_answer("endless")
    assert caller.status()["state"] == "busy"


def test_searches_do_not_pile_up_behind_another_request(caller, operator):
    caller.send("toy.short", LONG, id="endless")
    for number in range(3):
        caller.send("toy.search", LONG, id=str(number))
    assert [ending(caller.receive())[:2] for _ in range(2)] == [("0", "preempted"), ("1", "preempted")]
    assert operator.status()["request_ids"] == ["endless", "2"]
