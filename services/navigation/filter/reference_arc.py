"""The orbits about which the time update is linearised, flown over one or more steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from astro.arrays import Floats
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import Spacecraft
from astro.propagation.trajectory import Trajectories
from services.navigation.filter.step_transition import NODES_PER_STEP

# How far an estimate may lie from the arc, on each axis. The transition omits the harmonics beyond J2, whose gradient
# in low orbit is about 1e-10 s⁻², so this costs 1e-9 m/s²: a tenth of the default noise of each module's acceleration.
_LARGEST_DEVIATION = np.repeat([10.0, 0.02], 3)
_NODE_SHARES = np.arange(NODES_PER_STEP) / NODES_PER_STEP


@dataclass(frozen=True, eq=False)
class ReferenceArc:
    modules: tuple[str, ...]
    edges_s: list[float]  # of the steps
    paths: Trajectories
    orbits: Floats  # [module, node, 6]
    densities: Floats  # [module, node]

    def step_from(self, modules: tuple[str, ...], time_s: float, orbits: Floats) -> int | None:
        """The step that starts at this time, if there is one and these orbits are near enough to the arc."""
        if modules != self.modules or time_s not in self.edges_s[:-1]:
            return None
        step = self.edges_s.index(time_s)
        is_near = (np.abs(orbits - self.orbits[:, NODES_PER_STEP * step]) < _LARGEST_DEVIATION).all()
        return step if is_near else None

    def nodes(self, first_step: int, steps: int) -> tuple[Floats, Floats]:
        """The orbits and densities over these steps."""
        nodes = slice(NODES_PER_STEP * first_step, NODES_PER_STEP * (first_step + steps) + 1)
        return self.orbits[:, nodes].copy(), self.densities[:, nodes].copy()


def fly_arc(
    propagator: Propagator, air: Propagator, modules: tuple[str, ...], orbits: Floats, fleet: Sequence[Spacecraft],
    edges_s: list[float],
) -> ReferenceArc:  # fmt: skip
    """Propagate the orbits through the steps, and sample them and the density of `air` at each node."""
    paths = propagator.fly(orbits, fleet, edges_s[0], edges_s[-1])
    edges = np.array(edges_s)[:, None]
    nodes_s = np.append(edges[:-1] + (edges[1:] - edges[:-1]) * _NODE_SHARES, edges_s[-1])
    sampled = paths.sample(nodes_s)
    return ReferenceArc(modules, edges_s, paths, sampled, air.density(nodes_s, sampled))
