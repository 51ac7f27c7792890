"""A record gives what its function gives, or there is no record."""

import argparse
import collections
import contextlib
import dataclasses
import enum
import functools
import itertools
import math
import random
import sys
import threading
import types
import typing
from math import atan2, copysign

import control as ct
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.special
import scipy.stats
from modes import quick_part
from numpy import cos, zeros
from numpy.testing import assert_allclose

from control_ncs._loop._equation import Recorded
from control_ncs._loop._program import dependence, run
from control_ncs._loop._program_builder import with_constants
from control_ncs._loop._program_data import program_data, program_from_data
from control_ncs._loop.recording import read_system

A, RATIOS = np.array([[0.5, -1], [2, 0]]), [40, 25, 16, 12, 10]
SATURATION = ct.saturation_nonlinearity(1.5)
LAG = ct.ss(A, np.eye(2), np.eye(2), 0)
ADD = float.__add__
Pair = collections.namedtuple("Pair", "a b")


def system(function):
    return ct.nlsys(function, None, states=2, inputs=2, params={"m": 2.0})


def engine(speed, params):
    return params.get("peak", 190) * max(0, 1 - math.pow(speed / 4 - 1, 2))


def truck(t, x, u, params={}):  # noqa: B006
    from math import copysign, sin

    def sign(value):
        return copysign(1, value)

    ratio = RATIOS[int(u[1]) - 1] if 1 <= u[1] < 6 else 0
    force = ratio * engine(ratio * x[0] / 10, params) * np.clip(u[0], 0, 1)
    return [(force - 3 * sign(x[0]) - abs(x[0]) * x[0]) / params.get("m", 9), sin(x[1])]


def tricycle(t, x, u, params):
    angle = np.clip(u[1], -params.get("most", 0.5), params.get("most", 0.5))
    slip = np.arctan2(1.5 * np.tan(angle), params["m"])
    return np.array([u[0] * np.cos(x[1] + slip), u[0] / 1.5 * np.sin(slip)])


def hovering(t, x, u, params):
    import math as m

    import numpy

    m_, drag = map(params.get, ["m", "drag"], [4.0, 0.05])
    (speed, tilt), (side, up) = x, u
    rates = numpy.zeros(2)
    rates[0] = (side * m.cos(tilt) - up * m.sin(tilt) - drag * speed) / m_
    rates[1:] += 0.25 * u[0:1]
    return rates


def arm(t, x, u, params):
    M = np.array([[3 + cos(x[1]), 0.5], [0.5, params["m"]]], dtype=float)
    return np.linalg.solve(M, u - A @ x) + np.linalg.inv(M).dot(x) / np.linalg.det(M)


def by_hand(t, x, u, params):
    push = float(u[0])
    if push > 1:
        push = 1
    elif push < -params["m"]:
        push = -params["m"]
    return [push * x[0], x[1] + (u[1] if 1.9 < x[0] < 2.1 else 0)]


def masked(t, x, u, params):
    rates, square = zeros(2), np.eye(2)
    rates[:] = u
    rates[rates > 1] = 1
    view = np.reshape(square, -1)
    view[1] = x[0]
    np.fill_diagonal(square, 3)
    return square @ rates + np.zeros_like(x) + np.asarray(x, float).copy().astype(float)


def bounded_loop(t, x, u, params):
    for _ in range(3):
        while (x > 1).all():
            return np.concatenate([x[:1], [u.sum()]])
        x = x + 0.5
    return np.hstack([x.mean(), np.linalg.norm(u)])


def harmless_catch(t, x, u, params):
    try:
        gain = params["gain"]
    except KeyError:
        gain = 3
    print("a note", flush=True) if x[0] > 1e9 else None
    return gain * u if isinstance(x, np.ndarray) and np.isscalar(x[0]) else x


class Mode(enum.Enum):
    SOFT, HARD = 1, 2


