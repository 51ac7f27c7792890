"""Growing the tree within a budget, and summing its leaves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, Indices
from .._linalg import packed_size
from .._problem import Problem
from .._runtime import progress
from ._layout import Layout, choose_shared_from, group_name
from ._leaves import evaluate
from ._sandwich import sandwich_work
from ._tables import Tables, part_count, slot_capacity
from ._tree import KEEP, PEEL, SPLIT, Branching, Nodes, join, ranges

# Work is counted in rough microseconds from sizes alone, so results never depend on a clock.
_TREE_WORK = 1e6
_MOMENT_WORK_PER_STEP = 4e5
_MAX_NODE_ENTRIES = 100_000_000
_ROUNDS = 150
_PEEL_SHARE = 0.3


class Plan(NamedTuple):
    """The choices behind a pattern bound. Any plan gives a sound bound."""

    shared_from: int  # steps from this one on share a tree
    second_moments: bool
    corners: tuple[bool, ...]  # for each group of limits: per-step corners, or one fixed face
    actions: Indices  # KEEP, SPLIT or PEEL for each node, generation by generation


@dataclass(frozen=True, eq=False)
class PatternBound:
    """The bound from a tree of packet patterns. It assumes Gaussian noise.

    Attributes
    ----------
    risk : float
        The proven bound; 1 if there is none.
    by_limit : dict
        A proven bound for each unsafe set and each face of `safe` and `inputs`, by name.
        Two that are mirror images may share an entry. Their sum, if below 1, is `risk`.
    by_step : ndarray
        The same sum divided among steps 0 to the horizon. Late steps are bounded together and get
        equal shares, so the entries show where the risk lies but are not each a proven bound.
    leaves : int
        The number of leaves in the tree.
    note : str
        Why the bound is 1 or weaker than it could be; otherwise empty.
    """

    risk: float
    by_limit: dict[str, float]
    by_step: Array = field(repr=False)
    leaves: int
    note: str
    _plan: Plan = field(repr=False)


def _moment_work(problem: Problem) -> float:
    """Estimate the cost of one step of the second moments."""
    dynamics = problem.dynamics
    passes = 1 + np.count_nonzero(dynamics.choice) * (len(dynamics.weights) > 1) / 2
    mixing = passes * packed_size(dynamics.size) ** 2 / 200
    return part_count(problem) * float(mixing + sum(map(sandwich_work, dynamics.A)))


def _uses_second_moments(problem: Problem, effort: float) -> bool:
    affordable = _moment_work(problem) <= _MOMENT_WORK_PER_STEP * max(effort, 1)
    return len(problem.dynamics.A) > 1 and affordable and slot_capacity(problem) >= 3


def fixed_work(problem: Problem, effort: float) -> float:
    """Estimate the cost of a pattern bound before its tree is grown."""
    return _uses_second_moments(problem, effort) * _moment_work(problem) * problem.horizon


def _leaf_work(problem: Problem, second_moments: bool) -> float:
    size = packed_size(problem.dynamics.size)
    return 2.5 + size / 50 + second_moments * (part_count(problem) + 1) * size**2 / 20_000


class _Tree:
    """What growing a tree and rechecking one have in common."""

    def __init__(
        self, layout: Layout, shared_from: int, second: bool, advance: Callable[[float], object]
    ) -> None:
        self.layout, self.problem = layout, layout.problem
        problem, self.second = layout.problem, second
        last = min(shared_from, problem.horizon) - 1
        self.tables = Tables(problem, layout.forecast.mean, layout.envelope, last)
        if second:
            self.tables.add_second_moments(advance)
        read = problem.state.any(axis=0) | np.any([limit.h for limit in problem.limits], axis=0)
        self.branching = Branching(problem.dynamics, problem.horizon, shared_from, read)

    def roots(self, limit: int, corner: bool) -> Nodes:
        cover, mirrored = self.layout.cover(limit, corner), len(self.layout.groups[limit]) > 1
        nodes = self.branching.roots(limit, cover, corner=corner, mirrored=mirrored)
        if len(self.problem.dynamics.A) == 1:
            return self.branching.to_start(nodes, self.tables.noise[:, 0])
        return nodes

    def all_roots(self, corners: tuple[bool, ...]) -> Nodes:
        return join([*map(self.roots, self.layout.groups, corners)])

    def evaluate(self, nodes: Nodes) -> tuple[Array, Array]:
        return evaluate(self.problem, self.tables, nodes)

    def choose_actions(self, nodes: Nodes, bound: Array, slack: Array) -> Indices:
        """Peel the shared nodes whose early steps cause much of their slack, and split the rest."""
        actions = np.full(nodes.size, SPLIT, dtype=np.uint8)
        early = np.flatnonzero(self.branching.allows(nodes, np.full(nodes.size, PEEL)))
        some = nodes.take(early)
        shift = self.tables.last - some.step
        settled, _ = self.evaluate(some._replace(step=some.step + shift, depth=some.depth - shift))
        actions[early[bound[early] - settled > _PEEL_SHARE * slack[early]]] = PEEL
        return np.where(self.branching.allows(nodes, actions), actions, PEEL)

    def summarise(self, leaves: list[tuple[Nodes, Array]], plan: Plan) -> PatternBound:
        """Add up (nodes, bounds), where a node that is split has the bound 0."""
        problem, T = self.problem, self.problem.horizon
        limit, step, shared = (
            np.concatenate([get(nodes) for nodes, _ in leaves])
            for get in (lambda n: n.limit, lambda n: n.step + n.depth, lambda n: n.shared)
        )
        # Margins for rounding, and for terms too small for floating point.
        bound = np.concatenate([bounds for _, bounds in leaves]) * (1 + 1e-8)
        totals = np.bincount(limit, bound, len(problem.limits)) + 1e-290
        by_limit = {
            group_name(group): min(1.0, float(totals[i])) for i, group in self.layout.groups.items()
        }
        by_step = np.bincount(step, bound * ~shared, T + 1)
        by_step += np.bincount(step, bound * shared / (T + 1 - step), T + 1).cumsum()
        by_step.flags.writeable = False
        notes = []
        if not self.second and len(problem.dynamics.A) > 1:
            notes.append("the loop is too large for second moments at this effort")
        if totals.sum() >= 1:
            notes.append("the noise or the starts are too large for the pattern bound")
        risk, count = min(1.0, float(totals.sum())), int(np.count_nonzero(plan.actions == KEEP))
        return PatternBound(risk, by_limit, by_step, count, "; ".join(notes), plan)


@np.errstate(all="ignore")
def find_pattern_bound(problem: Problem, effort: float) -> PatternBound:
    """Grow a tree whose size is proportional to `effort`, splitting the slackest leaves first."""
    layout, second = Layout(problem), _uses_second_moments(problem, effort)
    moment_work = fixed_work(problem, effort)
    # Loops with memory or with many states get a larger budget, since their leaves cost more.
    larger = max(len(problem.dynamics.weights), 25 * moment_work / problem.horizon / _TREE_WORK)
    budget = effort * _TREE_WORK * min(larger, 3)
    with progress("pattern bound", moment_work + budget) as advance:
        shared_from = choose_shared_from(layout, second)
        tree = _Tree(layout, shared_from, second, lambda done: advance(done * moment_work))
        corners = tuple(_prefers_corners(tree, i) for i in layout.groups)
        nodes, bounds, actions = _grow(tree, tree.all_roots(corners), budget, advance)
    plan = Plan(shared_from, second, corners, actions)
    return tree.summarise(list(zip(nodes, bounds, strict=True)), plan)


def _prefers_corners(tree: _Tree, limit: int) -> bool:
    if tree.problem.limits[limit].region is None:
        return False
    face, corner = (tree.evaluate(tree.roots(limit, kind))[1].sum() for kind in (False, True))
    return bool(corner < 0.99 * face)


def _grow(
    tree: _Tree, roots: Nodes, budget: float, advance: Callable[[float], object]
) -> tuple[list[Nodes], list[Array], Any]:
    """Return the nodes of each round, their bounds, and the plan's actions."""
    unit = _leaf_work(tree.problem, tree.second)
    most = _MAX_NODE_ENTRIES // (2 * roots.rows.shape[2] + roots.weight.shape[1] + 16)
    rounds, parents, offsets = [roots], [np.full(roots.size, -1)], [0]
    own, slack = np.zeros(0), np.zeros(0)
    taken: list[tuple[Indices, Indices]] = []  # each round's chosen nodes and their actions
    alive = np.zeros(0, dtype=bool)
    spent, price, best = 0.0, 4 * unit, (np.inf, 1)
    while True:
        nodes = rounds[-1]
        bound, guess = tree.evaluate(nodes)
        own, slack = np.append(own, bound), np.append(slack, bound - guess)
        alive = np.append(alive, np.ones(nodes.size, dtype=bool))
        offsets.append(len(own))
        total, room = float(own @ alive), slack.sum()
        best = min(best, (total, len(rounds)))
        affordable = int(min((budget - spent) / price, (most - len(own)) * unit / price))
        settled = room <= 0.01 * total or total - room >= 1.5
        if settled or affordable < 1 + len(own) // 400 or len(rounds) > _ROUNDS:
            break
        chosen = _slackest(slack, affordable)
        cuts = np.searchsorted(chosen, offsets)
        picked = [
            old.take(chosen[cuts[i] : cuts[i + 1]] - offsets[i]) for i, old in enumerate(rounds)
        ]
        nodes = join(picked)
        taken.append((chosen, tree.choose_actions(nodes, own[chosen], slack[chosen])))
        children, parent = tree.branching.children(nodes, taken[-1][1])
        alive[chosen], slack[chosen] = False, 0
        rounds.append(children)
        parents.append(chosen[parent])
        work = unit * (
            np.count_nonzero(children.weight) + np.count_nonzero(nodes.weight[nodes.shared])
        )
        spent, price = spent + work + 300 * unit, work / len(chosen)
        advance(work)
    # Splitting can loosen a bound slightly, so the tree of the best round is kept.
    kept = best[1]
    parent = np.concatenate(parents[:kept])
    actions = np.full(len(parent), KEEP, dtype=np.uint8)
    for chosen, action in taken[: kept - 1]:
        actions[chosen] = action
    bounds = np.split(own[: len(actions)] * (actions == KEEP), offsets[1:kept])
    return rounds[:kept], bounds, actions[_breadth_first(parent)]


