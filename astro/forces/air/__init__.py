"""The real atmosphere: space weather, NRLMSISE-00, and the cells that bring it to the kernels.

It may import `time_frames`, and nothing else of `forces`.
"""
