"""A large cluster as several filters, since the cost of one grows with the cube of its modules.

Modules that measure each other go together, and then those that are listed together. A measurement between two
neighbourhoods is left out, which loses its information but keeps every covariance consistent.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from astro.time_frames.time import Epoch
from messages.limits import MAX_JOINT_MODULES
from messages.navigation.estimate import FILTER_FORMAT, EstimateRequest, Filter, JointFilter, Neighbourhood
from services.navigation.filter.storage.stored_state import until_s

_DEFAULT_SIZE = 20


class Group(NamedTuple):
    names: list[str]
    stored: JointFilter | None


def stored_groups(stored: Filter | None) -> list[Group]:
    if stored is None:
        return []
    if not stored.neighbourhoods:
        return [Group(stored.modules, stored)]
    return [Group(neighbourhood.members, neighbourhood) for neighbourhood in stored.neighbourhoods]


def _pairs_to_join(request: EstimateRequest, size: int) -> Iterator[tuple[str, str, int]]:
    """Pairs that should share a filter, the most needed first, each with the largest group that it may make."""
    linked = [(batch.module, batch.other) for batch in request.measurements if batch.other]
    measured_directly = {batch.module for batch in request.measurements if not batch.other}
    for first, second in linked:
        # A module with no measurement of its own position has an orbit only through its neighbours.
        if first not in measured_directly or second not in measured_directly:
            yield first, second, MAX_JOINT_MODULES
    for name, members in request.centres.items():
        for member in members:
            yield name, member, MAX_JOINT_MODULES
    for first, second in linked:
        yield first, second, size
    for first, second in pairwise(module.name for module in request.modules):
        yield first, second, size


def groups_of(request: EstimateRequest) -> list[Group]:
    """Split the modules into neighbourhoods.

    A module stays in the filter that holds it, so stored filters never merge.
    """
    names = [module.name for module in request.modules]
    size = request.neighbourhood_size
    is_split = request.filter is not None and bool(request.filter.neighbourhoods)
    if len(names) <= (size or MAX_JOINT_MODULES) and not is_split:
        return [Group(names, request.filter)]
    group_of = {name: Group([name], None) for name in names}
    for stored in stored_groups(request.filter):
        group = Group([name for name in stored.names if name in group_of], stored.stored)
        group_of |= dict.fromkeys(group.names, group)
    for first_name, second_name, largest in _pairs_to_join(request, size or _DEFAULT_SIZE):
        first = group_of[first_name]
        second = group_of[second_name]
        if first is second or (first.stored and second.stored) or len(first.names) + len(second.names) > largest:
            continue
        merged = Group(first.names + second.names, first.stored or second.stored)
        group_of |= dict.fromkeys(merged.names, merged)
    distinct = {group.names[0]: group for group in group_of.values()}
    return list(distinct.values())


def _fields(stored: JointFilter) -> dict[str, Any]:
    return {name: getattr(stored, name) for name in JointFilter.model_fields}


def whole_filter(groups: Sequence[Group], epoch: str) -> Filter:
    filters = [(group.names, group.stored) for group in groups if group.stored is not None]
    if len(groups) == 1:
        ((_, only),) = filters
        return Filter(**_fields(only))
    latest_s = [until_s(stored, Epoch.parse(epoch)) for _, stored in filters if stored.until_s is not None]
    return Filter(
        epoch=epoch,
        until_s=max(latest_s, default=None),
        modules=[name for _, stored in filters for name in stored.modules],
        data="",
        recent="",
        version=FILTER_FORMAT,
        neighbourhoods=[Neighbourhood(**_fields(stored), members=names) for names, stored in filters],
    )
