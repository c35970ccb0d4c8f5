"""Sizes past which input is refused, before anything is allocated. docs/limits.md lists them."""

UNITS = 5_000
CORNERS = 64
ZONES = 32
VALVE_POINTS = 200
FILE_BYTES = 256 * 2**20
POPULATION = 100_000
TRIALS = 10_000_000
ITERATIONS = 100_000_000
GRID_POINTS = 100_000
