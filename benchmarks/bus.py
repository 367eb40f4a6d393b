"""How late replies are, whether searches starve other requests, and what a status request costs."""

import sys
import time

import msgpack
import numpy as np
import zmq

from benchmarks.measuring import medians, seconds
from tests.cases import example
from tests.processes import free_port

LIMITS_S = (0.05, 0.075, 0.1, 0.2, 0.4)
REQUESTS = 300
ECHO = """
import sys, zmq
socket = zmq.Context().socket(zmq.ROUTER)
socket.bind(sys.argv[1])
while True:
    socket.send_multipart(socket.recv_multipart())
"""


def _lateness(bench):
    """From the caller's side: encoding, both ways over the socket and decoding all count as lateness."""
    wire = bench.fleet.wire(bench.service.address)
    late_s = []
    requests = [example("scatter-20"), example("scatter-20", method="anneal"), example("swap-20", method="anneal")]
    for number in range(REQUESTS):
        request = requests[number % len(requests)] | {"time_limit_s": LIMITS_S[number % len(LIMITS_S)], "seed": number}
        late_s.append(
            seconds(lambda request=request: wire.ask("maneuver.plan", request)["body"]) - request["time_limit_s"]
        )
    p99_ms, worst_ms = 1e3 * np.percentile(late_s, [99, 100])
    measured = f"{p99_ms:.0f} ms at the 99th percentile, {worst_ms:.0f} ms at worst"
    bench.figure(
        f"Lateness, {REQUESTS} searches of 20 modules, limits of 50 to 400 ms", measured, "≤ 50 ms", p99_ms <= 50
    )


def _starvation(bench, what, searches_every):
    """Ten propagations a second, among searches of their own priority that outlast them."""
    wire = bench.fleet.wire(bench.service.address)
    search = example("swap-20", method="anneal") | {"time_limit_s": 60}
    short = {name: search[name] for name in ("epoch", "reference")} | {"times_s": [600], "time_limit_s": 1}
    short["modules"] = [{name: search["modules"][0][name] for name in ("name", "state")}]
    for number in range(REQUESTS):
        if number % searches_every == 0:
            wire.send("maneuver.plan", search | {"seed": number}, id=f"search {number}")
        wire.send("maneuver.propagate", short, id=str(number))
        time.sleep(0.1)
    replies = []
    while len(replies) < REQUESTS:
        reply = wire.receive()
        if reply["kind"] == "maneuver.propagate":
            replies.append(reply.get("body", {}))
    wire.send("service.cancel")
    served_s = [body["elapsed_s"] for body in replies if body.get("feasible")]
    measured = f"{REQUESTS - len(served_s)} of {REQUESTS}; the rest took up to {max(served_s, default=0):.2f} s"
    bench.figure(f"Propagations of 1 s left unserved, {what}", measured, "0", len(served_s) == REQUESTS)


def _status_cost(bench):
    address = f"tcp://127.0.0.1:{free_port()}"
    bench.fleet.start([sys.executable, "-c", ECHO, address])
    frame = msgpack.packb({"v": 1, "id": "1", "kind": "service.status", "body": {}})

    def round_trips(to):
        socket = bench.fleet.wire(to, zmq.DEALER).socket
        return lambda: [(socket.send(frame), socket.recv()) for _ in range(200)]

    echo_s, status_s, client_s = medians(
        round_trips(address),
        round_trips(bench.service.address),
        lambda: [bench.client.status() for _ in range(200)],
        repeats=25,
    )
    measured = f"{status_s / echo_s:.1f}× a bare echo ({status_s * 5e3:.0f} µs against {echo_s * 5e3:.0f} µs)"
    bench.figure("Status round trip", measured, "≤ 5×", status_s <= 5 * echo_s)
    bench.figure(
        "The same through `Client`",
        f"{client_s / echo_s:.1f}× ({client_s * 5e3:.0f} µs)",
        "≤ 5×",
        client_s <= 5 * echo_s,
    )


def run(bench):
    _status_cost(bench)
    _lateness(bench)
    _starvation(bench, "among searches that pre-empt each other", searches_every=3)
    _starvation(bench, "behind long searches", searches_every=50)
