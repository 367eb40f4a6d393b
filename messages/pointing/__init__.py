"""The pointing service's request, reply and tuning. It may import `navigation` and `maneuver`."""
