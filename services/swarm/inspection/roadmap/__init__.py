"""The probabilistic roadmap planner, with its label search and its exact solver. It may import `model`."""
