"""`clusterflight operate`: the executive on the ground, one cycle at a time, over a folder of files.

The executive estimates and plans, and its monitor judges safety. This package reads the inputs, rejects bad data, and
writes the products. Start at `cycle.py`.
"""
