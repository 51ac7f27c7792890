"""A loop and its limits as the arrays that the kernel reads, and the kernel's working memory.

The kernel advances a block of runs together, one in each *lane*. A value of the loop is one row of
`Memory.values`: a sequence of *columns*, each with one entry per lane. The value is its centre
column plus u[j] times the j-th column after that, where u holds the *coordinates* of the start and
of the unknown constants, all from -1 to 1. A guarded program puts two columns before the centre:
the value's size, and a model of its rounding error.

A *place* is a value at some lag. It lives in a ring of rows, so a delay line is never shifted.
"""

from __future__ import annotations

from typing import NamedTuple

from ..._tools._checks import Array, Indices

SIZE, ERROR, GUARD_COLUMNS = 0, 1, 2
SUM = -1  # in place of a link's number, for an operation that is no choice
IN_RANGE, IN_BALL, OUT_OF_BOX, OUT_OF_BALL = range(4)  # what a limit asks of its rows
CUBE, BALL, VERTICES = range(3)  # the shape of a group of coordinates
UNIFORM_BITS = 62  # a probability p is the cut p * 2**62 on a uniform whole number


class Code(NamedTuple):
    """The equations of one step."""

    places: Indices  # rows of (the ring's first row, its length - 1, lag)
    operations: Indices  # rows of (target place, first term, end of terms, link or SUM, columns)
    sources: Indices  # each term's place; a choice has one term for each arrival
    gains: Array
    gain_sizes: Array
    noises: Indices  # the places of standard normal numbers
    inputs: Indices
    input_values: Array  # (steps, inputs, columns); the last step holds
    states: Indices
    state_values: Array  # (states, columns), at step 0
    centre: int  # the centre's column: GUARD_COLUMNS in a guarded program, and else 0
    roundoff: float  # the modelled error of a sum, for each term and each unit of size


class Links(NamedTuple):
    """The channels. All arrays but the first are padded, and hold cuts on uniform numbers."""

    # Rows of (step at which packet 0 can first be read, chain states, delays, whether a state
    # leaves the loss open, the first row of its ring of stamps, that ring's length - 1).
    sizes: Indices
    moves: Indices  # (links, states + 1, states); the last row starts the chain
    losses: Indices  # (links, states)
    waits: Indices  # (links, delays)
    extra_delays: Indices  # (links, delays), beyond the smallest


class Limits(NamedTuple):
    """The limits. Each is about a few consecutive rows of `places`, `low` and `high`."""

    limits: Indices  # rows of (kind, first row, end of rows, 1 if it counts a step later, else 0)
    radii: Array  # of each limit that is a ball, and else 0
    places: Indices
    low: Array
    high: Array
    horizon: int
    bin_length: int  # of `Counts.by_step`


class Starts(NamedTuple):
    """The set of the coordinates u, which is a product of groups within the cube."""

    groups: Indices  # rows of (shape, first coordinate, end, first vertex, end of vertices)
    vertices: Array  # (vertices, coordinates), each for its own group's coordinates
    corners: Array  # all vertices of the whole set, or none if there are too many
    splits: Indices  # the coordinate that each level of the tree of cells halves


class Memory(NamedTuple):
    """One block of runs. The last axis is the lane, unless a comment says otherwise."""

    values: Array  # (rows, columns * lanes)
    rows: Indices  # the present row of each place
    generators: Array  # (4, lanes)
    bits: Array
    chain: Indices  # (links, lanes): the state of the loss chain
    stamps: Indices  # rings with the newest packet that is due at each step
    newest: Indices  # (links, lanes): the newest packet that has arrived
    arrivals: Indices  # (links, lanes): 0 for none, and else 1 + the extra delay
    whole: Indices  # (2, lanes) of scratch
    real: Array  # (2, lanes) of scratch
    drift: Array  # (rows of limits, lanes): the allowance for rounding
    alive: Indices  # 1 while some cell is not yet bad
    failed: Indices  # 1 once some start is in doubt
    bad: Array  # (lanes, nodes of the tree of cells)


class Scratch(NamedTuple):
    """One run's signals o + G u at one limit, for a closer look."""

    offset: Array  # o
    slopes: Array  # G
    allowance: Array
    by_row: Array  # (4, rows)
    by_coordinate: Array  # (4, coordinates)
    square: Array  # (rows, rows)
    work: Array  # one entry: the operations spent on closer looks


class Counts(NamedTuple):
    """What the kernel adds to; see Tally."""

    by_cell: Indices
    by_limit: Indices
    by_step: Indices
    by_rounding: Indices
    influence: Array
    work: Array  # the same array as in the scratch memory
