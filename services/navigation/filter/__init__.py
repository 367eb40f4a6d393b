"""The Kalman filter and its smoother. It may import `measurements`."""
