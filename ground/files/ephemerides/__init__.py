"""Ephemerides in other formats than CCSDS's, read and written. It may import the rest of `files`."""
