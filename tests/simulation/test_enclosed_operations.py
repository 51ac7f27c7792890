"""Each operation's enclosure holds its results at dense samples, computed in extended precision."""

import numpy as np
import pytest

from control_ncs._loop._program import FUNCTIONS, Operation, value_of
from control_ncs._simulation.compiled._tables import records
from control_ncs._simulation.enclosed import _tables as tables
from control_ncs._simulation.enclosed._code import Writer
from control_ncs._simulation.enclosed._lanes import new_lanes
from control_ncs._simulation.enclosed._model import Translated
from control_ncs._simulation.enclosed._ranges import Cells
from control_ncs._simulation.enclosed._tables import CENTRE, FIRST_COLUMN, HIGH, LOW, REST

CASES = [(name, count, ()) for name, (count, _) in FUNCTIONS.items() if count]
CASES += [("power", 1, (p,)) for p in (2, 3, 4, 7, 1, -1, -2, -3, 0.5, 1.5, 1 / 3, -0.5)]
CASES += [
    ("interpolate", 1, (-1, 0, 0.25, 3, 2, -1, 5, 5.5)),
    ("interpolate", 1, (0.5, 7)),
    ("sum", 3, (0.1, 1e8, -1e8, 1 / 3)),
]
SPECIAL = np.array([0, 0, 1, -1, 0.5, -0.5, 1.5, 2.5, np.pi / 2, -np.pi / 2, np.pi, 3 * np.pi])


def random_ranges(rng, shape):
    """Wide, narrow and flat ranges of all sizes, many of which end at or hold a special point."""
    sizes = 10.0 ** rng.choice([-120, -30, -8, -2, -1, 0, 0, 0, 0.5, 1, 2.5, 9], (2, *shape))
    anchor = np.where(rng.random(shape) < 0.4, rng.choice(SPECIAL, shape), 0)
    anchor += (anchor == 0) * (rng.random(shape) < 0.8) * sizes[0] * rng.normal(size=shape)
    below, above = sizes[1] * rng.random((2, *shape)) * (rng.random((2, *shape)) < 0.8)
    return anchor - below, anchor + above


def enclosure(build, cells):
    """Return the rows, by cell, of the value that `build` makes from a writer and coordinates."""
    from control_ncs._simulation.enclosed.kernel import advance

    end = FIRST_COLUMN + cells.low.shape[1]
    writer = Writer(tables.Columns(end, end, end, end, 1, 0))
    coordinates = [writer.new_value(end, is_steady=True) for _ in cells.low.T]
    result = writer.narrowed(build(writer, coordinates))
    none = np.zeros(0, dtype=np.int64)
    code = tables.EnclosingCode(
        records(tables.Instruction, writer.once), len(writer.once),
        records(tables.Term, writer.terms), np.array(writer.numbers, dtype=float),
        records(tables.TimedRange, []), np.zeros((1, 0)), 1.0, writer.columns, none, none, none,
    )  # fmt: skip
    model = Translated(code, len(writer.rows), writer.given, None, coordinates, *[None] * 7)
    lanes = new_lanes(model, np.zeros(len(cells.low), dtype=int), cells)
    streams = np.zeros((1, 1, 0), dtype=np.int64), np.zeros((1, 1, 0))
    advance(code, np.zeros((0, 0)), *streams, lanes, -1, 0, False)
    return lanes.values[result], lanes.values[coordinates]


def samples(rng, cells, count=120):
    """Points shaped (coordinates, count, cells): corners, special points and others."""
    low, high = cells.low.T[:, None], cells.high.T[:, None]
    shares = rng.random((len(low), count, low.shape[2]))
    shares[:, :30] = shares[:, :30].round()
    points = np.where(shares == 1, high, low + shares * (high - low))
    points[:, 30:50] = rng.choice(SPECIAL, points[:, 30:50].shape)
    return np.clip(points, low, high).astype(np.longdouble)


def assert_holds(rows, coordinates, points, truth):
    """Return the cells in which the value is defined."""
    is_defined = np.isfinite(rows[REST])
    line = rows[CENTRE].astype(np.longdouble)
    for j, (own, point) in enumerate(zip(coordinates, points, strict=True)):
        radius = own[FIRST_COLUMN + j]
        line = line + rows[FIRST_COLUMN + j] * (point - own[CENTRE]) / np.where(radius, radius, 1)
    holds = (rows[LOW] <= truth) & (truth <= rows[HIGH]) & (np.abs(truth - line) <= rows[REST])
    assert holds[:, is_defined].all()
    return is_defined


