"""Lower bounds on Δv, and whether an engine can do its job at all.

The bounds come from duality. A *costate* λ weights the six effects (see `linear`). The *primer* at a time is the
gradient of λ · effect with respect to a burn then. It may import `transfer` and below.
"""
