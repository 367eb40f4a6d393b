"""Finds hazards in predicted paths, and decides the verdict.

It does not know which modules can move or what was tried, and imports nothing else of the executive.
"""
