"""The geometry against a judge that works in fractions and shares no code with the package."""

import copy
import itertools
import pickle
from fractions import Fraction

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import control_ncs as ncs
from control_ncs._plots._outlines import shadow
from control_ncs._spec._halfspaces import faces, separate
from control_ncs._spec._hull import hull_of
from control_ncs._spec._safety import check_geometry, initial_hull, restored_spec
from control_ncs._spec._sets import factor_of, restored_set
from control_ncs._spec._shift import shifted
from control_ncs._spec._vertices import vertices

F = np.vectorize(Fraction, otypes=[object])
ROUNDING = Fraction(1, 2**53)
HOUSE = np.array([[-1, 0], [1, 0], [0, -1], [-1, 1], [1, 1]]), np.array([-0.3, 2.3, 1, 0.7, 3.3])


def solved(A, b):
    table = np.column_stack([A, b])
    for i in range(len(A)):
        pivots = i + np.flatnonzero(table[i:, i] != 0)
        if not len(pivots):
            return None
        table[[i, pivots[0]]] = table[[pivots[0], i]]
        row = table[i] / table[i, i]
        table = table - np.outer(table[:, i], row)
        table[i] = row
    return table[:, -1]


def true_vertices(A, b):
    A, b = F(A), F(b)
    groups = map(list, itertools.combinations(range(len(A)), A.shape[1]))
    points = (solved(A[group], b[group]) for group in groups)
    return {tuple(x) for x in points if x is not None and (A @ x <= b).all()}


def semidefinite(S):
    while len(S):
        if S[0, 0] < 0 or (S[0, 0] == 0 and S[0].any()):
            return False
        S = S[1:, 1:] - np.outer(S[0, 1:], S[0, 1:]) / (S[0, 0] or 1)
    return True


def level(region, x):
    d = np.array(x) - F(region.center)
    return d @ solved(F(region.shape), d)


def awkward_faces(rng, n):
    """A bounded polytope that is flat, thin, degenerate, badly scaled, far off or just empty."""
    A = np.vstack([np.eye(n), -np.eye(n), rng.integers(-1, 2, (2, n))])
    widths = rng.choice([0, 1e-17, 1e-13, 1e-9, 1, 1, 1], len(A))
    A, widths = A[A.any(axis=1)], widths[A.any(axis=1)]
    if rng.random() < 0.6:
        A = A @ rng.standard_normal((n, n))
    center = rng.standard_normal(n) * rng.choice([0, 1e-16, 1e-9, 1, 1e7])
    rows, units = 10.0 ** (rng.integers(-9, 9, len(A))), 10.0 ** rng.integers(-9, 9, n)
    b = A @ center + widths
    return (A * units * rows[:, None], b * rows) if rng.random() < 0.4 else (A, b)


def awkward_polytopes(seed, count):
    rng = np.random.default_rng(seed)
    while count:
        A, b = awkward_faces(rng, rng.integers(1, 4))
        if points := true_vertices(A, b):
            count -= 1
            yield rng, ncs.Polytope(A, b), np.array(sorted(points))


def awkward_ellipsoid(rng, n, thinnest=7):
    root = np.linalg.qr(rng.standard_normal((n, n)))[0] * 10 ** -rng.uniform(0, thinnest, n)
    units = 10.0 ** rng.integers(-6, 6, n)
    center = rng.standard_normal(n) * rng.choice([0, 1, 1e4])
    return ncs.Ellipsoid(center * units, root @ root.T * np.outer(units, units))


def accepted(initial, **limits):
    try:
        ncs.SafetySpec(initial, **limits, horizon=1)
    except ValueError as error:
        if "initial touches" not in str(error):
            raise
        return False
    return True


@pytest.mark.parametrize("operating", [0.3, 0.1 * 3, 0.3 + 1e-13, 0.3 - 1e-11, 0.3 + 1e-9])
def test_a_face_near_zero_costs_no_vertex(operating):
    spec = ncs.SafetySpec(
        ncs.Polytope(*HOUSE), safe=ncs.Box([-np.inf] * 2, [np.inf, 2.05]), horizon=1
    )
    plant = ct.ss(np.diag([0.5, 0.95]), [[1], [0]], np.eye(2), 0, dt=1)
    net = ncs.NetworkedSystem(plant, process_noise=0.01)
    risk = ncs.barrier_verify(net, [[0.1, 0]], spec.shifted(state=[operating, 0])).risk
    assert norm.sf(1.5) <= risk < 0.0669


