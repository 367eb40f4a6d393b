"""The swarm service's algorithm settings, which `service.config` reads and updates."""

from messages.base import Input
from messages.maneuver.tuning import PropagatorTuning


class SwarmTuning(Input):
    propagator: PropagatorTuning = PropagatorTuning()
