"""Schedules what to point at, and when to charge.

Terms:
- There are two models: the published benchmark, and flight, which has a rigid body and real orbits.
- A link is a contact with a target, for which the antenna must stay on it for its dwell time.
- A leg is a slew to one target and the link with it, or a slew to the Sun and a charge.
- A move is one link, with or without a charge before it. A plan is a sequence of moves.
- The floor is the least battery charge allowed. The reserve is what must be held above it to turn to the Sun and last
  through the next eclipse.
- A cone is a keep-out cone about the Sun or the Earth, which some body axis must stay out of.
- A reserved span is a time in which the request dictates the attitude, as for a burn.
- The references are the tables of where each target and the Sun lie at each second.
"""
