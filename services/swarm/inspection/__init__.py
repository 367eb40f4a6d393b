"""Inspection of a passive object: three planners, a shield, and the flight that confirms a plan.

A planner (`annealing`, `roadmap` or `learned`) proposes routes, and `handler` has `verification` fly each one. A route
holds, for each inspector, rows of a tick and an RTN position. A tick is a step of the orbit's table, usually 5 s.
"""
