"""Schedules what to point at, and when to charge."""
