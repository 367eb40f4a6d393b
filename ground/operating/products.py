"""The files that go to a screening centre and to the satellites."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from astro.time_frames.frames import rtn_axes
from ground.files.ccsds.writing import opm_lines
from ground.files.documents import file_names
from ground.files.status import Status, status_comments
from ground.operating.ephemerides import ephemeris_of
from ground.operating.screening import Screening, changed_modules
from ground.products.ephemerides import ephemeris_oem_lines
from ground.products.maneuver import burns_csv, opm_maneuvers
from messages.executive.step import LedgerBurn, StepReply
from messages.maneuver.plan_reply import Burn
from messages.to_astro.models import HeldBurn
from services.executive.monitor.prediction import Prediction


class BurnRow(NamedTuple):
    id: int
    module: str
    burn: Burn


def _in_both_frames(prediction: Prediction, name: str, burn: HeldBurn, start_s: float, *, committed: bool) -> Burn:
    axes = rtn_axes(prediction.state(name, max(start_s + burn.duration_s / 2, 0.0)))
    local_mps = np.array(burn.held_mps) if burn.frame == "rtn" else axes @ burn.held_mps
    return Burn(
        start_s=start_s,
        duration_s=burn.duration_s,
        dv_mps=(local_mps @ axes).tolist() if burn.frame == "rtn" else burn.held_mps,
        dv_rtn_mps=local_mps.tolist(),
        frame=burn.frame,
        committed=committed,
    )


def _commanded(prediction: Prediction, name: str, burn: LedgerBurn, now_s: float) -> Burn:
    """Convert a ledger burn to a command timed from now, in both frames if its module still has an orbit."""
    start_s = burn.start_s - now_s
    committed = burn.status != "proposed"
    if name in prediction.names:
        return _in_both_frames(prediction, name, burn, start_s, committed=committed)
    fields = burn.model_dump(include={"duration_s", "dv_mps", "dv_rtn_mps", "frame"}, exclude_none=True)
    return Burn(start_s=start_s, committed=committed, **fields)


def burns_ahead(reply: StepReply, proposed: Prediction, now_s: float) -> list[BurnRow]:
    """The burns yet to start if the proposal is approved, as they are to be commanded, timed from the cycle."""
    return [
        BurnRow(burn.id, name, _commanded(proposed, name, burn, now_s))
        for name, burns in reply.burns.items()
        for burn in burns
        if burn.start_s >= now_s and burn.status != "cancelled" and not burn.superseded
    ]


def _module_files(screening: Screening, name: str, span_s: float, scale: float, status: Status) -> Mapping[str, str]:
    """A module's OEM and OPM, by their file endings."""
    prediction = screening.prediction
    now = prediction.propagator.epoch
    craft = screening.cluster.modules[prediction.names.index(name)].craft
    burns = [_in_both_frames(prediction, name, burn, burn.start_s, committed=True) for burn in craft.burns]
    fields = craft.model_dump(include={"cd", "cr"}) | {"mass_kg": craft.flown_mass_kg, "area_m2": craft.flown_area_m2}
    comments = status_comments(status)
    comments.append(f"Each delta-v is what the engine should deliver, {scale:.4f} of what burns.csv commands.")
    state = prediction.state(name, 0.0).tolist()
    opm = opm_lines(name, now, state, fields, opm_maneuvers(craft, burns, now), comments, now)
    ephemeris = ephemeris_of(prediction, name, span_s, covariances=True)
    oem = ephemeris_oem_lines(replace(ephemeris, status=status), now)
    return {"oem": "\n".join(oem) + "\n", "opm": "\n".join(opm) + "\n"}


def product_files(
    reply: StepReply, committed: Screening, proposed: Screening, rows: Sequence[BurnRow], span_s: float
) -> dict[str, str]:
    statuses = [Status.COMMITTED if row.burn.committed else Status.PROPOSED for row in rows]
    burns = [(row.module, row.burn) for row in rows]
    files = {"burns.csv": burns_csv(committed.cluster.epoch, burns, statuses, id=[row.id for row in rows])}
    for stem, module in zip(file_names([module.name for module in reply.modules]), reply.modules, strict=True):
        if module.name not in committed.prediction.names:
            continue
        versions = [("", committed, Status.COMMITTED)]
        if module.name in changed_modules(reply):
            versions.append(("proposed/", proposed, Status.PROPOSED))
        for subfolder, screening, status in versions:
            for ending, text in _module_files(screening, module.name, span_s, module.engine_scale, status).items():
                files[f"{subfolder}{stem}.{ending}"] = text
    return files
