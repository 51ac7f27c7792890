"""The search for the choices behind a moment bound. It affects tightness only."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from ...._jump._dynamics import instability
from ...._tools._checks import Array
from ...._tools._linalg import factor, transposed
from ...._tools._runtime import progress
from ..._kind import Options, Question
from ..._tree import take
from ...pattern._search._budget import uses_second_moments
from .._bound import MomentBound, MomentChoices, derive, early_terms
from .._centre import Amplitude, HeldPath
from .._frame import MAX_ENTRIES, Frame, Ways
from .._inequality import Shape, growth
from .._nodes import MomentBranching, MomentNodes, each_times
from .._tail import expected_tail
from .._terms import Terms
from .._version2 import facing_covers
from ._budget import FAR_TAIL, allowed_work, block_work, evaluation_work, is_long, tree_size
from ._growth import grow
from ._guess import first_guess
from ._shapes import Inequality, choose_splits, start_objective, variance_objective

_ORDERS = (2, 3, 4, 6, 8, 11, 16, 23, 32)
_EVALUATIONS = 480  # for one order
_OVERHEAD = 10  # the other work of one order, in evaluations
_MAX_BLOCKS = 1000  # over all orders of one climb
_MAX_SETTLING = 50_000
_LEAST_TRIAL = 1e4  # the work below which a tree tells nothing
_SMALL_ENOUGH = 1e-40
_HOPELESS = 3  # an order that fails by fewer gaps than this gets a second attempt
_CANCELLATION = "the loop's states cancel too closely, or it is too near instability, for moments"


def check_size(question: Question) -> None:
    """Refuse only a loop that cannot be posed. Any other that is too large gets a bound of 1."""
    _ = question.problem


@np.errstate(all="ignore")
def find(question: Question, options: Options) -> MomentBound:
    """Return the best bound found; an empty one if it has no prospect of beating its rivals."""
    problem = question.problem
    sparing = options.method == "best" and not problem.drive.has_bounded  # else it has no rival
    if sparing and len(problem.dynamics.A) == 1 and not is_long(problem):
        return MomentBound()  # the pattern bound is exact for each step
    ways = Ways(problem)
    work = allowed_work(problem, options.effort, sparing=sparing)
    if sparing and work < 100 * evaluation_work(ways, ways.count):
        return MomentBound()
    try:
        bound = _find(ways, work, options.effort, sparing)
    except np.linalg.LinAlgError:
        bound = MomentBound(note=_CANCELLATION)
    return MomentBound() if sparing and bound.risk == 1 and not is_long(problem) else bound


def _find(ways: Ways, work: float, effort: float, sparing: bool) -> MomentBound:
    problem = ways.problem
    if ways.obstacle:
        return MomentBound(note=ways.obstacle)
    # An unstable part that no limit depends on does no harm.
    if (radius := problem.radius if problem.radius < 1 else ways.dynamics.radius()) >= 1:
        return MomentBound(note=instability(radius))
    gap = min(1 - radius, 0.5)
    if not HeldPath.allows(ways, settled := _settling_step(ways, gap), settled):
        return MomentBound(note="the inputs change for too long for the moment bound")
    frame = _mean_square_frame(ways, gap)
    if not np.isfinite(frame.stretch).all():
        return MomentBound(note=_CANCELLATION)
    centre = HeldPath(ways, _holding_step(frame, settled, gap), settled)
    branching = MomentBranching(centre, frame, facing_covers(centre, frame))
    if not (_aimed_at(branching).margin > 0).any():
        return MomentBound(note="the mean at which the loop settles is not clear of the limits")
    if sparing and not _can_win(branching, effort):
        return MomentBound()
    with progress("moment bound", work) as advance:
        choices = _Search(branching, gap, work, effort, advance).run()
        return MomentBound(note=_CANCELLATION) if choices is None else derive(problem, choices)


def _settling_step(ways: Ways, gap: float) -> int:
    """Return a step by which the mean has settled; 0 if a path of 0 suits the loop."""
    problem = ways.problem
    hull, drive = problem.hull, problem.drive
    if not drive.acts and (hull.center**2 <= np.diag(hull.envelope())).all():
        return 0
    settling = min(int(32 / gap) + ways.size, _MAX_SETTLING)
    return max(drive.settles + 1, min(drive.settles + settling, problem.horizon))


def _holding_step(frame: Frame, settled: int, gap: float) -> int:
    """Return the step from which the mean's distance from its end is small beside the noise.

    Only later steps get a tree, which bounded inputs need. So it may also be as far as they reach.
    """
    ways, path = frame.ways, HeldPath(frame.ways, settled, settled).path
    back = np.linalg.inv(frame.F[0])
    distances = np.linalg.norm(back @ (path - path[-1]), axis=1).sum(axis=1)
    push = np.linalg.norm(back @ ways.drive.B @ ways.drive.bounded, axis=1).sum(axis=1).max()
    far = np.flatnonzero(distances > push / gap + (0.5 if ways.dynamics.G.any() else 1e-3))
    drive = ways.problem.drive  # an input may reach a limit without moving the path
    may_be_zero = (drive.sizes(0) <= drive.half_widths).all()  # so they reach as far as they push
    if drive.has_bounded and drive.is_known_constant and (may_be_zero or not far.size):
        return 0
    return min(1 + int(max(far.max(initial=0), drive.settles * drive.acts)), settled)


def _mean_square_frame(ways: Ways, gap: float) -> Frame:
    """Return a frame in which the identity is a little above the stationary covariances.

    It has a little noise on every entry, which keeps all shapes well away from singular.
    """
    dynamics, identity = ways.dynamics, np.eye(ways.size)
    T = dynamics.whitening()
    back = np.linalg.inv(T)
    white = replace(dynamics, A=back @ dynamics.A @ T, G=back @ dynamics.G)
    shares = ways.shares[:, None, None]
    own = white.solve(white.injection(ways.shares)) / shares
    unit = white.solve(shares * (back @ back.T)) / shares
    extra = 1e-7 * np.trace(own, axis1=1, axis2=2).max() / np.trace(unit, axis1=1, axis2=2).max()
    extra = extra if extra > 0 else gap
    covariance = own + extra * unit
    covariance += 1e-13 * np.abs(covariance).max() * identity
    # Noise in proportion to the covariance itself leaves room in every direction.
    covariance += white.solve(shares * covariance) / shares * gap / 20
    return Frame(ways, T @ np.linalg.cholesky(covariance), np.sqrt(extra))


def _aimed_at(branching: MomentBranching) -> MomentNodes:
    """Return the roots whose limits hold once the path is held; if there are none, all of them."""
    roots = branching.roots
    counts = branching.count_steps(roots.group, branching.centre.held + 1)
    return take(roots, np.flatnonzero(counts)) if counts.any() else roots


def _can_win(branching: MomentBranching, effort: float) -> bool:
    """Judge by the distance to the limits, in stationary standard deviations."""
    problem, count = branching.ways.problem, branching.ways.count

    def distance(nodes: MomentNodes) -> float:
        """Return the smallest distance of any step and group, each of which has a node per way."""
        variances = nodes.known + (nodes.row**2).sum(axis=1) * problem.dynamics.G.any()
        spread = nodes.weight * np.nan_to_num(variances / nodes.margin**2, nan=1)
        return float(spread.reshape(-1, count).sum(axis=1).max() ** -0.5)

    steady = distance(_aimed_at(branching))
    if log_ndtr(-steady) + np.log(problem.steps) > 0:
        return False
    if is_long(problem) or not uses_second_moments(problem, effort):
        return True
    return steady >= FAR_TAIL and all(distance(one) >= FAR_TAIL for one, _ in branching.early())


class _Search:
    """Raises the order for single steps, then for blocks; then fits the start and grows a tree."""

    def __init__(
        self,
        branching: MomentBranching,
        gap: float,
        work: float,
        effort: float,
        advance: Callable[[float], object],
    ) -> None:
        self.centre, self.ways = branching.centre, branching.ways
        self.frame, self.roots = branching.frame, _aimed_at(branching)
        self.gap, self.effort, self.advance = gap, effort, advance
        self.work = self.left = work

    def run(self) -> MomentChoices | None:
        """Return the choices, or None if no shape passes its check."""
        ways = self.ways
        identity = np.eye(ways.size) + np.zeros((ways.states, 1, 1))
        lowest = Inequality(self.frame, Shape(identity, 1), self.gap).scaled_to_hold()
        if lowest is None:
            return None
        for_blocks = 0.4 * self.left
        single = [lowest, *self._single_steps(lowest, self._block_count(for_blocks, 4) > 0)]
        best = min(single, key=self._merit)
        shapes = single + self._blocks(best, for_blocks)
        # The best shape for single steps makes the best frame.
        frame, back = Frame(ways, self.frame.F @ best.L), np.linalg.inv(best.L)
        branching = MomentBranching(self.centre, frame, facing_covers(self.centre, frame))
        noises: list[Shape] = []
        for shape in self._promising(shapes):
            moved = shape._replace(L=back @ shape.L)
            if len(noises) < 3 and growth(frame, moved, noisy=True) <= 1:
                noises.append(moved)
        near = [one for one in single if best.order / 1.6 < one.order < best.order * 1.6]
        guides = sorted(near, key=self._merit)[:3]
        if ways.drive.has_bounded:  # they add up to 1 / (1 - decay), and low orders decay fastest
            guides = [lowest._replace(order=order) for order in _ORDERS]
        starts = self._amplitudes(branching, [one._replace(L=back @ one.L) for one in guides])
        return self._with_tree(branching, noises, starts) if noises and starts else None

    def _spend(self, work: float) -> None:
        self.left -= work
        self.advance(work)

    def _merit(self, shape: Shape) -> float:
        """Return the risk of steady running that a shape proves without a tree."""
        roots = take(self.roots, np.flatnonzero(self.roots.margin > 0))
        unknown = (each_times(roots.row, shape.L, roots.state) ** 2).sum(axis=1)
        variance = (roots.known + unknown) / roots.margin**2
        if not self.ways.dynamics.G.any():
            return 1 / shape.order
        # Bounds above 1 are left as they are, since a tree may still bring them down.
        tails = np.maximum(
            expected_tail(0 * variance, variance, shape.order), variance**shape.order
        )
        return float(self.ways.problem.steps * roots.weight @ tails)

    def _promising(self, shapes: list[Shape]) -> list[Shape]:
        """Rank the shapes. A tree gains more from a higher order, so those get a start."""
        best_of_order = {one.order: one for one in sorted(shapes, key=self._merit, reverse=True)}
        ranked = sorted(best_of_order.values(), key=self._merit)
        return sorted(ranked, key=lambda shape: shape.order < ranked[0].order)

    def _block_count(self, work: float, orders: int) -> int:
        """Return how many blocks some work pays for at several orders; 0 if too few to help."""
        ways = self.ways
        affordable = work / (orders * (_EVALUATIONS + _OVERHEAD) * block_work(ways))
        count = int(min(affordable, _MAX_BLOCKS * self.effort / orders, MAX_ENTRIES / ways.size**2))
        is_random = ways.dynamics.G.any() and len(ways.dynamics.A) > 1
        return count if is_random and count >= 2 * ways.count else 0

    def _single_steps(self, lowest: Shape, blocks_follow: bool) -> list[Shape]:
        work = self.left * (0.25 if blocks_follow else 0.65)
        is_short = work < 600 * evaluation_work(self.ways, self.ways.count)
        orders = _ORDERS[:: 1 + is_short]
        return self._climb(lowest, orders, 0, work, expected=4 if is_short else 6)

    def _blocks(self, best: Shape, work: float) -> list[Shape]:
        """Go on from the best shape with blocks, and spend what is left on more of them."""
        count, floor = self._block_count(work, 4), self.left - work
        if not count or self._merit(best) < _SMALL_ENOUGH:
            return []
        orders = [order for order in _ORDERS if order >= best.order]
        found = self._climb(best, orders, count, work, expected=4)
        best = min([best, *found], key=self._merit)
        more = self._block_count(work := self.left - floor, 2)
        if more >= count and self._merit(best) > _SMALL_ENOUGH:
            orders = [best.order, min(best.order + 1 + best.order // 10, _ORDERS[-1])]
            found += self._climb(best, orders, more, work, expected=2)
        return found

    def _climb(
        self, shape: Shape, orders: Sequence[int], blocks: int, work: float, expected: int
    ) -> list[Shape]:
        """Raise the order while that helps. Each shape is the first guess for the next."""
        each = evaluation_work(self.ways, max(blocks, self.ways.count))
        most = _EVALUATIONS * max(self.effort, 1) ** 0.5
        evaluations = int(np.clip(work / each / expected - _OVERHEAD, 15, most))
        found: list[Shape] = []
        attempts = int(work / each / (evaluations + _OVERHEAD))
        pending, retried = list(orders), False
        while pending and attempts:
            order, attempts = pending[0], attempts - 1
            objective = variance_objective(self.roots, order)
            shape = shape._replace(order=order)
            # Blocks are chosen again once the shape has adapted to the order.
            for share in (0.35, 0.65) if blocks else (1,):
                shape = shape._replace(splits=choose_splits(self.frame, shape.L, order, blocks))
                inequality = Inequality(self.frame, shape, self.gap)
                inequality.improve(objective, int(share * evaluations))
                shape = inequality.shape
            self._spend(each * (evaluations + _OVERHEAD))
            if (holding := inequality.scaled_to_hold()) is None:
                if retried or not inequality.excess() < _HOPELESS:
                    break
                retried = True
                continue
            found.append(holding)
            pending, retried = pending[1:], False
            merits = [*map(self._merit, found)]
            if merits[-1] < _SMALL_ENOUGH or merits[-1] > 3 * min(merits):
                break
        return found

    def _amplitudes(self, branching: MomentBranching, guides: list[Shape]) -> list[Amplitude]:
        """Fit a shape to the starts and the residuals, from each shape for the noise."""
        centre, frame, drive = self.centre, branching.frame, self.ways.problem.drive
        if centre.is_still:
            return [Amplitude(centre, frame, guides[0])]
        each = 1.5 * evaluation_work(self.ways, self.ways.count)
        affordable = 0.5 * self.left / each
        guides = guides if affordable >= 600 else guides[: 3 if drive.has_bounded else 1]
        evaluations = int(min(affordable / (len(guides) + 1), _EVALUATIONS))
        # Residuals add up for as long as the shape remembers them, so it must forget sooner.
        fading = self.gap * (0.4 if drive.acts or drive.has_bounded else 0.15)
        points, guides = self._points(frame, fading), sorted(guides, key=lambda one: one.order)
        limits = {"steps": int(4 / self.gap) + self.ways.size, "work": 24 * evaluations}
        try:
            guess = first_guess(
                frame, _aimed_at(branching), guides[0], points, decay=1 - fading, **limits
            )
        except np.linalg.LinAlgError:
            guess = guides[0]
        self._spend(each * evaluations)

        def fitted(shape: Shape, order: int) -> Amplitude:
            objective = start_objective(_aimed_at(branching), order, points)
            for _ in range(2):
                inequality = Inequality(frame, shape._replace(order=order), self.gap, 1 - fading)
                inequality.improve(objective, evaluations)
                self._spend(each * evaluations)
                shape = inequality.shape
                if inequality.excess() < fading / self.gap / 2:
                    break
            return Amplitude(centre, frame, shape)

        found: list[Amplitude] = []
        for guide in guides:
            if not (latest := fitted(found[-1].shape if found else guess, guide.order)).decay < 1:
                break
            found.append(latest)
            if drive.has_bounded and latest.decay > 1 - fading / 4:
                break
        if not found:
            found = [fitted(guess, 1 + guides[0].order // 4), Amplitude(centre, frame, guides[0])]
        return [amplitude for amplitude in found if amplitude.decay < 1]

    def _points(self, frame: Frame, fading: float) -> Array:
        """Return columns, for each channel state, that the shape for the start should hold."""
        centre, ways = self.centre, self.ways
        starts = centre.hull.points() - centre.hull.center * (centre.held > 0)
        points = centre.starts(frame)[0] @ np.vstack([starts.T, np.ones(len(starts))])
        if not (centre.held or ways.drive.has_bounded):
            return points
        steps = np.unique(np.geomspace(1, centre.held + 1, 40).astype(int) - 1)
        residuals = centre.residuals(frame, steps)[0]
        spread = np.tensordot(ways.flow, residuals @ transposed(residuals), 1) / len(steps)
        built_up = factor(spread) * 2 / fading
        return np.dstack([points, built_up + np.zeros((ways.states, 1, 1))])

    def _with_tree(
        self, branching: MomentBranching, noises: list[Shape], starts: list[Amplitude]
    ) -> MomentChoices:
        """Compare the shapes on small trees, and grow a large one for the best."""

        def grown(noise: Shape, start: Amplitude, work: float) -> tuple[Array, float]:
            terms = Terms(branching, noise, start)
            rounds, total = grow(terms, *tree_size(self.ways, len(terms.stages), work))
            self._spend(work)
            return rounds, total + branching.copies @ early_terms(terms)

        self.left = float(np.clip(self.left, 0.1 * self.work, 6e6 * self.effort))
        trial, noise, start = self.left / 25, noises[0], starts[0]
        has_trials = trial >= _LEAST_TRIAL
        if (has_trials or self.ways.drive.has_bounded) and len(starts) > 1:
            start = min(starts, key=lambda one: grown(noise, one, trial)[1])
        if has_trials and len(noises) > 1:
            noise = min(noises, key=lambda one: grown(one, start, trial)[1])
        rounds, _ = grown(noise, start, self.left)
        path = self.centre.held, self.centre.settled
        return MomentChoices(branching.frame.F, noise, start.shape, *path, rounds, branching.covers)
