"""The handler of `navigation.decide`."""

from bus.budget import Budget, anytime
from messages.base import FieldError
from messages.navigation.decide import DecideReply, DecideRequest
from messages.navigation.tuning import NavigationTuning
from messages.to_astro.assumptions import with_assumptions
from messages.to_astro.models import make_propagator
from messages.to_astro.states import Resolver
from services.navigation.decide.benchmark_reply import decide_benchmark
from services.navigation.decide.linear_problem import circular_problem, flight_problem
from services.navigation.decide.search import best_schedule


@anytime
def decide(request: DecideRequest, tuning: NavigationTuning, budget: Budget) -> DecideReply:
    if request.model == "benchmark":
        return decide_benchmark(request, tuning.pomcpow, budget)
    if request.model == "linear":
        return best_schedule(request, circular_problem(request), budget)
    request = with_assumptions(request, request.dynamics, budget)
    resolver = Resolver(make_propagator(str(request.epoch), request.dynamics, tuning.propagator), budget)
    try:
        return best_schedule(request, flight_problem(request, resolver), budget)
    except FieldError as error:  # the resolver names the module as the first of a list
        raise FieldError(error.field.replace("modules[0]", "module"), error.cause) from None
