"""Close approaches of many objects to a few paths, all in TEME. It may import `orbits` and `time_frames`."""
