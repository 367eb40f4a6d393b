"""Judging a distance rule over one leg, with the extremes found between the samples."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.relative.approaches import CLOSEST, Sampled, extreme_approaches
from astro.relative.neighbours import near_pairs
from messages.maneuver.plan_reply import Approach
from services.maneuver.problem.distance_rules import Rule
from services.maneuver.verification.findings import Fault
from services.maneuver.verification.leg import FlownLeg

# An estimate of the farthest approach searches the few pairs that are widest at a few of the samples.
_ESTIMATE_PAIRS = 3
_ESTIMATE_SAMPLES = 24


class RuleFindings(NamedTuple):
    faults: list[Fault]
    extreme: Approach | None  # the closest approach for a least distance, the farthest for a greatest


def widest_pairs_only(leg: FlownLeg, rule: Rule) -> Rule:
    """A greatest-distance rule with no limit, cut down to the pairs that are likely to be the farthest apart."""
    pairs = np.argwhere(np.triu(np.isfinite(rule.from_s)))
    positions = leg.sampled.states[:, :: max(len(leg.times_s) // _ESTIMATE_SAMPLES, 1), :3]
    widths_m = np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=2).max(axis=1)
    firsts, seconds = pairs[np.argsort(-widths_m)[:_ESTIMATE_PAIRS]].T
    from_s = np.full(rule.from_s.shape, math.inf)
    from_s[firsts, seconds] = rule.from_s[firsts, seconds]
    return Rule(rule.constraint, rule.sense, rule.limit_m, from_s)


def _binding_spans(leg: FlownLeg, rule: Rule, from_s: Floats, others: Sampled) -> tuple[Ints, Floats]:
    """The pairs that the rule binds during the leg, and when. A neighbour search drops those that cannot matter."""
    binding = from_s <= leg.end_s
    spans_s = np.empty((*from_s.shape, 2))
    spans_s[..., 0] = np.where(binding, np.maximum(from_s, leg.start_s), math.inf)
    spans_s[..., 1] = leg.end_s
    capsules = leg.capsules
    if capsules is None:
        return np.argwhere(binding), spans_s[binding]
    other_capsules = capsules.alike(others.states[: len(from_s)]) if rule.to_coast else capsules
    return near_pairs(capsules, other_capsules, spans_s, rule.sense, rule.limit_m)


def _grace_spans(leg: FlownLeg, from_s: Floats) -> tuple[Ints, Floats]:
    """The pairs that started in violation and that the rule does not bind yet, and those spans of the leg."""
    in_grace = np.isfinite(from_s) & (from_s > leg.start_s)
    ends_s = np.minimum(from_s[in_grace], leg.end_s)
    return np.argwhere(in_grace), np.column_stack([np.full(len(ends_s), leg.start_s), ends_s])


def judge_distances(leg: FlownLeg, rule: Rule, names: list[str], unscattered: Sampled | None) -> RuleFindings:
    """Find a rule's faults and its extreme approach in a leg. A rule that is `to_coast` needs `unscattered`."""
    if rule.to_coast:
        assert unscattered is not None
        others = unscattered
        from_s = rule.from_s
    else:
        others = leg.sampled
        from_s = np.where(np.tri(len(rule.from_s), dtype=bool), math.inf, rule.from_s)  # each pair once
    if not np.isfinite(from_s).any():
        return RuleFindings([], None)

    pairs, spans_s = _binding_spans(leg, rule, from_s, others)
    binding_count = len(pairs)
    if rule.constraint != "scatter":  # a scatter asks nothing before its time
        grace_pairs, grace_spans_s = _grace_spans(leg, from_s)
        pairs = np.vstack([pairs, grace_pairs])
        spans_s = np.vstack([spans_s, grace_spans_s])
    if not len(pairs):
        return RuleFindings([], None)

    pairs = np.ascontiguousarray(pairs)
    found = extreme_approaches(leg.times_s, leg.sampled, others, pairs, spans_s, rule.sense, rule.limit_m)
    times_s, distances_m = found.T
    faults = []
    for row in np.flatnonzero(rule.sense * distances_m < rule.sense * rule.limit_m).tolist():
        modules = tuple(pairs[row].tolist())
        inherited = row >= binding_count
        faults.append(
            Fault(rule.constraint, modules, times_s[row], distances_m[row], rule.limit_m, "m", rule, inherited)
        )
    row = int(distances_m.argmin() if rule.sense == CLOSEST else distances_m.argmax())
    pair_names = [names[index] for index in pairs[row]]
    return RuleFindings(faults, Approach(modules=pair_names, time_s=times_s[row], distance_m=distances_m[row]))
