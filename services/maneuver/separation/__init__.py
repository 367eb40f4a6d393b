"""Keeping apart: a search's state and predicted paths, and one module's way around them and around conjunctions.

It may import `transfer`, `verification`, `linear` and `problem`.
"""
