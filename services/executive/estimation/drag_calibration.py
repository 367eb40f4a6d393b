"""Splits the drag factors that the filter estimates into the atmosphere's density and each module's drag area."""

import math
from collections.abc import Collection

from astro.constants import DAY
from messages.dynamics import MAX_DRAG_SCALE
from messages.navigation.estimate import EstimateReply
from services.executive.context import StepContext

_RATIO_BOUNDS = (0.3, 3.0)  # of a module's calibrated `cd` to its declared one
_FACTOR_BOUNDS = (0.2, 5.0)  # of a drag factor from the filter
_RATIO_TIME_CONSTANT_S = 2 * DAY
_MEAN_RATIO_TIME_CONSTANT_S = 7 * DAY  # an area hardly changes, and a plan of weeks magnifies its estimate's noise
_DENSITY_TIME_CONSTANT_S = 3 * DAY  # the filter follows each storm, but a plan of weeks needs the mean


def _clipped(value: float, bounds: tuple[float, float]) -> float:
    low, high = bounds
    return min(max(value, low), high)


def _averaging_gain(context: StepContext, span_s: float, time_constant_s: float) -> float:
    """The weight of a new value in a fading mean, which is a plain mean while the flight is younger than its memory."""
    averaging_s = _clipped(context.now_s - context.state.reference.started_s, (1.0, time_constant_s))
    return min(span_s / averaging_s, 1.0)


def calibrate_drag(context: StepContext, reply: EstimateReply, measured: Collection[str]) -> None:
    """Update the density estimate and each module's drag ratio from the filter's drag factors.

    All modules fly in the same air, so the factors' geometric mean is put down to density, and the rest to each
    module's area.
    """
    state = context.state
    drag = context.mission.dynamics.drag
    factors = {
        module.name: _clipped(module.drag_factor, _FACTOR_BOUNDS)
        for module in reply.modules
        if module.drag_factor is not None and module.name in measured
    }
    if drag is None or not factors:
        return
    span_s = max(context.now_s - state.navigated_s, 0.0)
    common_factor = math.exp(sum(map(math.log, factors.values())) / len(factors))
    gain = -math.expm1(-min(span_s, DAY) / _RATIO_TIME_CONSTANT_S)
    mean_gain = _averaging_gain(context, span_s, _MEAN_RATIO_TIME_CONSTANT_S)
    for name, factor in factors.items():
        tracking = state.modules[name].tracking
        relative_factor = factor / common_factor
        mean_ratio = tracking.mean_drag_ratio or tracking.drag_ratio
        tracking.mean_drag_ratio = mean_ratio + mean_gain * (tracking.drag_ratio * relative_factor - mean_ratio)
        tracking.drag_ratio = _clipped(tracking.drag_ratio * relative_factor**gain, _RATIO_BOUNDS)
        tracking.drag_excess = relative_factor ** (1 - gain)
    density_gain = _averaging_gain(context, span_s, _DENSITY_TIME_CONSTANT_S)
    state.air.mean_factor += density_gain * (common_factor - state.air.mean_factor)
    state.air.scale = min(drag.scale * common_factor, MAX_DRAG_SCALE) if reply.drag_scale is None else reply.drag_scale
