"""The judge against closed forms, and its independence of the package."""

import ast
import math
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import chi2, ncx2, norm

import judge
from judge.gaussian import both_at_most
from judge.packets import chance, patterns, stamps
from judge.sampling import sample

PERFECT = judge.Channel({0: 1})
X, XY, INF = ("x[0]",), ("x[0]", "x[1]"), np.inf


def scalar(a, K, horizon, start, *, W=0.0, down=PERFECT, actuator="zero"):
    loop = judge.Feedback([[a]], [[1]], [[1]], [[W]], [[0]], [[K]], PERFECT, down, actuator)
    return judge.Runs(loop, horizon, [{"x[0]": start}])


def one_draw(W):
    """Runs whose only step draws the state from N(0, W)."""
    zero = np.zeros((2, 2))
    loop = judge.Feedback(zero, zero, zero, W, zero, zero, PERFECT, PERFECT)
    return judge.Runs(loop, 1, [dict.fromkeys(XY, 0)])


def assert_just_below(verdict, truth, share=1 - 1e-7):
    assert share * truth <= verdict.risk() <= truth


def test_the_judge_imports_only_the_standard_library_numpy_and_scipy():
    imported = set()
    for path in Path(judge.__file__).parent.glob("*.py"):
        if not path.name.startswith("test_"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Import):
                    imported |= {alias.name.split(".")[0] for alias in node.names}
                elif isinstance(node, ast.ImportFrom) and node.level != 1:
                    imported.add((node.module or "").split(".")[0])
    assert imported - (sys.stdlib_module_names - {"importlib"}) == {"numpy", "scipy"}


def test_an_overtaken_packet_is_dropped():
    assert stamps([2, 0, None, 1, 0]) == (None, 1, None, None, 4)


def test_patterns_have_their_exact_probabilities():
    bursty = judge.Channel({0: 0.75, 2: 0.25}, 0.25, 4)
    assert sum(patterns(bursty, 4).values()) == 1
    assert chance(bursty, [None] * 3) == Fraction(1, 4) * Fraction(3, 4) ** 2
    assert chance(bursty, [2, None]) == Fraction(3, 4) * Fraction(1, 4) * Fraction(1, 12)


@pytest.mark.parametrize(("limit", "losses"), [(7.5, 3), (8, 4), (np.nextafter(8, 0), 3)])
@pytest.mark.parametrize(("burst", "again"), [(None, Fraction(0.1)), (3, Fraction(2, 3))])
def test_without_noise_the_risk_is_exact(limit, losses, burst, again):
    # The state doubles until the first command arrives, and is 0 from then on.
    runs = scalar(2, 2, 5, 1, down=judge.Channel({0: 1}, 0.1, burst))
    verdict = judge.Verdict(runs, {X: judge.Box([-INF], [limit])})
    assert verdict.risk() == Fraction(0.1) * again ** (losses - 1)


def test_an_unsafe_set_includes_its_boundary_and_commands_end_a_step_early():
    runs = scalar(2, 2, 3, 1, down=judge.Channel({0: 1}, 0.5))
    assert judge.Verdict(runs, unsafe=[{X: judge.Box([8], [9])}]).risk() == Fraction(1, 8)
    assert judge.Verdict(runs, unsafe=[{X: judge.Ellipsoid([3], [[1]])}]).risk() == Fraction(1, 2)
    assert judge.Verdict(runs, {("u[0]",): judge.Box([-7], [0])}).risk() == Fraction(1, 4)
    assert judge.Verdict(runs, {("u[0]",): judge.Box([-8], [0])}).risk() == 0


@pytest.mark.parametrize("limit", [3, 8, 30])
def test_independent_steps_add_up(limit):
    verdict = judge.Verdict(scalar(0, 0, 2, 0, W=1), {X: judge.Box([-limit], [limit])})
    each = 2 * norm.sf(limit)
    assert_just_below(verdict, 2 * each - each**2)
    assert verdict.risk([(X, (0, 1))]) == pytest.approx(each - each**2 / 4, rel=1e-7, abs=0)


def test_a_random_walk_is_not_counted_twice():
    verdict = judge.Verdict(scalar(1, 0, 2, 0.5, W=1), {X: judge.Box([-INF], [2.5])})
    later = quad(lambda w: norm.pdf(w) * norm.sf(2 - w), -12, 2)[0]
    assert_just_below(verdict, norm.sf(2) + later)


