"""The summary of a proposed plan that a person approves, and whether its cost needs confirming."""

import math
import statistics
from collections.abc import Sequence
from itertools import chain

from astro.time_frames.time import Epoch
from ground.operating.cluster import Cluster
from ground.operating.records import Proposal
from ground.operating.screening import changed_modules
from messages.executive.step import StepReply

# A module's Δv is costly if it exceeds both of the first two, or else the third.
_ALWAYS_USUAL_MPS = 2.0
_TIMES_USUAL = 5.0  # times the median of the approved plans
_SHARE_OF_WHAT_IS_LEFT = 0.1


def _why_costly(name: str, dv_mps: float, left_mps: float, approved_mps: Sequence[float]) -> str | None:
    if dv_mps > _SHARE_OF_WHAT_IS_LEFT * left_mps:
        return f"{name} would spend {dv_mps:.3f} m/s, over a tenth of the {max(left_mps, 0):.3f} m/s that it has left"
    if dv_mps > max(_ALWAYS_USUAL_MPS, _TIMES_USUAL * statistics.median(approved_mps or [0.0])):
        return f"{name} would spend {dv_mps:.3f} m/s, much more than usual"
    return None


def proposal_in(reply: StepReply, cluster: Cluster, epoch: Epoch, approved_mps: Sequence[float]) -> Proposal | None:
    names = changed_modules(reply)
    if not names:
        return None
    new = {name: [burn for burn in reply.burns[name] if burn.status == "proposed"] for name in names}
    dropped = [burn for name in names for burn in reply.burns[name] if burn.superseded]
    spent_mps = {name: sum(math.hypot(*burn.held_mps) for burn in burns) for name, burns in new.items()}
    left_mps = {
        module.name: (module.dv_limit_mps or math.inf) - status.spent_mps
        for module, status in zip(cluster.modules, reply.modules, strict=True)
    }
    reasons = (_why_costly(name, spent_mps[name], left_mps[name], approved_mps) for name in names if spent_mps[name])
    first_change_s = min(burn.start_s for burn in chain(dropped, *new.values()))
    return Proposal(
        modules=names,
        burns=sum(map(len, new.values())),
        dv_mps=sum(spent_mps.values()),
        cancelled=[burn.id for burn in dropped],
        approve_by=str(epoch + math.floor(first_change_s)),
        most_mps=max(spent_mps.values()),
        costly=next(filter(None, reasons), None),
    )
