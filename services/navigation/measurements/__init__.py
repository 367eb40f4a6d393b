"""Measurements as one table, and what each should read. It imports nothing else of the service."""
