"""How late replies are, and what a status request costs beside a bare echo."""

import sys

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
    wire, late_s = bench.fleet.wire(bench.service.address), []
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
