"""`clusterflight operate`: the executive on the ground, one cycle at a time, over a folder of files.

The executive estimates and plans, and its monitor judges. This package reads, vets, and writes.
"""
