"""What the kernel reads and writes. A *lane* is one run in one cell; lanes are the last axis."""

from __future__ import annotations

from typing import NamedTuple

from ..._tools._checks import Array, Indices

# Each computed number gives up SLACK of the terms that it was made from, and TINY for underflow.
SLACK, TINY = 2.0**-40, 1e-100
HUGE = 1e150  # a value that may be larger counts as an overflow
MOST_TERMS = 2000  # in one sum, whose rounding is then below a quarter of SLACK

# The rows of a value. It lies from LOW to HIGH, and within REST of CENTRE plus the further rows
# times their unknowns. SIZE bounds the sum of the sizes of those parts, for the rounding. A value
# that may be undefined has a REST that is not finite.
LOW, HIGH, REST, SIZE, CENTRE, FIRST_COLUMN = range(6)

# The operations that become a line with an error, by their names in a Program.
SMOOTH = ("sqrt", "exp", "log", "tanh", "arcsin", "arctan", "tan", "power")
ROUGH = ("abs", "maximum", "minimum", "interpolate", "sign", "floor", "round")
LOGICAL = ("less", "less_equal", "equal", "select")
LINES = (*SMOOTH, "sin", "cos", "multiply", "arctan2", *ROUGH, *LOGICAL)
SQRT, EXP, LOG, TANH, ARCSIN, ARCTAN, TAN, POWER, SIN, COS, MULTIPLY, ARCTAN2 = range(12)
ABS, MAXIMUM, MINIMUM, INTERPOLATE, SIGN, FLOOR, ROUND = range(12, 19)
LESS, LESS_EQUAL, EQUAL, SELECT = range(19, 23)
# The other instructions.
SUM, CHOOSE, NOISE, SERIES, SEPARATE, REMEMBER, NARROW, WATCH = range(23, 31)

NEVER = -1  # the step of a failure that did not happen


class Instruction(NamedTuple):
    """Makes the value `target`, of which the rows from `rows` on stay 0.

    A line reads `a`, `b`, their `difference`, a `condition`, and the `numbers` from `first` to
    `end`. SUM and CHOOSE have that range of `terms`. `which` numbers a cue, a noise, a series, a
    column, a Bounded input or a limit. NARROW and WATCH act on `target` in place.
    """

    operation: int
    target: int
    rows: int
    a: int = 0
    b: int = 0
    difference: int = 0
    condition: int = 0
    first: int = 0
    end: int = 0
    which: int = 0


class Term(NamedTuple):
    """A value times a factor that is within `doubt` of `weight`, with room for the rounding."""

    source: int
    rows: int
    weight: float = 1.0
    doubt: float = 0.0


class TimedRange(NamedTuple):
    """The range in which a value must stay at the steps `first` to `last`."""

    low: float
    high: float
    first: int
    last: int


class Columns(NamedTuple):
    """The row at which each kind of unknown begins. The coordinates of the cell come first."""

    remembered: int  # the Bounded inputs of the last `memory` steps, each from -1 to 1
    ellipsoid: int  # one for each state; together they have a length of at most 1
    errors: int  # made in this step, each from -1 to 1
    end: int
    memory: int
    bounded: int  # the number of Bounded inputs


class EnclosingCode(NamedTuple):
    """A loop and its limits."""

    instructions: Array
    once: int  # so many of them are run only before the first step
    terms: Array
    numbers: Array
    limits: Array
    series: Array  # (steps, series): known numbers, of which the last row holds
    dt: float
    columns: Columns
    states: Indices  # the values that hold them
    starts: Indices  # the values that they take at step 0
    updates: Indices  # the values that they take at the next step


class Lanes(NamedTuple):
    """The memory and the findings of some lanes."""

    values: Array  # (values, rows, lanes)
    following: Array  # (states, rows + Bounded inputs, lanes)
    shape: Array  # (states, states, lanes), of the ellipsoid
    scratch: Array  # (rows, lanes)
    runs: Indices  # each lane's row in the cues and the noise
    failed_step: Indices  # the first at which a limit was not clear, or NEVER
    failed_limit: Indices
    is_hopeless: Indices  # whether some point of the cell fails, so that halving cannot help
    looseness: Array  # errors as shares of the distances to the limits, summed over the steps
