"""Running scenarios: the services under them, their clock and files, replay, and campaigns."""
