"""The request in numbers: engines, targets, distance rules, conjunctions. It imports nothing else of the planner.

- A *mover* is a module whose burns are planned. *Committed* burns are given in the request, and cannot change.
- The *coast* is the flight with committed burns only. The *horizon* is the end of the time that is checked.
- A *choice* picks one of a mover's targets. A *threat* is a conjunction with one of the modules.
"""
