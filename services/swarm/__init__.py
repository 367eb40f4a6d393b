"""Guides a swarm around an object: triangulation and inspection."""
