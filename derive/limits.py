"""The largest input that a derivation accepts. docs/limits.md lists these with their reasons."""

EXPRESSION_LENGTH = 1000
EXPRESSION_DEPTH = 40
EXPONENT = 100
STATES = 40
TRANSITIONS = 200
MODEL_FILE_BYTES = 2**22
TIME_POINTS = 100_000
SERIES_VALUES = 10_000
COMPARED_EQUATIONS = 200_000  # of a method that `compare` tries unasked
BAND_EQUATIONS = 3000  # for the spread that `run` derives unasked

# Symbolic analysis at a model's shape.
SYMBOLIC_CLASSES = 4
SYMBOLIC_WEIGHTS = 8
SYMBOLIC_UNKNOWNS = 72
SYMBOLIC_RANK = 6  # of the matrix of new infections
SYMBOLIC_BLOCK = 10  # infected variables of one kind of link
POLYNOMIAL_WORK = 6_000_000  # products of two terms, in one calculation
EQUALITY_WORK = 100_000  # the same, to prove one printed formula or one line of generated code
CHECKED_EQUATIONS = 20_000  # of a generated module that `verify` runs on the model's own types and layers
