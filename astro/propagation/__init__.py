"""Numerical propagation through burns, dense output and transition matrices. It may import `forces` and below."""
