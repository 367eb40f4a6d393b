"""The force model: gravity, the atmosphere, the Sun and the Moon. It may import `orbits` and `time_frames`."""
