"""Running scenarios: their services, clock and files, replay, and campaigns. It may import `hosting` and `files`."""
