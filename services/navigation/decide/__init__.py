"""`navigation.decide`: track, wait or burn."""
