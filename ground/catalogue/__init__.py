"""Screening paths against a catalogue. It runs in the caller's process, and may import `files`."""
