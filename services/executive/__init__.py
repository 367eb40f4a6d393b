"""Closes the loop: monitors the cluster, and calls the other services for estimates and plans.

Terms used throughout:

- A *module* is one satellite of the cluster. Its *slot* is its assigned orbit relative to the *reference* orbit.
- A *step* is one `executive.step` request. The *state* is all that one step passes to the next.
- *On board*, steps are frequent and plans are flown at once. *On the ground*, a *cycle* of `operate` makes the steps,
  and its new burns are a *proposal* until a person approves them.
- The *state's clock* counts seconds from the state's `origin`, and the *request's clock* from the request's epoch.
- A *move* is a transfer to a slot, or an avoidance maneuver. An *order* is a ground command.
- A *trigger* is a reason to make a plan. A *danger* is a trigger that concerns safety, and its *shortfall* measures how
  far it is past its limit.
- A *finding* is a problem on one set of predicted paths. A *hazard* is a finding with its status in the reply.
- A burn's *share* is its delivered Δv divided by its commanded Δv.
"""
