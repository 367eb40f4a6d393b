"""Covariances and collision probability. It may import every other folder of `astro`."""
