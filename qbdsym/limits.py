"""The stated limits. Input beyond them raises `LimitExceeded`; docs/limits.md explains each."""

FILE_BYTES = 1_000_000
LINE_TOKENS = 5_000
NESTING = 50
EXPRESSION_NODES = 20_000
EXPONENT = 10_000
NUMBER_BITS = 200_000
PHASES = 2_000
LEVELS = 1_000_000
BOUNDARY_STATES = 100_000
SPECTRUM_STATES = 400
TRUNCATED_STATES = 300_000
CDF_WORK = 30_000_000  # moves times steps, for a distribution function
JUMP = 200
DIGITS = 100_000
MOMENT = 50

# The default of `solve(limit=)`: the estimated number of terms in the characteristic polynomial.
FORMULA_TERMS = 200_000
