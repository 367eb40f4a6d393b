"""The Kalman filter and its smoother. It may import `measurements`.

Terms:
- A row is one scalar measurement, and a key is a number that stands for a name (see `measurements.table`).
- A factor is a square root S of a covariance S Sᵀ.
- A parameter is an estimated state that belongs to the measurements, such as a bias or a clock.
- The health table holds each module's statistics for maneuver detection and for the verdicts on its orbit.
- An upset is a detected departure from the predicted path, after which that module's covariance is inflated.
- A misfit is a measurement time that counts against a module's orbit (see `contradiction`).
- A first fix is a position that is kept until a second one makes an orbit with it.
- Cloned states are the smoother's copy of an earlier state's errors, which the filter carries along.
"""