@dataclasses.dataclass
class Spring:
    stiffness: float
    mode: Mode = Mode.HARD

    @property
    def twice(self):
        return 2 * self.stiffness

    def force(self, x):
        return math.tanh(self.twice * x) if self.mode is Mode.HARD else 0

    def __call__(self, t, x, u, params):
        return [self.force(Pair(*x).b), u[0]]


def scaled(t, x, u, params, *, by):
    return by.gain * np.array([dict(params)["m"] * x[0], {**params}["m"]])


class Preloaded(Spring):
    def __init__(self, stiffness, load):
        super().__init__(stiffness)
        self.load = load

    def force(self, x):
        return self.load + super().force(x)


def mixes_types(t, x, u, params):
    mixed = np.array([max(0, x[0]), u[0], 1, True])
    mixed[2:] += x
    ones = np.array([np.diag(x)[0, 1], np.append(x, 1)[2]])
    ones[0] = 0.5
    rates = np.empty(2)
    rates.fill(0)
    rates.put(1, u[1])
    return mixed[2:] + ones + rates


def shares_entries(t, x, u, params):
    force = total = np.where(x[0] > 0, u[0], 0.0)
    total += 1
    x.astype(float, copy=False)[0] = 3
    return np.array([force, min(total, 2)]) + x


def looks_up(t, x, u, params):
    table, i = np.array([1.0, 2, 4, 8]), min(max(int(x[0]), 0), 3)
    return [table[i] + table[i - 1], table[:i].sum()]


def hushed(t, x, u, params):
    with np.errstate(invalid="ignore"):
        return np.where(x > 0, np.sqrt(x), u)


def keeps_types(t, x, u, params):
    total = first = np.squeeze(x[0])
    total += 1
    by_columns, chosen = np.zeros((2, 2), order="F"), np.where([True, True], 1, x) * 1
    by_columns.ravel()[0] = chosen[0] = 0.5
    return by_columns @ x + chosen + first + ~(np.array([1.0, x[0]])[0] > 0)


