"""The default planner: simulated annealing of waypoints. It may import `model`."""
