"""The maneuver service's requests, replies and tuning. It imports no other service's messages."""
