"""The swarm service's requests, replies, policies and tuning. It may import `maneuver`."""
