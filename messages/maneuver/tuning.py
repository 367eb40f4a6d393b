"""The maneuver service's algorithm settings, which `service.config` reads and updates."""

from pydantic import Field

from messages.base import Input
from messages.dynamics import Degree, Integrator, StepSize


class PropagatorTuning(Input):
    """Used where a request's `dynamics` is silent."""

    degree: Degree = 20
    """Of `preset: gravity_only`, as is the order. The other presets have their own."""
    order: Degree = 20
    """Never above the degree in use."""
    integrator: Integrator = "gauss_jackson"
    step_s: StepSize | None = None


class ConvexTuning(Input):
    gap: float = Field(0.01, ge=0, le=1)
    """Stop when Δv is within this share of the lower bound."""
    rounds: int = Field(12, ge=0, le=10_000)
    """Most passes over the modules to lower Δv, once distances hold."""
    patience: int = Field(3, ge=1, le=10_000)
    """Stop after this many such passes in a row gain nothing."""


class AnnealTuning(Input):
    time_steps_per_orbit: int = Field(24, ge=2, le=1000)
    """The grid of earliest and latest burn times."""
    move_share: float = Field(0.25, gt=0, le=1)
    """The largest move, as a share of an element's grid."""
    start_temperature: float = Field(0.02, gt=0, le=1000)
    """kT at the start, in units of energy. It is divided by the number of planned modules."""
    cooling: float = Field(0.75, gt=0, lt=1)
    """The factor by which the temperature falls."""
    steps_per_temperature: int = Field(20, ge=1, le=100_000)
    """For each planned module, as are the next two."""
    acceptances_per_temperature: int = Field(10, ge=1, le=100_000)
    max_steps: int = Field(400, ge=1, le=10_000_000)
    max_exhausted_temperatures: int = Field(4, ge=1, le=10_000)
    """Stop after this many temperatures in a row run out of steps with no better state, if the best is feasible."""


class SearchTuning(Input):
    convex: ConvexTuning = ConvexTuning()
    anneal: AnnealTuning = AnnealTuning()


class ManeuverTuning(Input):
    """A request that mixes maneuver types stops and cools by the most demanding of their settings."""

    propagator: PropagatorTuning = PropagatorTuning()
    checks_per_orbit: int = Field(96, ge=32, le=2000)
    """Samples of the distance constraints, which are also the candidate burn times. Eccentric orbits get more."""
    distance_margin: float = Field(0.01, ge=0, le=1)
    """The share by which the search clears `min_distance_m`, so that the flown plan still does."""
    station_keep: SearchTuning = SearchTuning()
    ingress: SearchTuning = SearchTuning()
    egress: SearchTuning = SearchTuning()
    reconfigure: SearchTuning = SearchTuning()
    regather: SearchTuning = SearchTuning()
    scatter: SearchTuning = SearchTuning(
        convex=ConvexTuning(rounds=4, patience=1),
        anneal=AnnealTuning(steps_per_temperature=80, acceptances_per_temperature=40, max_steps=2000),
    )