SLOPES, SMOOTH = {np.tanh: 2}, ({engine}, frozenset([np.sin]))
UNDERSTOOD = [
    hushed, keeps_types,
    lambda t, x, u, p: x * SLOPES.get(np.tanh, 0) + (engine in SMOOTH[0]) + (np.sin in SMOOTH[1]),
    lambda t, x, u, p: [(-1) ** int(t) + (-2) ** round(x[0]), x[np.argmax(u)] + divmod(3, u[0])[1]],
    lambda t, x, u, p: [np.linalg.norm(x, 1) + np.linalg.norm(x, 2), np.linalg.norm(u, np.inf)],
    lambda t, x, u, p: A.astype(np.float32) @ x + np.uint8(3) * u[0],
    mixes_types, shares_entries, looks_up, Preloaded(0.3, 1),
    lambda t, x, u, p: [Preloaded(u[0], p["m"]).force(x[0]), ct.saturation_nonlinearity(1)(u[1])],
    lambda t, x, u, p: np.cumsum(x) + np.einsum("ij,j", A, u) + np.select([x > 1, x > 0], [u, 2]),
    truck, tricycle, hovering, arm, by_hand, masked, bounded_loop, harmless_catch, Spring(0.3),
    functools.partial(scaled, by=types.SimpleNamespace(gain=3)),
    lambda t, x, u, p: SATURATION(A @ x + np.dot(A.T, u)) + LAG.dynamics(t, x, u),
    lambda t, x, u, p: scipy.linalg.expm(A) @ x + np.linalg.solve(A, u),
    lambda t, x, u, p: [min(x[0], u[0], 1), max([*x, *u]) + np.max(x) - np.minimum(*u)],
    lambda t, x, u, p: np.round(x, 1) + u.round() + round(x[0]) + np.sign(u) * np.abs(x),
    lambda t, x, u, p: np.where(x > 0, np.sqrt(x), u) + np.where((x > 1) & ~(u < 0), 1, 0),
    lambda t, x, u, p: np.interp(x, [-1, 0, 2], [3, 1, 5]) + np.polyval([1, 2, 3], u),
    lambda t, x, u, p: [math.sin(3 * t) + (t % 0.1 < 0.05), x[0] // 0.7 + u[0] % -2 + t // 0.1],
    lambda t, x, u, p: [2 ** x[0] + abs(u[0]) ** 1.5, x[1] ** -3 + abs(x[0]) ** u[1]],
    lambda t, x, u, p: [atan2(*x) + copysign(2, u[0]), math.floor(x[0]) + math.ceil(u[0])],
    lambda t, x, u, p: np.sinh(x) + np.cosh(u) + np.log1p(x**2) + np.arccos(np.tanh(u / 9)),
    lambda t, x, u, p: np.clip(x, 0, None) + np.clip(u, -np.inf, [1, 2]) + np.hypot(x, u),
    lambda t, x, u, p: np.r_[np.sum(x > 0), np.any(u > 1)] + np.sin([x[0], 1]) + sorted(x),
    lambda t, x, u, p: np.diag(x) @ np.block([[A[0]], [u]]) @ np.deg2rad(u).reshape(2, 1),
    lambda t, x, u, p: [np.squeeze(x[0]) * 2, np.reshape(u[0], 1)[0]],
    lambda t, x, u, p: x.astype(int) + (u[0] > 0).astype(float) + np.full_like(x, u[1]),
    lambda t, x, u, p: np.heaviside(x, 0.5) + np.fmod(u, 0.8) + np.trunc(x) + np.isnan(u),
]  # fmt: skip


@pytest.mark.parametrize("function", UNDERSTOOD)
def test_a_record_gives_what_its_function_gives(function):
    reading = read_system(system(function), "dynamics", ["m"])
    assert not reading.refusal
    program = program_from_data(program_data(reading.program), 5, 2)
    rng = np.random.default_rng(0)
    points, times = 2.5 * rng.standard_normal((5, 200)), 0.1 * np.arange(200)
    points[4] = rng.uniform(1, 3, 200)
    with np.errstate(invalid="ignore"):
        expected = [
            system(function).dynamics(t, one[:2], one[2:4], {"m": one[4]})
            for t, one in zip(times.tolist(), points.T.copy(), strict=True)
        ]
    assert_allclose(run(program, times, points).T, expected, rtol=1e-11, atol=1e-12)


def test_an_interconnected_system_is_recorded_with_the_parameters_of_its_parts():
    inner = ct.nlsys(tricycle, None, states=2, inputs=["c", "e"], outputs=["a", "b"])
    gain = ct.nlsys(None, lambda t, x, u, p: -np.tanh(u), inputs="b", outputs="d")
    lag = ct.tf([1, 1], [1, 2], inputs="d", outputs="e")
    whole = ct.interconnect([inner, gain, lag], inputs="c", outputs=["a", "e"])
    points = np.random.default_rng(0).uniform(1, 2, (5, 20))
    for method in ("dynamics", "output"):
        program = read_system(whole, method, ["m"]).program
        expected = [getattr(whole, method)(0, p[:3], p[3:4], {"m": p[4]}) for p in points.T]
        assert_allclose(run(program, 0, points).T, expected, rtol=1e-12)


def catches_all(t, x, u, params):
    try:
        return [scipy.special.erf(x[0]), 0]
    except BaseException:
        return [0, 0]


def catches_in_a_rare_branch(t, x, u, params):
    with contextlib.suppress(TypeError):
        if x[0] > 1e6:
            return [ADD(x[0], 1.0), 0]
    return x


def retries(t, x, u, params):
    while True:
        try:
            return [math.erf(x[0]), 0]
        except BaseException:
            continue


def wraps_for_ever(t, x, u, params):
    angle = x[0]
    while angle > math.pi:
        angle = angle - 2 * math.pi
    return [angle, 0]


def never_ends(t, x, u, params):
    if x[0] > 1e6:
        while True:
            pass
    return x


def counter():
    calls = 0

    def function(t, x, u, params):
        nonlocal calls
        calls += 1
        return x * (calls < 1e6)

    return function


def remembers(t, x, u, params, last=[0.0]):  # noqa: B006
    if x[0] > 1e6:
        last[0] = x[0]
    return x + last[0]


def writes_through_a_view(t, x, u, params):
    rates = np.arange(2) / 2
    np.ravel(rates)[0] = x[0]
    return rates


def writes_into_whole_numbers(t, x, u, params):
    rates = np.array([max(0, x[0]), 0])
    if x[0] < -1e6:
        rates[1] = u[0]
    return rates


class Latch:
    memory: typing.ClassVar = {"is_set": False}

    def passes(self, value):
        if value < 1e6:
            return not self.memory["is_set"]
        self.memory["is_set"] = True
        return False


@functools.cache
def cached_gains():
    return np.ones(2)


RELAY, TICKS, RNG = ct.relay_hysteresis_nonlinearity(1, 2), itertools.count(), random.Random(0)
OPTIONS, LIMITS, TURNS = argparse.Namespace(gain=1), np.array([None, 1.0]), [1, 2]
REFUSED = {
    "not do the same": lambda t, x, u, p: x + (scipy.sparse.rand(1, 1, 1).sum() if t > 1e6 else 0),
    "compute in uint8": lambda t, x, u, p: np.array([1, 2], dtype=np.uint8) - int(x[0]),
    "compute in float32": lambda t, x, u, p: x + np.float32(0.1) * t,
    "half precision": lambda t, x, u, p: np.exp(x > 0),
    "applies add": lambda t, x, u, p: x * x.sum(dtype=bool),
    "holds a complex": lambda t, x, u, p: np.array([x[0], 2j]).imag,
    "of type object": lambda t, x, u, p: x * np.equal(LIMITS, None),
    "asks for input": lambda t, x, u, p: x if t < 1e6 else input(),
    "draws from scipy.stats": lambda t, x, u, p: x * scipy.stats.bernoulli.rvs(1e-9),
    "uses .flat": lambda t, x, u, p: np.where(x > 0, 1, -1).flat,
    "a view by hsplit": lambda t, x, u, p: np.hsplit(np.zeros(4), 2)[0],
    "a numpy.matrix": lambda t, x, u, p: x * np.matrix([[1, 2], [3, 4]]),
    "may invert an int": lambda t, x, u, p: x * np.reciprocal(round(u[0])),
    "Cannot cast": lambda t, x, u, p: np.add(np.ones(2), 0.5, out=np.array([0, 0])),
    "applies erf": catches_all,
    "catches an error": catches_in_a_rare_branch,
    "to math.erf": retries,
    "limit of 200 times": wraps_for_ever,
    "limit of 500,000 lines": never_ends,
    "limit of 1,024 ways": lambda t, x, u, p: [sum(1 for i in range(11) if x[0] > i), 0],
    "limit of 50,000 operations": lambda t, x, u, p: [sum(x[0] for _ in range(10**9)), 0],
    "outlasts the call": counter(),
    "may have memory, at": remembers,
    "so it may have memory": lambda t, x, u, p: [RELAY(x[0]), 0],
    "changes its params": lambda t, x, u, p: p.update(last=x[0]) or x,
    "needs a plain number": writes_through_a_view,
    "uses itertools": lambda t, x, u, p: x * (next(TICKS) < 1e6),
    "uses random": lambda t, x, u, p: x * (RNG.random() < 1e-9),
    "uses numpy.random": lambda t, x, u, p: x + np.random.default_rng().normal(),
    "inspects the type": lambda t, x, u, p: x * (isinstance(x[0], float) and x[0] > 1e6),
    "by type": lambda t, x, u, p: x * (type(x[0]) is np.float64),
    "uses __class__": lambda t, x, u, p: x * (x[0].__class__.__name__ == "float64"),
    "uses .is_integer": lambda t, x, u, p: x * x[0].is_integer(),
    "into text": lambda t, x, u, p: x * ("e+" in str(x[0])),
    "as a key": lambda t, x, u, p: x * {1: 2}.get(x[0], 0),
    "to lstsq": lambda t, x, u, p: np.linalg.lstsq(A, x)[0],
    "converts a signal to float32": lambda t, x, u, p: x.astype(np.float32),
    "may not be of floats": writes_into_whole_numbers,
    "in place of not": lambda t, x, u, p: x * ~(t > 1e6),
    "tests 'is True'": lambda t, x, u, p: x * ((t > 1e6) is True),
    "two comparisons": lambda t, x, u, p: (x > 1e6) + (u > 1e6),
    "raises KeyError": lambda t, x, u, p: x * p["unknown"],
    "does not have 2 entries": lambda t, x, u, p: x[0],
}


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "cause", quick_part(REFUSED, [one for one in REFUSED if "limit" not in one])
)
def test_what_is_not_understood_is_refused_with_its_line(cause):
    tracer = sys.gettrace()
    reading = read_system(system(REFUSED[cause]), "dynamics", [])
    assert reading.program is None and sys.gettrace() is tracer
    assert cause in reading.refusal and " of test_recording.py (" in reading.refusal
    assert remembers.__defaults__ == ([0.0],) and isinstance(remembers.__defaults__[0][0], float)


