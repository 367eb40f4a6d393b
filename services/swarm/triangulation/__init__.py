"""`swarm.guide`: agents that see only the direction to a target keep their joint fix of it accurate."""
