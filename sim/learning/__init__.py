"""Learning environments, and the trainer. They share observation code with the swarm service."""
