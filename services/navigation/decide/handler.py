"""The handler of `navigation.decide`."""

from bus.budget import Budget, anytime
from messages.base import FieldError
from messages.navigation.decide import DecideReply, DecideRequest
from messages.navigation.tuning import NavigationTuning
from messages.to_astro.assumptions import with_assumptions
from messages.to_astro.models import make_propagator
from messages.to_astro.states import Resolver
from services.navigation.decide.choosing import choose
from services.navigation.decide.published import decide_benchmark
from services.navigation.decide.situation import circular, orbital


@anytime
def decide(request: DecideRequest, tuning: NavigationTuning, budget: Budget) -> DecideReply:
    if request.model == "benchmark":
        return decide_benchmark(request, tuning.pomcpow, budget)
    if request.model == "linear":
        return choose(request, circular(request), budget)
    request = with_assumptions(request, request.dynamics, budget)
    resolver = Resolver(make_propagator(str(request.epoch), request.dynamics, tuning.propagator), budget)
    try:
        return choose(request, orbital(request, resolver), budget)
    except FieldError as error:  # the resolver speaks of a cluster
        raise FieldError(error.field.replace("modules[0]", "module"), error.cause) from None
