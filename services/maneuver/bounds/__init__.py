"""Lower bounds on Δv, and whether an engine can do its job at all. It may import `transfer` and below."""
