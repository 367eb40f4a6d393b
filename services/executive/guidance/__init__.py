"""A file for each mode, which finds what triggers a plan in it. `priorities` takes those to planning, safety first."""
