"""`swarm.guide`: agents that see only the direction to a target keep their joint fix of it accurate.

An agent is one observing satellite. A fix is the point where one step's bearings cross, and the track is the filtered
state of the target. An action is −1, 0 or 1 impulses on each RTN axis. A station is an agent's assigned place about the
target, and the shield replaces actions that could lead to a collision.
"""
