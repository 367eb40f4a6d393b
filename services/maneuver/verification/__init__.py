"""Flying a plan in the full model, judging every constraint, and the reply.

A `Verifier` holds distance rules and checks, and judges a flight one `FlownLeg` at a time. A plan of burns is one leg.
A phasing plan is many, of which only the `Findings` are kept. A new kind of constraint is a new `Check`.

A *fault* is the worst case of one broken constraint. It is *inherited* if no plan could have prevented it. A *stop* is
a failure after which a module never thrusts again.

This package may import only `problem`, so no verdict can rest on a linear model.
"""
