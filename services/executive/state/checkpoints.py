"""The part of the state that follows from measurements, so that they can be filtered again from an earlier time."""

from messages.base import Output
from messages.navigation.estimate import Filter
from services.executive.state.burn_ledger import BurnLedger
from services.executive.state.records import LONG_AGO_S, STATE_FORMAT, AirEstimate, Measurements, State, Tracking


class Checkpoint(Output):
    version: int = STATE_FORMAT
    filter: Filter | None = None
    filtered_s: float = LONG_AGO_S
    air: AirEstimate = AirEstimate()
    modules: dict[str, Tracking] = {}


def checkpoint_of(state: State) -> Checkpoint:
    modules = {name: record.tracking for name, record in state.modules.items()}
    return Checkpoint(filter=state.filter, filtered_s=state.filtered_s, air=state.air, modules=modules)


def rewind(state: State, time_s: float, checkpoint: Checkpoint) -> None:
    """Restore the state's estimates to a checkpoint at `time_s`.

    A module that the checkpoint lacks keeps its drag calibration, which took days to estimate.
    """
    state.navigated_s = time_s
    state.filter = checkpoint.filter
    state.filtered_s = checkpoint.filtered_s
    state.air = checkpoint.air
    state.waiting = Measurements()
    state.alert_until_s = 0.0
    for name, record in state.modules.items():
        record.tracking = checkpoint.modules.get(name) or Tracking(drag_ratio=record.tracking.drag_ratio)
        arc = record.tracking.arc
        since_s = time_s if arc is None else arc.start_s
        BurnLedger(state, name).rewind(since_s)
        record.engine.samples = [sample for sample in record.engine.samples if sample.time_s <= since_s]