@pytest.mark.parametrize(
    "write",
    [lambda M, v: M.fill(v), lambda M, v: M.put(0, v), lambda M, v: np.fill_diagonal(M, v)],
)
def test_no_way_of_writing_puts_a_fraction_into_whole_numbers(write):
    def function(t, x, u, params):
        M = np.diag(np.where(x > 0, 1, -1))
        write(M, u[0])
        return M @ x

    assert "may not be of floats" in read_system(system(function), "dynamics", []).refusal


@pytest.mark.parametrize(
    "function",
    [
        lambda t, x, u, p: x * Latch().passes(x[0]),
        lambda t, x, u, p: x if t < 1e6 else setattr(OPTIONS, "gain", 0) or x,
        lambda t, x, u, p: x if t < 1e6 else cached_gains().fill(0) or x,
        lambda t, x, u, p: x * TURNS[0] if t < 1e6 else TURNS.reverse() or x,
    ],
)
def test_memory_in_a_rare_branch_is_refused_and_left_as_it_was(function):
    assert "outlasts the call" in read_system(system(function), "dynamics", []).refusal
    assert not Latch.memory["is_set"] and OPTIONS.gain == 1 and cached_gains().all()


@pytest.mark.parametrize(
    "make",
    [
        lambda k, p: np.array([p["m"], 0]),
        lambda k, p: 2**k,
        lambda k, p: np.round(k, 1),
        lambda k, p: np.polyval([1, 2], k),
        lambda k, p: np.append(k, [1, 2])[2:] * 2,
    ],
)
def test_whole_numbers_are_followed_to_where_a_fraction_is_written(make):
    def function(t, x, u, params):
        rates = make(abs(x).astype(int), params)
        rates[1] = 0.5
        return rates

    whole = ct.nlsys(function, None, states=2, inputs=2, params={"m": 2})
    assert "may not be of floats" in read_system(whole, "dynamics", ["m"]).refusal


