"""The navigation service's algorithm settings, which `service.config` reads and updates."""

from pydantic import Field

from messages.base import Input
from messages.maneuver.tuning import PropagatorTuning


class FilterTuning(Input):
    """The noise of the gravity field is not here: it follows from the degrees that the force model leaves out."""

    gate: float = Field(4.5, ge=2, le=100)
    """A measurement this many sigma from what all others predict is an outlier."""
    density_share: float = Field(0.3, ge=0, le=10)
    """The error of the air's density, as a share of it."""
    gust_share: float = Field(0.1, ge=0, le=10)
    """With NRLMSISE-00, the further error from storms and winds, which changes within an orbit, as a share of drag."""
    light_share: float = Field(0.1, ge=0, le=10)
    """The error of radiation pressure, as a share of it."""
    own_share: float = Field(0.2, gt=0, le=1)
    """The share of those errors that a module does not have in common with the others."""
    acceleration_mps2: float = Field(1e-8, gt=0, le=1)
    """Each module's own unmodelled acceleration, on each axis."""
    ionosphere_m: float = Field(3.0, gt=0, le=1000)
    """The vertical delay above a single-frequency receiver."""


class TreeSearchTuning(Input):
    iterations: int = Field(4000, ge=10, le=1_000_000)
    """Simulations for one decision."""
    exploration: float = Field(25.0, ge=0, le=1e6)
    particles: int = Field(200, ge=1, le=100_000)


class NavigationTuning(Input):
    propagator: PropagatorTuning = PropagatorTuning()
    filter: FilterTuning = FilterTuning()
    pomcpow: TreeSearchTuning = TreeSearchTuning()
