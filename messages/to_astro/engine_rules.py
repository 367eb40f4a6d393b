"""Checks burns on a flown path against an engine's operating rules. The verifier and truth both use it."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.forces.shadow import sun_clearances_rad
from astro.propagation.spacecraft import DURATION, DV, FRAME, GCRF, START, burn_ends, burn_sizes
from astro.time_frames.frames import rtn_axes
from astro.time_frames.time import Epoch
from messages.propulsion import Propulsion, Span

# The RTN axes along which an engine may push.
ALLOWED_AXES = {"any": (1.0, 1.0, 1.0), "no_radial": (0.0, 1.0, 1.0), "along_track": (0.0, 1.0, 0.0)}
AIM_TOLERANCE_DEG = 0.1
_SHADOW_CHECKS_PER_ORBIT = 360
_MOST_SHADOW_CHECKS = 2000  # in one burn

PathAt = Callable[[Floats], Floats]  # states at times


class Breach(NamedTuple):
    """The worst case of one broken rule."""

    rule: str
    time_s: float
    value: float
    limit: float
    unit: str


def span_rows(spans: Sequence[Span]) -> Floats:
    return np.array([(span.start_s, span.end_s) for span in spans]).reshape(-1, 2)


def merged_spans(spans: Floats) -> Floats:
    """The same times as rows of start and end that are in order and apart."""
    if not len(spans):
        return spans
    starts, ends = spans[np.argsort(spans[:, 0])].T
    ends = np.maximum.accumulate(ends)
    gaps = starts[1:] > ends[:-1]
    return np.column_stack([starts[np.append(True, gaps)], ends[np.append(gaps, True)]])


def time_within(spans: Floats, first_s: Floats, last_s: Floats) -> Floats:
    """How much of each stretch from first to last lies in spans that are in order and apart."""
    if not len(spans):
        return np.zeros(len(first_s))
    # The time spent in spans up to each of their edges.
    totals = np.repeat(np.append(0.0, np.cumsum(spans[:, 1] - spans[:, 0])), 2)[1:-1]
    return np.asarray(np.interp(last_s, spans.ravel(), totals) - np.interp(first_s, spans.ravel(), totals))


def burn_spans(burns: Floats) -> Floats:
    return np.column_stack([burns[:, START], burn_ends(burns)])


def _no_burn_breaches(burns: Floats, no_burn: Floats) -> Iterator[Breach]:
    spans = merged_spans(no_burn)
    following = np.searchsorted(spans[:, 1], burns[:, START], side="right").clip(0, len(spans) - 1)
    depths_s = np.minimum(burn_ends(burns) - spans[following, 0], spans[following, 1] - burns[:, START])
    if depths_s.max() > 0:
        yield Breach("no_burn", burns[depths_s.argmax(), START], depths_s.max(), 0.0, "s")


def _direction_breaches(burns: Floats, axes: Sequence[float], path_at: PathAt) -> Iterator[Breach]:
    middles_s = burns[:, START] + burns[:, DURATION] / 2
    rotated_mps = (rtn_axes(path_at(middles_s)) @ burns[:, DV, None])[..., 0]
    dv_rtn_mps = np.where(burns[:, [FRAME]] == GCRF, rotated_mps, burns[:, DV])
    forbidden_mps = np.linalg.norm(dv_rtn_mps * (1 - np.array(axes)), axis=1)
    sines = forbidden_mps / burn_sizes(burns).clip(1e-300)
    angles_deg = np.degrees(np.arcsin(sines.clip(0, 1)))
    if angles_deg.max() > AIM_TOLERANCE_DEG:
        yield Breach("directions", burns[angles_deg.argmax(), START], angles_deg.max(), AIM_TOLERANCE_DEG, "deg")


def _duty_breaches(every: Floats, judged: Floats, duty: float, period_s: float) -> Iterator[Breach]:
    """Find breaches of the duty cycle. The busiest orbit starts or ends with a burn, so only those are checked."""
    firsts_s = np.concatenate([every[:, START], burn_ends(every) - period_s])
    shares = time_within(merged_spans(burn_spans(every)), firsts_s, firsts_s + period_s) / period_s
    shares[time_within(merged_spans(burn_spans(judged)), firsts_s, firsts_s + period_s) <= 0] = 0.0
    if shares.max() > duty + 1e-9:
        yield Breach("duty", firsts_s[shares.argmax()], shares.max(), duty, "")


def _shadow_breaches(burns: Floats, epoch: Epoch, path_at: PathAt, period_s: float) -> Iterator[Breach]:
    count = 2 + min(math.ceil(burns[:, DURATION].max() / period_s * _SHADOW_CHECKS_PER_ORBIT), _MOST_SHADOW_CHECKS)
    times_s = (burns[:, [START]] + burns[:, [DURATION]] * np.linspace(0, 1, count)).ravel()
    depths_deg = -np.degrees(sun_clearances_rad(epoch, times_s, path_at(times_s)))
    if depths_deg.max() > 0:
        yield Breach("sunlit", times_s[depths_deg.argmax()], depths_deg.max(), 0.0, "deg")


def breaches(
    limits: Propulsion,
    no_burn: Floats,
    every: Floats,
    judged: NDArray[np.bool_],
    epoch: Epoch,
    path_at: PathAt,
    period_s: float,
) -> Iterator[Breach]:
    """The rules that the `judged` ones among a module's burns break. The others count only towards its duty."""
    burns = every[judged]
    if not len(burns):
        return
    if len(no_burn):
        yield from _no_burn_breaches(burns, no_burn)
    if limits.directions != "any":
        yield from _direction_breaches(burns, ALLOWED_AXES[limits.directions], path_at)
    longest = burns[burns[:, DURATION].argmax()]
    if limits.max_duration_s is not None and longest[DURATION] > limits.max_duration_s:
        yield Breach("max_duration", longest[START], longest[DURATION], limits.max_duration_s, "s")
    if limits.duty < 1:
        yield from _duty_breaches(every, burns, limits.duty, period_s)
    if limits.sunlit_only:
        yield from _shadow_breaches(burns, epoch, path_at, period_s)
