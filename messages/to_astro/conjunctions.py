"""A conjunction in numbers, and which module it is about."""

from collections.abc import Sequence

import numpy as np

from astro.arrays import Floats
from messages.base import FieldError
from messages.dynamics import Dynamics
from messages.errors import excerpt
from messages.maneuver.plan import Conjunction
from messages.maneuver.tuning import PropagatorTuning
from messages.to_astro.covariances import cluster_factor
from messages.to_astro.models import make_propagator
from messages.to_astro.states import Resolver, TimeLimit

_FARTHEST_M = 100e3  # between a module and the object that stands for it
_CLEARLY_NEARER = 3.0


def encounter_of(given: Conjunction, field: str, budget: TimeLimit) -> tuple[Floats, Floats, Resolver]:
    """The two GCRF states, a factor of their covariance, and the two-body resolver at the time of the approach."""
    own = Resolver(make_propagator(given.epoch, Dynamics(degree=0), PropagatorTuning()), budget)
    try:
        start = own.cluster(given.objects, None)
        return start.states, cluster_factor(given.objects, start.states, start.fleet, own), own
    except FieldError as error:
        raise FieldError(f"{field}.{error.field.replace('modules', 'objects', 1)}", error.cause) from None


def threatened(
    names: Sequence[str], given: Conjunction, coasting: Floats, states: Floats, field: str
) -> tuple[int, int]:
    """The module that is threatened, and which of the two objects it is: by name, or else by where it will be."""
    theirs = [own.name.casefold() for own in given.objects]
    offsets = coasting[:, None] - states
    # Velocity tells the two objects apart, whose positions are all but the same.
    apart_m = np.hypot(*(np.linalg.norm(offsets[..., k : k + 3], axis=2) * scale for k, scale in ((0, 1), (3, 1e3))))
    wanted = [index for index, name in enumerate(names) if given.module in (None, name)]
    named = [(index, side) for side in (0, 1) for index in wanted if names[index].casefold() == theirs[side]]
    nearest = sorted(((index, int(apart_m[index].argmin())) for index in wanted), key=lambda pair: apart_m[pair])
    best = (named or nearest)[0]
    if apart_m[best] > _FARTHEST_M:
        cause = f"{names[best[0]]} would be {apart_m[best] / 1000:,.0f} km from {given.objects[best[1]].name} then"
        raise FieldError(field, f"is about no module of this request: {cause}")
    if not named and len(nearest) > 1 and apart_m[nearest[1]] <= _CLEARLY_NEARER * apart_m[best]:
        either = " or ".join(repr(excerpt(names[index])) for index, _ in nearest[:2])
        raise FieldError(f"{field}.module", f"it could be about {either}; name the module (`--module` on the console)")
    return best
