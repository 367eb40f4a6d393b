"""A saved reply of `navigate` as the source of a request's states."""

from pathlib import Path

from astro.time_frames.time import Epoch
from ground.files.documents import FileError
from ground.files.orbit import Orbit, choose
from messages.codec import Body
from messages.errors import Refusal, excerpt, validate
from messages.navigation.estimate import EstimateReply, ModuleEstimate


def is_estimate(document: Body) -> bool:
    return document.keys() >= {"output_frame", "modules", "residuals"}


def read_estimate(document: Body, path: Path) -> EstimateReply:
    try:
        return validate(EstimateReply, document)
    except Refusal as refusal:
        raise FileError(f"{path}: {refusal.message}") from None


def estimated_module(reply: EstimateReply, path: Path, wanted: str | None) -> ModuleEstimate:
    modules = {module.name: module for module in reply.modules}
    candidates = [Orbit(name=name, frame="") for name in modules]
    return modules[choose(candidates, wanted, None, path, "modules").name]


def estimated_state(reply: EstimateReply, module: ModuleEstimate, path: Path, epoch: Epoch | None) -> Body:
    """The state nearest to `epoch`, with its own time and covariance."""
    if module.contradicted or module.poorly_observed:
        raise FileError(f"{path}: {excerpt(module.name)!r} has no orbit to trust: {module.problem}")
    if not module.states or len(module.states) != len(reply.times_s):
        raise FileError(f"{path}: {excerpt(module.name)!r} has no orbit: {module.problem or 'its states are missing'}")
    try:
        start = Epoch.parse(reply.epoch)
    except ValueError as error:
        raise FileError(f"{path}: epoch: {error}") from None
    wanted_s = max(reply.times_s) if epoch is None else epoch - start
    nearest = min(range(len(reply.times_s)), key=lambda index: abs(reply.times_s[index] - wanted_s))
    fields = module.states[nearest].model_dump(include={"position_m", "velocity_mps", "covariance"})
    return {"cartesian": fields | {"frame": reply.output_frame, "epoch": str(start + reply.times_s[nearest])}}
