"""A loop and its limits as the arrays that the kernel reads, and the kernel's working memory.

The kernel advances a block of runs together, one in each *lane*. A value of the loop is one *row*
of `Memory.values`: a sequence of *columns*, each with one entry per lane. The value is its centre
column plus u[j] times the j-th column after that, where u holds the *coordinates* of the start and
of the unknown constants, all from -1 to 1. A guarded program puts two columns before the centre:
the value's size, and a model of its rounding error.

A *place* is a value at some lag. It lives in a ring of rows, so a delay line is never shifted.

Whatever cannot act at every step has *phases*: the steps of its period at which it can. The kernel
knows them by their number in the `Calendar`, and skips it at all other steps.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._tools._checks import Array, Indices

PACK = 16  # lanes that the kernel computes together; their total is a multiple of this
SIZE, ERROR, GUARD_COLUMNS = 0, 1, 2
# What an operation does with its terms. A choice has one for each value of its cue. A pick has the
# term for 0, and then the first of a delay line: cue v reads that at a lag that is v - 1 longer.
SUM, COPY, CHOICE, PICK = range(4)
IN_RANGE, IN_BALL, OUT_OF_BOX, OUT_OF_BALL = range(4)  # what a limit asks of its signals
CUBE, BALL, VERTICES = range(3)  # the shape of a group of coordinates
UNIFORM_BITS = 62  # a probability p is the cut p * 2**62 on a uniform whole number
NO_TRIGGER = -1


def records(kind: Any, entries: Iterable[tuple[Any, ...]]) -> Array:
    """Return named tuples as an array, whose entries have the same fields in compiled code."""
    fields = [
        (name, np.float64 if "float" in str(annotation) else np.int64)
        for name, annotation in kind.__annotations__.items()
    ]
    return np.array(list(entries), dtype=np.dtype(fields, align=True))


class Place(NamedTuple):
    """At a step, it is the row ring + ((step - lag) & mask)."""

    ring: int
    mask: int  # the ring's length - 1; that length is a power of two
    lag: int


class RowOperation(NamedTuple):
    """One value, from the terms first to end - 1."""

    kind: int
    target: int  # a place
    first: int
    end: int
    columns: int  # from the centre on, those that can be other than 0
    cue: int  # the row of `Memory.cues` that a choice or a pick reads
    phases: int


class Code(NamedTuple):
    """The equations of one step."""

    places: Array  # records of Place
    operations: Array  # records of RowOperation
    sources: Indices  # each term's place
    gains: Array
    gain_sizes: Array
    noises: Indices  # the places of standard normal numbers
    noise_phases: Indices
    inputs: Indices
    input_values: Array  # (steps, inputs, columns); the last step holds
    states: Indices
    state_values: Array  # (states, columns), at step 0
    centre: int  # the centre's column: GUARD_COLUMNS in a guarded program, and else 0
    roundoff: float  # the modelled error of a sum, for each term and each unit of size


class Calendar(NamedTuple):
    """Phases number i include a step if marks[firsts[i] + step % periods[i]]."""

    periods: Indices
    firsts: Indices
    marks: Array


class Sender(NamedTuple):
    """A link. A clock is one too, which never loses or delays a packet.

    The cue is 0 without a fresh packet, and else 1 + the packet's *extra* delay, beyond the
    shortest. A packet's *stamp* is the step at which it could first arrive, less `first_step`.
    Unless the link has a trigger, that is when its fate is drawn, so the shortest delay is free.
    """

    cue: int
    first_step: int  # at which a fate is drawn
    trigger: int  # the cue that makes it send, or NO_TRIGGER
    wait: int  # from the draw until the packet could first arrive
    draw_phases: int
    arrival_phases: int
    states: int  # of its chain
    loss_is_open: int  # whether some state loses only some of its packets
    delays: int  # how many there are
    ring: int  # of `Memory.stamps`
    mask: int  # 0 if every packet arrives at the step of its draw


class Timer(NamedTuple):
    """What ages a link's newest packet. Its cue is 1 + the entry in force, or 0 for none."""

    cue: int
    arrival: int  # the link's cue
    phases: int
    shortest: int  # the link's delay
    counts_delay: int  # 1 if the age counts from sending, and 0 if from arrival
    period: int
    lifetime: int
    last_cue: int  # from that age on


class Links(NamedTuple):
    """The network. The arrays with an axis for the senders are padded."""

    senders: Array  # records of Sender, each after its trigger
    timers: Array  # records of Timer
    cue_rows: int
    # These three hold cuts on uniform numbers.
    moves: Indices  # (senders, states - 1, states + 1), by the state before; the last is the start
    losses: Indices  # (senders, states + 1)
    waits: Indices  # (senders, states, delays); no number reaches the last
    least_waits: Indices  # (senders, states, 2**guide_bits): the cuts that such leading bits pass
    guide_bits: int
    extra_delays: Indices  # (senders, delays)


class LimitEntry(NamedTuple):
    """A limit on the readings first to end - 1."""

    kind: int
    first: int
    end: int
    radius: float  # of a ball, and else 0
    first_step: int
    last_step: int
    lead: int  # by how many steps a violation precedes the step at which it counts


class Limits(NamedTuple):
    """The limits. A *reading* is a signal with the range that one limit gives it."""

    entries: Array  # records of LimitEntry
    signals: Indices  # of each reading
    low: Array
    high: Array
    places: Indices  # of each signal
    horizon: int
    bin_length: int  # of `Counts.by_step`


class Starts(NamedTuple):
    """The set of the coordinates u, which is a product of groups within the cube."""

    groups: Indices  # rows of (shape, first coordinate, end, first vertex, end of vertices)
    vertices: Array  # (vertices, coordinates), each for its own group's coordinates
    corners: Array  # all vertices of the whole set, or none if there are too many
    splits: Indices  # the coordinate that each level of the tree of cells halves


class KernelProgram(NamedTuple):
    """All that the kernel knows of a loop and its limits."""

    code: Code
    calendar: Calendar
    links: Links
    limits: Limits
    starts: Starts


class LinkStates(NamedTuple):
    """The network in one block of runs. The last axis is the lane."""

    chain: Indices  # (senders, lanes)
    stamps: Indices  # rings with the newest packet that is due at each step
    newest: Indices  # (senders, lanes): the stamp of the newest packet that has arrived
    born: Indices  # (timers, lanes): the step from which the newest packet's age counts
    is_raised: Indices  # for each sender, without lanes: whether its cue may be other than 0


class Memory(NamedTuple):
    """One block of runs. The last axis is the lane, unless a comment says otherwise."""

    values: Array  # flat: the rows, `row_length` apart
    row_length: int
    offsets: Indices  # where the present row of each place begins
    is_due: Indices  # whether each of the phases include the present step
    cues: Indices  # (cue_rows, lanes)
    generators: Array  # (4, lanes)
    bits: Array  # scratch
    indices: Indices  # scratch
    drift: Array  # (signals, lanes): the allowance for rounding
    # (signals, lanes + PACK): each signal's ends, and in the last pack those of all other packs
    lowest: Array
    highest: Array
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