def test_a_cached_method_is_left_with_plain_results():
    class Law:
        def __init__(self):
            self.gains = np.ones(2)

        @functools.cache  # noqa: B019
        def doubled(self):
            return 2 * self.gains

    law = Law()
    assert read_system(system(lambda t, x, u, p: law.doubled() * x), "dynamics", []).program
    assert type(law.doubled()) is np.ndarray


def test_a_function_is_not_read_through_a_decorator_that_hides_it():
    hidden = contextlib.contextmanager(lambda: iter([0]))()(catches_in_a_rare_branch)
    assert "library's decorator" in read_system(system(hidden), "dynamics", []).refusal


def test_a_part_may_not_change_the_state_that_its_update_then_reads():
    def output(t, x, u, params):
        x[0] = min(x[0], 1e6)
        return x

    part = ct.nlsys(lambda t, x, u, p: x + u, output, states=1, inputs="u", outputs="y")
    whole = ct.interconnect([part], inputs="u", outputs="y")
    assert read_system(part, "output", []).program
    assert "changes x or u" in read_system(whole, "dynamics", []).refusal


def falls_back(t, x, u, params):
    try:
        math.sqrt(x[0])
    except ValueError:
        return [100, 100]
    return u


def raises(t, x, u, params):
    if x[0] < 0:
        raise ValueError(f"{x[0]} is negative")
    return u


