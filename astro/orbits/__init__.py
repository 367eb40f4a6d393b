"""One orbit's elements: two-body ones, and SGP4's element sets. It may import `time_frames`."""
