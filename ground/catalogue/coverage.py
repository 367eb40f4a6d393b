"""How much of a span some tracks cover."""

from collections.abc import Iterable

from astro.catalogue.tracks import Track

_NEGLIGIBLE_S = 1.0


def missing_s(tracks: Iterable[Track], span_s: float) -> float:
    """The time from 0 to `span_s` in which none of them has a path. They may overlap."""
    reached_s = 0.0
    missed_s = 0.0
    for first_s, last_s in sorted(track.span_s for track in tracks):
        missed_s += max(first_s - reached_s, 0.0)
        reached_s = max(reached_s, last_s)
    missed_s += max(span_s - reached_s, 0.0)
    return missed_s if missed_s > _NEGLIGIBLE_S else 0.0
