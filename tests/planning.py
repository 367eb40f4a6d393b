"""The maneuver handlers, called as a notebook would call them."""

from bus.budget import Budget
from messages.errors import validate
from messages.maneuver.design import DesignRequest
from messages.maneuver.plan import PlanRequest
from messages.maneuver.propagate import PropagateRequest
from messages.maneuver.tuning import ManeuverTuning
from services.maneuver.design import design
from services.maneuver.plan import plan
from services.maneuver.propagate import propagate
from services.maneuver.search.preparation import prepare

# Searches end by effort long before this, so that no test depends on the machine's speed.
PATIENCE_S = 600


def planned(request, **tuning):
    return plan(validate(PlanRequest, request), validate(ManeuverTuning, tuning), Budget(PATIENCE_S))


def prepared(request):
    """The request's problem, and the strategy that would plan it."""
    return prepare(validate(PlanRequest, request), ManeuverTuning(), Budget(PATIENCE_S))


def propagated(request):
    return propagate(validate(PropagateRequest, request), ManeuverTuning(), Budget(PATIENCE_S))


def designed(request):
    return design(validate(DesignRequest, request), ManeuverTuning(), Budget(PATIENCE_S))


def mean_dv(reply):
    return reply.total_dv_mps / sum(module.target is not None for module in reply.modules)
