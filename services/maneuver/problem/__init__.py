"""The request in numbers: engines, targets, distance rules, conjunctions. It imports nothing else of the planner."""
