"""GNSS observations (RINEX) and precise orbits (SP3). It may import the rest of `files`."""