@pytest.mark.parametrize(
    "function",
    [
        falls_back,
        raises,
        lambda t, x, u, p: u + 0 * np.log(x[0]),
        lambda t, x, u, p: [u, math.log(x[0])][0],
        lambda t, x, u, p: [u, math.acos(x[0])][0],
        lambda t, x, u, p: [u, u][int(x[0])],
        lambda t, x, u, p: u if x[0] > 0 else sys.exit("diverged"),
    ],
)
def test_a_record_gives_no_number_where_its_function_fails(function):
    program = read_system(system(function), "dynamics", []).program
    found = run(program, 0, np.array([[1, 0, 2, 3], [-5, 0, 2, 3.0]]).T)
    assert found[:, 0].tolist() == [2, 3] and np.isnan(found[:, 1]).all()


def test_an_overflow_is_no_number_even_if_it_is_clipped():
    program = read_system(system(lambda t, x, u, p: np.tanh(x * u)), "dynamics", []).program
    found = run(program, 0, np.array([[1e200, 0, 1e200, 0], [np.inf, 0, 1, 0]]).T)
    assert np.isnan(found[0]).all() and not found[1].any()


def test_each_result_depends_on_what_any_branch_reads():
    program = read_system(system(by_hand), "dynamics", ["m"]).program
    assert dependence(program).astype(int).tolist() == [[1, 0, 1, 0, 1, 0], [1, 1, 0, 1, 0, 0]]


def test_a_constant_gear_leaves_no_choice_of_ratio():
    whole = Recorded(np.arange(2), np.arange(4), read_system(system(truck), "dynamics", []).program)
    fourth, point = with_constants(whole, {3: 4}).program, np.array([[1, 2, 0.5, 4.0]]).T
    assert not {"floor", "equal"} & {one.name for one in fourth.operations}
    assert run(fourth, 0, point).ravel() == pytest.approx(truck(0, [1, 2], [0.5, 4], {"m": 2}))


def test_other_threads_see_the_real_modules_while_a_function_is_read():
    inside, done, seen = threading.Event(), threading.Event(), []

    def function(t, x, u, params):
        inside.set()
        done.wait(10)
        return [math.sin(x[0]), 0]

    def look():
        inside.wait(10)
        seen.extend([math.sin, np.zeros, function.__globals__["math"], sys.gettrace()])
        done.set()

    thread, expected = threading.Thread(target=look), [math.sin, np.zeros, math]
    thread.start()
    assert read_system(system(function), "dynamics", []).program
    thread.join()
    assert seen[:3] == expected


@pytest.mark.parametrize(
    "operation",
    [
        ["__import__", [0], []],
        ["sin", [1], []],
        ["sin", [-1], []],
        ["sin", [0, 0], []],
        ["sum", [0], [1]],
        ["sum", [0], [1, "nan"]],
        ["power", [0], [0]],
        ["select", [0, 0, 0], []],
        ["interpolate", [0], [1, 1, 2, 3]],
    ],
)
def test_a_damaged_record_is_refused(operation):
    with pytest.raises((ValueError, TypeError), match=r"operation|number of a value|a constant"):
        program_from_data({"operations": [operation], "results": [1]}, 1, 1)
