"""A file for each mode, which says what that mode wants. `rule` takes the wants to planning, safety first."""
