"""Guidance, with a file for each mode that finds its triggers. `priorities` has them planned, safety first."""
