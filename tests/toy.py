"""A service that does as it is told, to test the shell with: `python -m tests.toy ADDRESS [KEYS]`."""

import sys
import time
from pathlib import Path

from bus.address import Address
from bus.budget import anytime
from bus.config import starting_config
from bus.host import Host
from bus.keys import load_service_keys
from bus.process import Binding, serve
from bus.shell import Service
from messages.base import Answer, Input, Task
from messages.contracts import Contract, Kind


class ToyTuning(Input):
    colour: str = "red"


class ToyReply(Answer):
    steps: int = 0
    seed: int = 0
    colour: str = ""
    padding: bytes = b""

    def rank(self):
        return (not self.feasible, -self.seed)


class ToyRequest(Task):
    steps: int = 10**9
    offers: bool = True
    then: str = "return"
    padding: int = 0

    def unanswered(self):
        return ToyReply()


@anytime
def work(request, tuning, budget):
    reply = ToyReply(feasible=True, seed=request.seed, colour=tuning.colour, padding=bytes(request.padding))
    for step in range(1, request.steps + 1):
        budget.check("counting")
        reply = reply.model_copy(update={"steps": step})
        if request.offers:
            budget.offer(reply)
        time.sleep(0.002)
    if request.then == "raise":
        raise RuntimeError("planted")
    if request.then == "hang":
        time.sleep(3600)
    if request.then == "die":
        raise SystemExit
    return reply


KINDS = {"toy.search": Kind(ToyRequest, ToyReply, search=True), "toy.short": Kind(ToyRequest, ToyReply)}
TOY = Service(Contract("toy", 0, ToyTuning, KINDS), dict.fromkeys(KINDS, work))

if __name__ == "__main__":
    host = Host()
    keys = load_service_keys(Path(sys.argv[2]), host.files) if len(sys.argv) > 2 else None
    serve(lambda: TOY, Binding(Address.parse(sys.argv[1]), keys), starting_config(TOY.contract, None, host), host)