def test_emptiness_and_vertices_are_exact():
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(150):
        A, b = awkward_faces(rng, rng.integers(1, 4))
        truth = true_vertices(A, b)
        outcomes.add(bool(truth))
        if not truth:
            with pytest.raises(ValueError, match="Polytope is empty"):
                ncs.Polytope(A, b)
            continue
        found = [tuple(Fraction(str(x)) for x in row) for row in vertices(ncs.Polytope(A, b))]
        assert sorted(found) == sorted(truth)
    assert len(outcomes) == 2


@pytest.mark.parametrize("slope", [-1e-30, 0, 1e-30])
def test_boundedness_is_exact(slope):
    strip = ncs.Polytope([[-1, 0], [0, -1], [slope, 1]], [0, 0, 1])
    if slope > 0:
        assert_allclose(hull_of(strip).points().max(axis=0), [1e30, 1])
    else:
        with pytest.raises(ValueError, match="must be bounded"):
            hull_of(strip)


@pytest.mark.parametrize("version", [None, 1])
def test_a_hull_holds_the_exact_vertices(version):
    for rng, region, points in awkward_polytopes(1, 50):
        hull = hull_of(region, version)
        deviations = points - F(hull.center)
        assert all(semidefinite(F(hull.envelope()) - np.outer(d, d)) for d in deviations)
        for row in region.A:
            slack = 8 * ROUNDING * (np.abs(deviations) @ F(np.abs(row))).max()
            excess = Fraction(hull.support(row)) - (deviations @ F(row)).max()
            assert excess >= -slack
            assert version or excess <= slack
        P = np.outer(row := rng.choice(region.A), row)
        assert hull.quadratic(P) >= max(x @ F(P) @ x for x in points)


def test_format_1_keeps_its_centre_and_envelope():

    triangle = ncs.Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])
    hull = hull_of(triangle, version=1)
    assert_allclose(hull.center, [1 / 3, 1 / 3])
    assert_allclose(hull.envelope(), np.array([[4, -2], [-2, 4]]) / 9, rtol=1e-9)


def test_a_small_box_far_away_keeps_its_corners():
    box = ncs.Box([1e9, -1e-20], [np.nextafter(1e9, 2e9), 1])
    hull = hull_of(box)
    assert (F(hull.center) + F(hull.support(np.eye(2))) >= F(box.upper)).all()
    assert (F(hull.center) - F(hull.support(-np.eye(2))) <= F(box.lower)).all()


def test_definiteness_is_exact_and_the_factor_encloses():
    rng, outcomes = np.random.default_rng(2), set()
    for _ in range(80):
        root = rng.standard_normal((3, 3)) * [1, 1, rng.choice([0, 1e-8, 1e-5, 1])]
        shape = root @ root.T
        definite = semidefinite(F(shape)) and solved(F(shape), F(np.ones(3))) is not None
        outcomes.add(definite)
        if not definite:
            with pytest.raises(ValueError, match="positive definite"):
                ncs.Ellipsoid(np.zeros(3), shape)
            continue
        outer = F(factor_of(ncs.Ellipsoid(np.zeros(3), shape)).outer)
        assert semidefinite(outer @ outer.T - F(shape))
        assert semidefinite(F(shape) * (1 + Fraction(1, 10**5)) - outer @ outer.T)
    assert len(outcomes) == 2