def _slackest(slack: Array, most: int) -> Indices:
    """Return, in increasing order, the fewest leaves that hold half of the slack."""
    ranked = np.sort(slack)[::-1]
    sums = np.cumsum(ranked)
    count = min(most, int(np.searchsorted(sums, sums[-1] / 2)) + 16, int(np.count_nonzero(ranked)))
    return np.flatnonzero(slack >= ranked[count - 1])[:most]


def _breadth_first(parent: Indices) -> Indices:
    """Order the nodes by generation, and within one by the order of their parents."""
    by_parent = np.argsort(parent, kind="stable")
    first = np.searchsorted(parent[by_parent], np.arange(len(parent) + 1))
    generations = [by_parent[: first[0]]]
    while len(last := generations[-1]):
        generations.append(by_parent[ranges(first[last], first[last + 1] - first[last])])
    return np.concatenate(generations)


@np.errstate(all="ignore")
def recheck_pattern_bound(problem: Problem, plan: Plan) -> PatternBound:
    """Derive the bound of a given tree."""
    layout = Layout(problem)
    if len(plan.corners) != len(layout.groups) or plan.shared_from < 2:
        raise ValueError("the tree of patterns does not fit the specification")
    if len(problem.dynamics.A) == 1 and plan.shared_from <= problem.horizon:
        raise ValueError("the tree of patterns does not fit the loop")
    with progress("recheck", 1) as advance:
        tree = _Tree(layout, plan.shared_from, plan.second_moments, advance)
    nodes, rest, leaves = tree.all_roots(plan.corners), plan.actions, []
    while nodes.size:
        actions, rest = rest[: nodes.size], rest[nodes.size :]
        if len(actions) < nodes.size or not tree.branching.allows(nodes, actions).all():
            raise ValueError("the tree of patterns does not fit the loop")
        final = nodes.take(np.flatnonzero(actions == KEEP))
        leaves.append((final, tree.evaluate(final)[0]))
        nodes = tree.branching.children(nodes, actions)[0]
    return tree.summarise(leaves, plan)
