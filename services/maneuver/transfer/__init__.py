"""One module's cheapest burns to its target, in a linear model. It may import `linear` and `problem`.

- A burn's *effect* is the change that it makes to the six orbit elements at the end of the window, scaled to m/s.
  Effects add. A burn's *inputs* are the effects of 1 m/s along each axis.
- A *goal* is the total effect wanted, with any linear constraints on the path. A *transfer* is the burns that meet it.
- A *program* is the convex problem of meeting a goal with the least Δv. Its *candidates* are the times at which it may
  burn, and its *rows* are its constraints. A solution's *merit* is its Δv plus a penalty for missed rows.
- The *primer* is Lawden's primer vector. A burn points along it, and pays only where it is longer than its weight.
- *Open* time is when the engine may fire. It is cut into short *cells*. The *relaxed* program may throttle freely in
  each cell.
- A thrust *arc* is a span through which the engine could fire without breaking a rule. It holds at most one burn, whose
  largest size is its *cap*. A *layout* is a set of arcs.
"""