@pytest.mark.parametrize("n", [1, 2, 2, 3])
def test_the_faces_of_an_ellipsoid_lie_inside_it(n):
    rng = np.random.default_rng(n)
    for _ in range(1 if n == 3 else 5):
        region = awkward_ellipsoid(rng, n)
        A, b = faces(region)
        assert_array_equal(A[: len(A) // 2], -A[len(A) // 2 :])
        assert 0.9 < max(level(region, x) for x in true_vertices(A, b)) <= 1


def test_polytopes_are_refused_exactly_when_they_touch():
    outcomes = set()
    for rng, initial, points in awkward_polytopes(3, 60):
        # A cone whose tip is within rounding of a vertex.
        A = rng.standard_normal((initial.dim, initial.dim)) * np.abs(initial.A).max(axis=0)
        b = (F(A) @ points[rng.integers(len(points))]).astype(float)
        if 0 < np.abs(b).max() < 1e-60:
            continue
        apart = not true_vertices(np.vstack([A, initial.A]), np.hstack([b, initial.b]))
        assert accepted(initial, unsafe=ncs.Polytope(A, b)) == apart
        reach = (points @ F(A[0])).max()
        within = reach < float(reach)
        assert accepted(initial, safe=ncs.Polytope(A[0], float(reach))) == within
        outcomes |= {("apart", apart), ("within", within)}
    assert len(outcomes) == 4


@pytest.mark.parametrize("gap", [-1e-13, 0, 1e-13])
@pytest.mark.parametrize("shear", [0, 1, 2**20])
def test_ellipsoids_are_judged_closely(gap, shear):
    # Images of discs and boxes under a map that floats hold exactly.
    T, inverse = np.array([[1, 0], [shear, 1]]), np.array([[1, 0], [-shear, 1]])

    def disc(x, y, radius):
        return ncs.Ellipsoid(T @ [x, y], radius**2 * T @ T.T)

    def box(lower, upper):
        return ncs.Polytope(np.vstack([inverse, -inverse]), np.hstack([upper, np.negative(lower)]))

    clear = gap > 0
    assert accepted(disc(0, 0, 1), unsafe=disc(0, 4 + gap, 3)) == clear
    assert accepted(disc(0, 1 - gap, 2), safe=disc(0, 0, 3)) == clear
    corner = box([3, 4 + gap], [9, 9])
    assert accepted(disc(0, 0, 5), unsafe=corner) == clear
    assert accepted(corner, unsafe=disc(0, 0, 5)) == clear
    assert accepted(box([0, 0], [3, 4 - gap]), safe=disc(0, 0, 5)) == clear
    assert accepted(disc(0, 0, 1), safe=box([-2, -2], [2, 1 + gap])) == clear


@pytest.mark.parametrize("n", [3, 16])
@pytest.mark.parametrize("gap", [-1e-12, 1e-12])
def test_every_corner_of_a_box_is_tried(n, gap):
    root = np.eye(n) + 0.2 * np.random.default_rng(n).standard_normal((n, n))
    P = root @ root.T + np.eye(n)
    signs = np.array(list(itertools.product([-1, 1], repeat=n)))
    shape = np.linalg.inv(P) * (signs @ P * signs).sum(axis=1).max() * (1 + gap)
    safe = ncs.Ellipsoid(np.zeros(n), shape)
    assert accepted(ncs.Box(-np.ones(n), np.ones(n)), safe=safe) == (gap > 0)


def test_half_spaces_contain_polytopes_to_one_rounding():
    for rng, region, points in awkward_polytopes(4, 60):
        floats = points.astype(float)
        size = np.abs(floats).max(axis=0) + 1e-30
        for distance in (1e-9, 1, 1e3):
            point = floats[0] + distance * size * rng.standard_normal(region.dim)
            h, b = map(F, separate(region, point, np.diag(size**2)))
            slack = ROUNDING * (np.abs(points) @ np.abs(h).T + np.abs(b))
            assert (points @ h.T >= b - slack).all()


@pytest.mark.parametrize("angle", [1e-2, 1e-5, 1e-7])
def test_the_sum_of_the_half_spaces_contains_a_thin_wedge(angle):
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    A = np.array([[-angle, 1], [-angle, -1]]) @ turn
    wedge = ncs.Polytope(A, A @ turn.T @ [5, 0.001 * angle])
    h, b = (part.sum(axis=0) for part in separate(wedge, np.zeros(2), np.eye(2)))
    tip = solved(F(wedge.A), F(wedge.b))
    assert 0.99 < b / (F(h) @ tip) < 1 + 1e-13


def test_half_spaces_contain_ellipsoids():
    rng = np.random.default_rng(5)
    for _ in range(100):
        region = awkward_ellipsoid(rng, rng.integers(1, 5))
        point = region.center + np.sqrt(np.diag(region.shape)) * rng.standard_normal(region.dim)
        h, b = (F(part)[0] for part in separate(region, point, region.shape))
        room = h @ F(region.center) - b
        assert room > 0
        assert room**2 >= h @ F(region.shape) @ h


@pytest.mark.parametrize("outward", [True, False])
def test_shifts_round_to_the_safe_side(outward):
    rng, side = np.random.default_rng(6), 1 if outward else -1
    for _ in range(30):
        origin = rng.standard_normal(2) * 10.0 ** rng.integers(-20, 3)
        for region in (ncs.Box([-0.1, 0.3], [0.7, np.inf]), ncs.Polytope(*HOUSE)):
            (A, b), moved = faces(region), faces(shifted("safe", region, origin, outward=outward))
            excess = side * (F(moved[1]) - F(b) + F(A) @ F(origin))
            assert (excess >= 0).all()
            assert (excess <= 2 * ROUNDING * np.abs(moved[1])).all()
        region = awkward_ellipsoid(rng, 2, thinnest=3)
        origin *= np.sqrt(np.diag(region.shape))
        moved = shifted("safe", region, origin, outward=outward)
        small, large = (F(part.shape) for part in (region, moved)[::side])
        error = F(moved.center) - F(region.center) + F(origin)
        assert semidefinite(large - small)
        for h in F(rng.standard_normal((10, 2)) / np.sqrt(np.diag(region.shape))):
            # sqrt(outer) >= sqrt(inner) + |h error|, squared twice
            inner, outer, step = h @ small @ h, h @ large @ h, (h @ error) ** 2
            assert outer - inner - step >= 0
            assert (outer - inner - step) ** 2 >= 4 * inner * step
        assert_allclose(np.diag(moved.shape), np.diag(region.shape), rtol=1e-4)


@pytest.mark.parametrize("outward", [True, False])
def test_a_flat_set_survives_a_shift(outward):
    for flat in (ncs.Box(0.1, 0.1), ncs.Polytope([[3], [-3]], [0.1, -0.1])):
        b = faces(shifted("inputs", flat, np.array([7.7]), outward=outward))[1]
        assert (b.sum() > 0) if outward else (b.sum() == 0)


def test_a_set_that_rounding_would_erase_is_named():
    spec = ncs.SafetySpec(ncs.Box(0, 0), inputs=ncs.Ellipsoid(0.1, 1e-40), horizon=1)
    with pytest.raises(ValueError, match="inputs is thinner than the rounding"):
        spec.shifted(input=7.7)


@pytest.mark.parametrize(
    ("reason", "unsafe"),
    [
        ("Polytope is empty", restored_set(ncs.Polytope, A=[[1, 0], [-1, 0]], b=[5, -5 - 1e-12])),
        ("positive definite", restored_set(ncs.Ellipsoid, center=[5, 5], shape=np.ones((2, 2)))),
        ("touches or overlaps", restored_set(ncs.Box, lower=[1, 1], upper=[2, 2])),
    ],
)
def test_a_refused_specification_opens_and_fails_later(reason, unsafe):
    start = ncs.Box([0, 0], [1, 1])
    spec = restored_spec(
        {"initial": start, "unsafe": [unsafe], "safe": None, "inputs": None, "horizon": 1}
    )
    again = pickle.loads(pickle.dumps(spec))
    assert again == spec
    with pytest.raises(ValueError, match=reason):
        check_geometry(again)


def test_derived_data_is_neither_pickled_nor_taken_from_a_pickle():
    spec = ncs.SafetySpec(ncs.Polytope(*HOUSE), ncs.Ellipsoid([9, 9], 1), horizon=1)
    assert initial_hull(spec) is initial_hull(spec)
    assert b"Hull" not in pickle.dumps(spec)
    spec._set(_hull=None, _separators=None)
    spec.unsafe[0]._set(_factor=None)
    again = copy.deepcopy(spec)
    assert not {"_hull", "_separators", "_factor"} & {*vars(again), *vars(again.unsafe[0])}


def test_the_outline_of_a_polytope_with_a_face_near_zero_is_whole():
    house = shifted("initial", ncs.Polytope(*HOUSE), np.array([0.1 * 3, 0]), outward=True)
    outline = shadow(house, [0, 1], np.array([[-3.0, -3], [3, 3]]))
    assert_allclose([outline.min(axis=0), outline.max(axis=0)], [[0, -1], [2, 2]], atol=1e-7)


@pytest.mark.parametrize("n", [2, 5, 8])
def test_a_shape_too_thin_for_any_factor_in_floats(n):
    # Large whole numbers with determinant 1.
    entries = np.random.default_rng(n).integers(500, 1000, (n, n))
    T = (np.eye(n) + np.tril(entries, -1)) @ (np.eye(n) + np.triu(entries, 1))
    shape = T @ T.T
    region = ncs.Ellipsoid(np.zeros(n), shape)
    outer = F(factor_of(region).outer)
    assert semidefinite(outer @ outer.T - F(shape))
    assert accepted(region, safe=ncs.Ellipsoid(np.zeros(n), 4 * shape))
    assert not accepted(region, safe=region)
    A, b = faces(region)
    assert (b < 0).all() if n > 2 else all(level(region, x) <= 1 for x in true_vertices(A, b))


def test_the_largest_quadratic_over_an_ellipsoid_survives_cancellation():
    rng = np.random.default_rng(7)
    for _ in range(6):
        region = awkward_ellipsoid(rng, 2)
        P = np.linalg.inv(region.shape)
        points = true_vertices(*faces(region))
        assert hull_of(region).quadratic(P) >= max(np.array(x) @ F(P) @ x for x in points)
