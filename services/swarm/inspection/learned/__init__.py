"""The learned policy, and the decision process that it shares with training. It may import `safety` and `model`."""
