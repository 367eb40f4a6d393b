"""A large cluster as several filters, since the cost of one grows with the cube of its modules.

Modules that measure each other go together, and then those that are listed together. A measurement between two
neighbourhoods is left out, which loses its information but keeps every covariance honest.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from astro.time_frames.time import Epoch
from messages.limits import MAX_JOINT_MODULES
from messages.navigation.estimate import FILTER_FORMAT, EstimateRequest, Filter, JointFilter, Neighbourhood
from services.navigation.filter.storage.stored_state import until_s

_USUAL_SIZE = 20


class Group(NamedTuple):
    names: list[str]
    stored: JointFilter | None


def stored_groups(stored: Filter | None) -> list[Group]:
    if stored is None:
        return []
    return [Group(own.members, own) for own in stored.neighbourhoods] or [Group(stored.modules, stored)]


def _ties(request: EstimateRequest, size: int) -> Iterator[tuple[str, str, int]]:
    """Pairs that should share a filter, the most needed first, with the size of group that each may make."""
    linked = [(batch.module, batch.other) for batch in request.measurements if batch.other]
    placed = {batch.module for batch in request.measurements if not batch.other}
    # A module with no measurement of its own position has an orbit only through its neighbours.
    yield from ((one, other, MAX_JOINT_MODULES) for one, other in linked if not placed >= {one, other})
    yield from ((name, own, MAX_JOINT_MODULES) for name, group in request.centres.items() for own in group)
    yield from ((*pair, size) for pair in linked)
    yield from ((one.name, other.name, size) for one, other in pairwise(request.modules))


def groups_of(request: EstimateRequest) -> list[Group]:
    """A module stays in the filter that holds it, so two stored filters never merge."""
    names, stored = [module.name for module in request.modules], request.filter
    size = request.neighbourhood_size
    if len(names) <= (size or MAX_JOINT_MODULES) and not (stored and stored.neighbourhoods):
        return [Group(names, stored)]
    group_of = {name: Group([name], None) for name in names}
    for held in stored_groups(stored):
        group = Group([name for name in held.names if name in group_of], held.stored)
        group_of |= dict.fromkeys(group.names, group)
    for one, other, most in _ties(request, size or _USUAL_SIZE):
        ours, theirs = group_of[one], group_of[other]
        if ours is not theirs and not (ours.stored and theirs.stored) and len(ours.names) + len(theirs.names) <= most:
            merged = Group(ours.names + theirs.names, ours.stored or theirs.stored)
            group_of |= dict.fromkeys(merged.names, merged)
    return list({group.names[0]: group for group in group_of.values()}.values())


def whole_filter(groups: Sequence[Group], epoch: str) -> Filter:
    held = [(names, stored) for names, stored in groups if stored is not None]
    fields = [{name: getattr(stored, name) for name in JointFilter.model_fields} for _, stored in held]
    if len(groups) == 1:
        return Filter(**fields[0])
    latest_s = [until_s(stored, Epoch.parse(epoch)) for _, stored in held if stored.until_s is not None]
    return Filter(
        epoch=epoch,
        until_s=max(latest_s, default=None),
        modules=[name for _, stored in held for name in stored.modules],
        data="",
        recent="",
        version=FILTER_FORMAT,
        neighbourhoods=[Neighbourhood(**own, members=names) for own, (names, _) in zip(fields, held, strict=True)],
    )
