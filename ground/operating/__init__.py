"""`clusterflight operate`: the executive on the ground, one cycle at a time, over a folder of files.

It decides nothing itself. It may import products, presentation, the catalogue, files and hosting.
"""
