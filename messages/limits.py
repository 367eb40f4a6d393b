"""What a service accepts and returns at most. Each is refused by name before any work starts."""

MAX_REQUEST_BYTES = 8 * 2**20
MAX_REPLY_BYTES = 64 * 2**20
MAX_NESTING = 32
MAX_VALUES = 500_000  # numbers, strings, lists and maps in one request
MAX_MODULES = 256
MAX_BURNS = 2000  # committed, for one module
MAX_CONJUNCTIONS = 32
MAX_SPAN_S = 31 * 86400
MAX_OUTPUT_STATES = 100_000  # modules × times
MAX_PLAN_SAMPLES = 200_000  # modules × constraint checks
MAX_STEPS = 200_000  # of the integrator in one flight, summed over blocks of eight modules
MAX_TIME_LIMIT_S = 3600
MAX_ESTIMATED_MODULES = 64  # the filter's cost grows with the cube
MAX_ESTIMATED_STATES = 20_000  # modules × times; each has a covariance
MAX_FILTER_STATES = 1000  # orbits, accelerations, biases and ambiguities
