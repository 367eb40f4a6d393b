"""Readers for the files of a force model: space weather, gravity fields and Earth orientation.

They import no numerics, and nothing of `files` but `documents` and `times`.
"""
