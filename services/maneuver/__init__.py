"""The maneuver service: it plans burns for a cluster, propagates orbits, and designs slots."""
