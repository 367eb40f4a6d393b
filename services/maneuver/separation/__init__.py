"""Keeping modules apart: a search's state and predicted paths, and one module's way round the others and conjunctions.

- An *option* is one module's candidate plan, with its predicted path.
- A *limit* is a constraint between modules as the search checks it, with a *margin* for the linear model's error.
- A *conflict* is the deepest point of a stretch in which a predicted path breaks a limit.
- A *band* is the range along the track in which a module is held through a long plan.
- A *ring* is a relative orbit on which a module can pass the others of a line safely; see `line`.
- A *side* is a half-space in which a module passes a conjunction safely.
- A *branch* is a module's path if it stops thrusting at one of its burns.

`linear` defines an *effect*, and `transfer` a *goal*. It may import `transfer`, `verification`, `linear` and `problem`.
"""
