"""Runs an inspection method on numbered cases, and has each plan scored independently."""

from collections.abc import Iterable

import numpy as np

from bus.budget import Budget
from messages.codec import Body
from messages.errors import validate
from messages.swarm.inspection import InspectReply, InspectRequest
from messages.swarm.tuning import SwarmTuning
from messages.swarm.weights import Weights
from services.swarm.inspection.handler import inspect
from sim.learning.inspection_cases import case_request
from sim.learning.inspection_score import score

METHODS = ("anneal", "roadmap", "policy")


def planned(request: Body) -> InspectReply:
    checked = validate(InspectRequest, request)
    return inspect(checked, SwarmTuning(), Budget(checked.time_limit_s))


def scored(request: Body, reply: InspectReply) -> Body:
    burns = [[burn.model_dump() for burn in inspector.burns] for inspector in reply.inspectors]
    return score(request, burns or [[]] * len(request["inspectors"]), reply.duration_s) | {"plan_s": reply.elapsed_s}


def _mean(scores: list[Body], name: str) -> float | None:
    return float(np.mean([result[name] for result in scores])) if scores else None


def evaluate(method: str | Weights, fuel_weight: float, cases: Iterable[int], time_limit_s: float) -> Body:
    """Run a method on these cases, and summarise its scores. Fuel, time and cost are means over the successes."""
    fields: Body = {"method": method, "fuel_weight": fuel_weight, "time_limit_s": time_limit_s}
    if isinstance(method, Weights):
        fields |= {"method": "policy", "weights": method.model_dump()}
    planned(case_request(2) | fields | {"effort": 0.01, "time_limit_s": 600})  # loads the kernels off the clock
    requests = (case_request(number) | fields for number in cases)
    scores = [scored(request, planned(request)) for request in requests]
    successes = [result for result in scores if result["success"]]
    dv_mps = _mean(successes, "dv_mps")
    orbits = _mean(successes, "orbits")
    return {
        "cases": len(scores),
        "successes": len(successes),
        "entries": sum(result["margin_m"] < 0 for result in scores),
        "dv_mps": dv_mps,
        "orbits": orbits,
        "cost": None if dv_mps is None or orbits is None else fuel_weight * dv_mps + (1 - fuel_weight) * orbits,
        "least_margin_m": min(result["margin_m"] for result in scores),
        "plan_s": _mean(scores, "plan_s"),
    }
