"""Relative motion: mean and relative orbit elements, and close approaches. It may import `propagation` and below."""
