"""Inspection of a passive object: three planners, a shield, and the flight that confirms a plan.

A planner (`annealing`, `roadmap` or `learned`) proposes routes, and `handler` has `verification` fly each one. A route
holds, for each inspector, rows of a tick and an RTN position. A tick is a step of the orbit's table, usually 5 s.

Other terms:
- A leg is the coast between two waypoints, and an arc is the six constants that describe it.
- A point is a place on the object's surface, with its normal, that is to be seen in sunlight.
- The keep-out is the ellipsoid about the object, or the clearance from its mesh, that no inspector may enter.
- The shield changes a burn by the least amount after which its coast avoids the keep-out.
- The departure is the last burn, after which an inspector drifts away for good.
"""
