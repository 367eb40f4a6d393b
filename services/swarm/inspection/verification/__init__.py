"""Flies a route and judges it. It may import `safety` and `model`, and no planner."""
