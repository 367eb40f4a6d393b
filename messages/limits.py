"""What a service accepts and returns at most. Each is refused by name before any work starts."""

MAX_REQUEST_BYTES = 8 * 2**20
MAX_REPLY_BYTES = 64 * 2**20
MAX_NESTING = 32
MAX_VALUES = 500_000  # numbers, strings, lists and maps in one request
MAX_MODULES = 256
MAX_PLANNED_MODULES = 1024  # in a plan on engines, or a propagation
MAX_BURNS = 20_000  # committed, for one module
MAX_CONJUNCTIONS = 32
MAX_WINDOW_S = 90 * 86400
MAX_SPAN_S = 100 * 86400  # the longest window, and the coast after it
MAX_NO_BURN_SPANS = 5000
MAX_OUTPUT_STATES = 100_000  # modules × times
MAX_PLAN_SAMPLES = 2_500_000  # modules × constraint checks
MAX_STEPS = 600_000  # of the integrator that one flight stores, summed over blocks of eight modules
MAX_TIME_LIMIT_S = 3600
SILENCE_S = 15.0  # after which a service is given up; one that is at work answers pings
MAX_JOINT_MODULES = 64  # in one filter, whose cost grows with the cube
MAX_ESTIMATED_STATES = 20_000  # modules × times; each has a covariance
MAX_FILTER_STATES = 1000  # orbits, accelerations, biases and ambiguities
