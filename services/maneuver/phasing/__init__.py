"""Phasing round the orbit, and holding a distance by drag. Plans are made in mean angle and rate, a leg at a time.

- A *member* is a satellite that has a place in a pattern. Its *angle* is its mean argument of latitude, and its *rate*
  is that angle's.
- A *pattern* gives the members' final angles and rates relative to each other. The *ring* is the pattern of the `phase`
  modules, evenly spaced round the orbit; it is unrelated to the rings of `separation`. *Held* members instead keep a yd
  and an xd, by drag, about one satellite, the *anchor*.
- A *schedule* divides the time left into *bins*, and gives each member's Δv and share of high drag in each.
- A *span* is a start and an end. A *hold* is the least time that a module must stay in either attitude.
- A *leg* is the first part of a schedule, flown in the full force model. It is a *trial* until it has been verified.
- A *cut* is a linear constraint that is added to the schedule to prevent a distance violation found in a trial.

It may import `verification`, which judges every leg, and `problem`. Burns are left to the burn planner, which its
caller hands in.
"""