def test_nearly_equal_noises_keep_their_difference():
    gap = 2.0**-52
    runs = one_draw([[1, 1 - gap], [1 - gap, 1]])
    limit = judge.Polytope([[1, -1]], [5 * math.sqrt(2 * gap)])
    assert_just_below(judge.Verdict(runs, {XY: limit}), norm.sf(5))


def test_corners_and_ellipsoids():
    runs, corner = one_draw(np.eye(2)), judge.Box([2, 1], [INF, INF])
    assert_just_below(judge.Verdict(runs, unsafe=[{XY: corner}]), norm.sf(2) * norm.sf(1))
    ball = judge.Ellipsoid([0, 0], 9 * np.eye(2))
    assert_just_below(judge.Verdict(runs, {XY: ball}), chi2.sf(9, 2), 0.2)
    slab = judge.Ellipsoid([0, 0], np.diag([9, 1e12]))
    assert_just_below(judge.Verdict(runs, {XY: slab}), 2 * norm.sf(3))
    obstacle = judge.Ellipsoid([0, 13], 100 * np.eye(2))
    assert_just_below(judge.Verdict(runs, unsafe=[{XY: obstacle}]), ncx2.cdf(100, 2, 169), 0.3)


@pytest.mark.parametrize("rho", [-0.95, -0.3, 0, 0.6, 0.99])
def test_the_overlap_of_two_tails_is_bounded_closely_from_above(rho):
    for h, k in [(0, 0), (0, 2), (-1, 2), (3, -2), (-2, -1), (4, 5), (9, 8)]:

        def density(x, k=k):
            return norm.pdf(x) * norm.sf((k - rho * x) / math.sqrt(1 - rho**2))

        truth = quad(density, h, h + 14, epsabs=0, epsrel=1e-12)[0]
        excess = both_at_most(h, k, rho) - truth
        assert -1e-12 * truth <= excess <= 1e-10 * norm.sf(min(h, k))


def test_sampling_is_good_to_forty_digits():
    F, G, W = map(judge.exact, ([[0, 1], [0, 0]], [[0], [1]], [[0, 0], [0, 1]]))
    step, columns, variances = sample(F, G, W, 3)
    errors = [
        step - judge.exact([[1, 3, 4.5], [0, 1, 3]]),
        (columns * variances) @ columns.T - judge.exact([[9, 4.5], [4.5, 3]]),
    ]
    step, _, variances = sample(*map(judge.exact, ([[-20]], [[20]], [[40]])), 0.5)
    decay = 1 / sum(Fraction(10**j, math.factorial(j)) for j in range(150))
    errors += [step - [decay, 1 - decay], variances - (1 - decay**2)]
    assert max(np.abs(error).max() for error in errors) < 1e-40


def test_vertices_are_exact():
    tiny = Fraction(1e-300)
    sliver = judge.Polytope([[-1, 0], [0, -1], [1, 3], [1, 1]], [0, 0, 1e-300, 5])
    assert judge.extreme_points(sliver) == [(0, 0), (0, tiny / 3), (tiny, 0)]
    moved = judge.shifted(judge.Box([0.3], [1]), [0.1 * 3])
    assert judge.extreme_points(moved)[0] == (Fraction(0.3) - Fraction(0.1 * 3),)


def test_a_realisation_keeps_a_cancelled_pole():
    A, B, C, D = judge.realise([2, -3, 0], [2, -4, 1.5])
    assert sorted(np.linalg.eigvals(A.astype(float))) == pytest.approx([0.5, 1.5])
    assert D + C @ judge.forms.solve(judge.exact(2 * np.eye(2)) - A, B) == Fraction(4, 3)


def test_a_diagram_limits_a_signal_that_reads_this_steps_packet_and_noise():
    matrices = np.zeros((0, 0)), np.zeros((0, 2)), np.zeros((1, 0)), [[1, 1]]
    junction = judge.Block("sum", ["r", "n"], ["sent"], [], matrices, None)
    link = judge.Link(["sent"], ["seen"], judge.Channel({0: 1}, 0.25))
    diagram = judge.Diagram([junction], [link], 1, {"r": judge.Uncertain(0, 2, 0.5)}, {"n": 4})
    runs = judge.Runs(diagram, 0, [{"r": 0}, {"r": 2}])
    verdict = judge.Verdict(runs, {("seen",): judge.Box([-INF], [7])})
    assert verdict.risks() == pytest.approx(0.75 * norm.sf([3.5, 3]), rel=1e-7)
