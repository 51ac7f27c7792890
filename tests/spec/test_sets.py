"""Sets, specifications, and the half-spaces that cover them."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import control_ncs as ncs
from control_ncs._spec._halfspaces import faces, separate
from control_ncs._spec._hull import hull_of


def random_set(rng, kind, n, center):
    if kind == "box":
        width = rng.uniform(0.2, 1, n)
        return ncs.Box(center - width, center + width)
    if kind == "ellipsoid":
        root = rng.uniform(-1, 1, (n, n)) / n
        return ncs.Ellipsoid(center, root @ root.T + 0.1 * np.eye(n))
    A = np.vstack([np.eye(n), -np.eye(n), rng.standard_normal((3, n))])
    return ncs.Polytope(A, A @ center + rng.uniform(0.3, 1, len(A)))


def members(rng, region, center):
    points = center + rng.uniform(-1.2, 1.2, (20_000, region.dim))
    return points[region.contains(points)]


KINDS = ["box", "ellipsoid", "polytope"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [1, 2, 3])
def test_hulls_and_half_spaces_contain_their_sets(kind, n):
    rng = np.random.default_rng(n)
    center, root = rng.normal(0, 3, n), rng.standard_normal((n, n))
    region = random_set(rng, kind, n, center)
    points, hull, rows = members(rng, region, center), hull_of(region), rng.standard_normal((20, n))
    d = points - hull.center
    gap = hull.support(rows) - (rows @ d.T).max(axis=1)
    assert gap.min() >= 0
    assert gap.max() < 0.4
    inverse = np.linalg.inv(hull.envelope(rng.random(n)))
    assert np.einsum("ki,ij,kj->k", d, inverse, d).max() <= 1
    assert ((points @ root) ** 2).sum(axis=1).max() <= hull.quadratic(root @ root.T)
    for point in center + rng.normal(0, 2, (20, n)):
        h, b = separate(region, point, root @ root.T)
        assert (points @ h.T >= b - 1e-12).all()
        if not region.contains(point):
            h, b = h.sum(axis=0), b.sum()
            nearest = np.linalg.norm(np.linalg.solve(root, (points - point).T), axis=0).min()
            assert 0.6 * nearest - 0.3 <= (b - h @ point) / np.linalg.norm(h @ root) <= nearest


@pytest.mark.parametrize("n", [1, 2, 3, 4, 6, 7])
def test_the_polytope_that_replaces_an_ellipsoid_lies_inside_it(n):
    from scipy.optimize import linprog

    rng = np.random.default_rng(n)
    region = random_set(rng, "ellipsoid", n, rng.standard_normal(n))
    A, b = faces(region)
    d = np.array(
        [linprog(goal, A, b, bounds=(None, None)).x for goal in rng.standard_normal((60, n))]
    )
    radii = np.linalg.norm(
        np.linalg.solve(np.linalg.cholesky(region.shape), (d - region.center).T), axis=0
    )
    assert 0.9 < radii.max() <= 1 + 1e-9


@pytest.mark.parametrize("first", KINDS)
@pytest.mark.parametrize("second", KINDS)
def test_overlap_is_refused_and_distance_is_accepted(first, second):
    rng, zero = np.random.default_rng(0), np.zeros(2)
    initial = random_set(rng, first, 2, zero)
    points, outcomes = members(rng, initial, zero), set()
    for center in rng.uniform(-2.2, 2.2, (25, 2)):
        unsafe = random_set(rng, second, 2, center)
        try:
            spec = ncs.SafetySpec(initial, unsafe, horizon=1)
        except ValueError:
            others = members(rng, unsafe, center)[:1500]
            assert cdist(points[:1500], others).min() < 0.15
            outcomes.add("refused")
        else:
            assert not spec.unsafe[0].contains(points).any()
            outcomes.add("accepted")
    assert len(outcomes) == 2


@pytest.mark.parametrize("radius", [0.99, 1.01])
def test_an_ellipsoid_inside_an_ellipsoid_is_judged_closely(radius):
    farthest = np.sqrt(4 + 4 / 3)  # of (1 + cos t, 2 sin t) from the origin
    sets = {
        "initial": ncs.Ellipsoid([1, 0], np.diag([1, 4])),
        "safe": ncs.Ellipsoid([0, 0], (radius * farthest) ** 2),
    }
    if radius < 1:
        with pytest.raises(ValueError, match="initial touches"):
            ncs.SafetySpec(**sets, horizon=1)
    else:
        assert ncs.SafetySpec(**sets, horizon=1).safe == sets["safe"]


def test_a_flat_polytope_is_an_ordinary_initial_set():
    segment = ncs.Polytope([[1, -1], [-1, 1], [1, 0], [-1, 0]], [0, 0, 2, -1])
    hull = hull_of(segment)
    assert_allclose(hull.center @ [1, 1] + hull.support(np.array([1, 1])), 4)
    assert_allclose(hull.envelope() @ [1, -1], 0, atol=1e-12)


def test_shifting_moves_every_set():
    spec = ncs.SafetySpec(
        ncs.Box(9, 11), ncs.Ellipsoid(20, 4), ncs.Polytope([[-1]], [-5]), ncs.Box(0, 3), horizon=5
    ).shifted(state=10, input=1)
    assert spec.initial == ncs.Box(-1, 1)
    assert spec.unsafe == (ncs.Ellipsoid(10, 4),)
    assert spec.safe == ncs.Polytope([[-1]], [5])
    assert spec.inputs == ncs.Box(-1, 2)
    assert pickle.loads(pickle.dumps(spec)) == spec != spec.with_(horizon=6)
