"""Limits on what a user can ask for, well above real use. docs/reference/config.md lists them."""

# A config file.
FILE_BYTES = 256 * 1024
NESTING = 16
VALUES = 10_000  # with aliases expanded
TABLE_BYTES = 8 * 2**20  # of a CSV of cases

# The lengths of its lists.
CASES = 2_000
METHODS = 64
QUANTITIES = 256
STEP_SIZES = 32
TIMES = 100_000
ROWS = 200_000  # cases × methods × step sizes

# Single values.
LABEL = 60  # characters
SEED_BITS = 512
PATHS = 10**9  # path numbers have 30 bits
STEPS = 2**28  # of one path. It leaves the shortest step at least 16 ticks.
WORK = 1e14  # the steps of all paths of a run, unless `max_work` raises it: some days of one core
ESTIMATE_STEPS = 1e11  # the steps of one multilevel estimate, unless `max_steps` raises it
LEVELS = range(6, 33)  # of the reference, whose error estimate needs six coarser levels
HALVING_LEVELS = range(4, 25)
