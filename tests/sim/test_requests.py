"""Truth writes its requests without the models, so these tests hold them to the models."""

import msgpack
import pytest

from messages.executive.step import StepRequest
from sim.flight import Flight
from sim.scenario import draw_scenario
from tests.flying import scenario


class Silent:
    """A harness whose executive commands nothing."""

    call_limit_s = 60
    records = False

    def __init__(self):
        self.requests = []

    def record(self, message):
        pass

    def step(self, body):
        self.requests.append(body)
        return {"feasible": True}


@pytest.mark.parametrize("perfect", [False, True])
@pytest.mark.parametrize("name", ["ingress", "pointing", "inspection", "triangulation"])
def test_each_request_is_what_its_model_would_write(name, perfect):
    harness = Silent()
    list(Flight(draw_scenario(scenario(name, stop_s=720, perfect=perfect))).steps(harness))
    assert all(request["measurements"] and request["reports"] for request in harness.requests)
    for request in harness.requests:
        written = StepRequest.model_validate(request).model_dump(exclude_unset=True)
        assert written.keys() == request.keys()
        for field, value in request.items():
            assert msgpack.packb(value, strict_types=True) == msgpack.packb(written[field]), field