def operation_of(name, constants):
    def build(writer, values):
        if name == "sum":
            return writer.sum_of(list(zip([writer.one, *values], constants, strict=True)))
        return writer.line(name, values, [*map(float, constants)])

    return build


@pytest.mark.parametrize(("name", "count", "constants"), CASES)
@np.errstate(all="ignore")
def test_an_enclosure_holds_all_results(name, count, constants):
    rng = np.random.default_rng(len(name))
    cells = Cells(*random_ranges(rng, (600, count)))
    points = samples(rng, cells)
    arguments = points.astype(float) if name == "interpolate" else points
    truth = value_of(Operation(name, (), constants), list(arguments))
    is_defined = assert_holds(*enclosure(operation_of(name, constants), cells), points, truth)
    is_tame = (np.abs(truth) < 1e100).all(axis=0)
    assert is_defined[is_tame].mean() > 0.6


@pytest.mark.parametrize(("name", "count", "constants"), CASES)
def test_halving_a_smooth_piece_quarters_the_error(name, count, constants):
    middles = np.array([0.3, 0.7, 0.9][:count])
    radii = np.array([[0.02], [0.01]])
    rows, _ = enclosure(operation_of(name, constants), Cells(middles - radii, middles + radii))
    assert rows[REST, 0] < 0.1 * np.abs(rows[CENTRE, 0]) + 1e-9
    assert rows[REST, 1] <= 0.28 * rows[REST, 0] + 1e-10 * max(map(abs, (1, *constants)))


@pytest.mark.parametrize("seed", range(12))
@np.errstate(all="ignore")
def test_chains_of_operations_are_enclosed(seed):
    rng = np.random.default_rng(seed)
    middles, radii = rng.normal(size=(300, 3)), 10 ** rng.uniform(-6, 0, (300, 3))
    cells, chain = Cells(middles - radii, middles + radii), []
    usable = [case for case in CASES if case[0] not in ("interpolate", "log", "arcsin", "sum")]
    for known in range(3, 23, 2):
        name, count, constants = usable[rng.integers(len(usable))]
        chain.append(Operation(name, tuple(rng.integers(known, size=count).tolist()), constants))
        chain.append(Operation("sum", (known, known - 1, 0), (2.0, *rng.normal(size=3) / 2)))
    points = samples(rng, cells)
    truths, defined = list(points), 0
    for length, last in enumerate(chain, 1):
        truths.append(value_of(last, [truths[i] for i in last.arguments]))

        def build(writer, values, length=length):
            values = list(values)
            for name, arguments, constants in chain[:length]:
                values.append(operation_of(name, constants)(writer, [values[i] for i in arguments]))
            return values[-1]

        defined += assert_holds(*enclosure(build, cells), points, truths[-1]).sum()
    assert defined > 500


def one_enclosure(build, low, high):
    return enclosure(build, Cells(np.array([[low]], float), np.array([[high]], float)))[0][:, 0]


@pytest.mark.parametrize(
    ("name", "constants", "low", "high"),
    [
        ("sqrt", (), -1e-300, 1),
        ("log", (), 0, 1),
        ("arcsin", (), 0, 1 + 1e-15),
        ("tan", (), 1.5707963, 1.5707964),
        ("tan", (), 0.1, 0.1 + 2 * np.pi),
        ("power", (-2,), -1, 1.1),
        ("power", (1.5,), -1e-9, 1),
        ("exp", (), 0, 710),
        ("fail", (), 0, 1),
    ],
)
def test_what_may_leave_its_domain_is_undefined(name, constants, low, high):
    def times_zero(writer, values):
        return writer.sum_of([(operation_of(name, constants)(writer, values), 0.0)])

    assert np.isnan(one_enclosure(times_zero, low, high)[[LOW, HIGH, REST]]).all()


def test_a_branch_may_be_undefined_only_if_it_is_surely_left():
    def guarded_root(writer, values):
        is_positive = writer.line("less", [writer.zero, *values])
        return writer.line("select", [is_positive, writer.line("sqrt", values), writer.one])

    assert one_enclosure(guarded_root, -2, 0)[[LOW, HIGH]].tolist() == [1, 1]
    assert np.isnan(one_enclosure(guarded_root, -2, 1e-9)[REST])


def test_clipped_values_and_squares_stay_in_the_domain_of_a_root():
    def level(writer, values):
        clipped = writer.line("maximum", [*values, writer.zero])
        square = writer.line("multiply", 2 * values)
        return writer.line("sqrt", [writer.sum_of([(clipped, 2.0), (square, 1.0)])])

    assert one_enclosure(level, -1, 2)[[LOW, HIGH]] == pytest.approx([0, np.sqrt(8)])
