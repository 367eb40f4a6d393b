"""The layout of the filter's state vector and tables. It is part of the stored filter format."""

# A module's states begin with its position and velocity in GCRF.
VELOCITY_ERROR = 6  # the short-period error of along-track velocity that unmodelled gravity harmonics cause
EMPIRICAL = 7  # three empirical accelerations, in RTN
DRAG = 10  # the error of its drag, as a share of the nominal
MODULE_STATES = 11

# The table of parameters. Each is one further state, such as a bias: a Gauss-Markov process with a steady-state sigma
# and a correlation time, which is dropped when no measurement has used it for its lifetime.
KEY, STEADY_SIGMA, CORRELATION_S, LIFETIME_S, LAST_USED_S, PARAMETER_COLUMNS = range(6)

# The health table has a row for each module: its statistics for maneuver detection, and its record of misfits.
OFFSET_SUM = slice(0, 6)  # the exponentially fading sum of its normalised orbit offsets, which detects a maneuver
REJECTION_RUN = 6  # at how many measurement times in a row its own measurements were rejected
LAST_MEASURED_S = 7
SOLE_OBSERVER = 8  # the key of the one module whose bearings are all that has measured it, or one of the three below
HISTORY_LENGTH = 9  # how many of its latest measurement times are on record
MISFIT_BITS = 10  # a bit for each of those that contradicted its orbit, the newest lowest
HEALTH_COLUMNS = 11
UNOBSERVED = 0.0
RANGE_OBSERVED = -1.0
POORLY_OBSERVED = -2.0  # it rests on a crosslink whose direction is too uncertain to linearise about

# The table of first fixes holds a position until a second one comes to make an orbit with it. It has a row for each
# module that has no orbit yet, and for each whose latest GNSS position was rejected.
FIX_KEY = 0
FIX_TIME_S = 1
FIX_POSITION = slice(2, 5)
FIX_SIGMA_M = 5
FIX_COLUMNS = 6
