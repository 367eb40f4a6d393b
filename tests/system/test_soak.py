import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from ground import Client
from tests.processes import memory_mb

CLIENTS, REQUESTS, RESTARTS = 8, 10_000, 20
MODULE = {"name": "a", "state": {"cartesian": {"position_m": [7e6, 0, 0], "velocity_mps": [0, 7500, 0]}}}


@pytest.mark.long
def test_every_request_is_answered_once_while_the_primary_keeps_dying(fleet):
    primary, standby = fleet.maneuver("--config", "deploy/services.toml"), fleet.maneuver()
    port, numbers, allowed, answered = primary.port, itertools.count(), threading.Semaphore(0), []

    def send_share():
        with Client([primary.address, standby.address]) as client:
            while allowed.acquire(timeout=120) and (number := next(numbers)) < REQUESTS:
                reply = client.propagate(
                    {"epoch": "2024-03-01", "times_s": [number / 10], "modules": [MODULE], "time_limit_s": 60}
                )
                assert (reply.times_s, reply.feasible) == ([number / 10], True)
                answered.append(number)

    def wait_until(count):
        while len(answered) < count and not any(client.done() for client in clients):
            time.sleep(0.001)

    share, memory, served_by_primary = REQUESTS // RESTARTS, [], []
    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(send_share) for _ in range(CLIENTS)]
        try:
            for restart in range(RESTARTS):
                allowed.release(share)
                wait_until(restart * share + share // 2)  # so that the kill falls among requests in flight
                primary.kill()
                served_by_primary.append(primary.text().count('"answered"'))
                primary = fleet.maneuver(port=port)
                wait_until((restart + 1) * share)
                memory.append(memory_mb(standby.process.pid))
                time.sleep(0.4)  # for the clients to reconnect
        finally:
            numbers = itertools.count(REQUESTS)
            allowed.release(CLIENTS)
        for client in clients:
            client.result()
    assert sorted(answered) == list(range(REQUESTS))
    assert min(served_by_primary) > 0
    assert standby.text().count('"answered"') > REQUESTS // 4
    assert memory[-1] == pytest.approx(memory[2], abs=3)
