"""Seeded random networked loops with awkward sets and coordinates, as data for the judge."""

import math
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache

import control as ct
import judge
import numpy as np
from judge.packets import patterns
from scipy.linalg import expm

import control_ncs as ncs

DT = 0.25


def random_channel(rng):
    delays = [
        {0: 1},
        {0: 1},
        {1: 1},
        {2: 1},
        {0: 0.75, 1: 0.25},
        {0: 0.5, 2: 0.5},
        {1: 0.7, 2: 0.3},
    ]
    loss = float(rng.choice([0, 0.01, 0.1, 0.3]))
    burst = float(rng.uniform(1.5, 4)) if loss and rng.random() < 0.4 else None
    return judge.Channel(delays[rng.integers(len(delays))], loss, burst)


@cache
def _pattern_count(delays, is_lossy, packets):
    """Return the number of patterns, which depends only on the fates that are possible."""
    return len(patterns(judge.Channel(dict.fromkeys(delays, 1), 0.5 * is_lossy), packets))


def affordable(channels, packets, budget):
    """Return the most packets, up to `packets`, whose patterns the judge lists within budget."""
    kinds = [(tuple(channel.delays), channel.loss > 0) for channel in channels]
    while packets > 1 and math.prod(_pattern_count(*kind, packets) for kind in kinds) > budget:
        packets -= 1
    return packets


def as_channel(channel):
    loss = ncs.GilbertLoss(channel.loss, channel.burst) if channel.burst else channel.loss
    return ncs.Channel(channel.delays, loss)


def as_set(region):
    return getattr(ncs, type(region).__name__)(*region)


def symmetric(matrix):
    return (matrix + matrix.T) / 2


def random_covariance(rng, n):
    root = rng.standard_normal((n, n))
    return symmetric(root @ root.T / n + 0.05 * np.eye(n))


def rotation(rng, n):
    return np.linalg.qr(rng.standard_normal((n, n)))[0]


class Placer:
    """Puts limits where some runs reach them, and clear of the starts if `clear` says so."""

    def __init__(self, rng, runs, clear):
        self.rng, self.runs, self.clear = rng, runs, clear
        self.deviations = rng.uniform(2, 5.5)

    def level(self, names, row):
        """Return a value of row @ signals that is passed rarely."""
        reached = self.runs.reach(names, row, self.deviations)
        top, size = max(reached), max(np.abs(reached)) or 1.0
        level = top - size * 10 ** self.rng.uniform(-7, -2)
        if self.clear(names):
            # The judge's starts on an ellipsoid miss its extent by less than a tenth of its width.
            start, opposite = (self.runs.reach(names, s * row, 0)[0] for s in (1, -1))
            level = max(level, start + 0.1 * (start + opposite) + 1e-6 * size)
        return float(level)

    def box(self, names):
        axes = np.eye(len(names))
        bounds = np.array([[s * self.level(names, s * axis) for axis in axes] for s in (-1, 1)])
        if self.rng.random() < 0.4 or (bounds[0] >= bounds[1]).any():
            return judge.Box(-np.abs(bounds).max(axis=0), np.abs(bounds).max(axis=0))
        kept = self.rng.random(bounds.shape) < 0.4
        kept.flat[self.rng.integers(kept.size)] = True
        return judge.Box(*np.where(kept, bounds, [[-np.inf], [np.inf]]))

    def polytope(self, names, rows):
        """Return a set to stay in. It holds 0 unless it has one face, so it is never empty."""
        levels = np.array([self.level(names, row) for row in rows])
        return judge.Polytope(rows, levels if len(rows) == 1 else np.abs(levels))

    def ellipsoid(self, names, axes):
        """Return a set to stay in, whose principal directions are the columns of `axes`."""
        rows = np.linalg.inv(axes)
        sizes = np.array([max(abs(self.level(names, s * r)) for s in (1, -1)) for r in rows])
        scaled = axes * sizes * len(names) ** 0.5
        return judge.Ellipsoid(np.zeros(len(names)), symmetric(scaled @ scaled.T))

    def corner(self, names, row, other):
        """Return a set to avoid, whose two faces meet about where runs first reach it."""
        rows = np.array([row + 0.3 * other, row - 0.3 * other])
        return judge.Polytope(-rows, [-self.level(names, one) for one in rows])

    def obstacle(self, names, axes):
        """Return a large ellipsoid to avoid, which begins along the first column of `axes`."""
        rows = np.linalg.inv(axes)
        level = self.level(names, rows[0])
        sizes = np.array([abs(self.level(names, r)) + abs(self.level(names, -r)) for r in rows])
        sizes *= [1, *[10 ** self.rng.uniform(1, 2)] * (len(names) - 1)]
        scaled = axes * sizes
        return judge.Ellipsoid(axes[:, 0] * (level + sizes[0]), symmetric(scaled @ scaled.T))


@dataclass
class Case:
    """A loop and its specification. The sets of states are relative to `origin`, if given."""

    plant: tuple
    W: np.ndarray
    V: np.ndarray
    controller: object  # a gain, an Observer, (A, B, C, D), or (numerator, denominator)
    channels: list
    actuator: str
    continuous: bool
    horizon: int
    initial: tuple
    origin: np.ndarray | None = None
    safe: tuple | None = None
    inputs: tuple | None = None
    unsafe: list = field(default_factory=list)

    def __post_init__(self):
        law, dt = self.controller, DT if self.continuous else None
        kind = judge.ObserverLoop if isinstance(law, judge.Observer) else judge.Feedback
        if kind is judge.Feedback and isinstance(law, tuple) and len(law) == 2:
            law = judge.realise(*law)
        loop = kind(*self.plant, self.W, self.V, law, *self.channels, self.actuator, dt)
        self.states, self.commands = tuple(loop.states), tuple(loop.commands)
        points = judge.extreme_points(self._deviations(self.initial))
        starts = [dict(zip(self.states, point, strict=True)) for point in points]
        self.runs = judge.Runs(loop, self.horizon, starts)

    def _deviations(self, region):
        return region if self.origin is None else judge.shifted(region, self.origin)

    def verdict(self):
        return self._verdict

    @cached_property
    def _verdict(self):
        safe = {self.states: self.safe and self._deviations(self.safe), self.commands: self.inputs}
        unsafe = [{self.states: self._deviations(region)} for region in self.unsafe]
        return judge.Verdict(self.runs, {k: v for k, v in safe.items() if v}, unsafe)

    def build(self):
        """Return the arguments of `barrier_verify`."""
        links = map(as_channel, self.channels)
        options = {"measurement_noise": self.V if self.V.any() else None, "actuator": self.actuator}
        if self.continuous:
            net = ncs.NetworkedSystem.from_continuous(
                ct.ss(*self.plant, 0), DT, *links, noise_intensity=self.W, **options
            )
        else:
            plant = ct.ss(*self.plant, 0, DT)
            net = ncs.NetworkedSystem(plant, *links, process_noise=self.W, **options)
        K = self.controller
        if isinstance(K, judge.Observer):
            K = ncs.ObserverFeedback(*K)
        elif isinstance(K, tuple):
            K = (ct.tf if len(K) == 2 else ct.ss)(*K, DT)
        initial, safe, inputs = (s and as_set(s) for s in (self.initial, self.safe, self.inputs))
        spec = ncs.SafetySpec(initial, map(as_set, self.unsafe), safe, inputs, horizon=self.horizon)
        return net, K, spec if self.origin is None else spec.shifted(state=self.origin)


def _coordinates(rng, family, n):
    """Return M, where the user's state is M times a well-scaled one."""
    if family == "extreme units":
        return np.diag(10 ** rng.uniform(-12, 12, n))
    M = np.eye(n)
    if "dependent states" in family:
        M[:2, :2] = [[1, 1], [1, 1 + 10 ** -rng.uniform(2, 8)]]
    return M


def _controller(rng, family, A, B, M, units):
    """Return a controller for the well-scaled discrete plant (A, B), in the user's terms."""
    m, kind = B.shape[1], rng.choice(["gain", "gain", "system", "ratio"])
    if family == "transfer functions":
        order = rng.integers(1, 4)
        poles, zeros = rng.uniform(-0.9, 0.9, (2, order))
        if rng.random() < 0.5:  # a pole that the output barely shows, until it has grown
            poles[0], gain = 10 ** rng.uniform(6, 9), 1.0
            return [gain / poles[0] ** 2], np.poly(poles[:1])
        zeros[0] = poles[0] + 10 ** -rng.uniform(1, 12)
        return 0.4 * np.poly(zeros[: rng.integers(1, order + 1)]), np.poly(poles)
    if kind == "gain" or family == "no noise":
        gain = ct.dlqr(A, B, np.eye(len(A)), 10 ** rng.uniform(-1, 1) * np.eye(m))[0]
        return units * gain @ np.linalg.inv(M)
    if kind == "ratio" and m == 1:
        return units * rng.normal(0, 0.3, 2), [2, rng.uniform(-1.5, 1.5)]
    Ac, Bc, Cc, Dc = (rng.normal(0, 0.35, shape) for shape in [(2, 2), (2, 1), (m, 2), (m, 1)])
    return Ac, Bc, units * Cc, units * Dc


def _process_noise(rng, family, M):
    n = len(M)
    if family == "no noise":
        return np.zeros((n, n))
    if family == "dependent noises":
        W = np.eye(n)
        W[0, 1] = W[1, 0] = 1 - 10 ** -rng.uniform(6, 15.5)
        return rng.uniform(1, 10) * W
    if "dependent states" in family and rng.random() < 0.5:
        return np.diag(np.eye(n)[0])
    W = symmetric(M @ random_covariance(rng, n) @ M.T) * 10 ** rng.uniform(-3, -1)
    return W + 1e-14 * np.diag(np.diag(W))


def _polygon(rng, n):
    """Return (A, b) of a bounded polytope around 0, with slanted faces."""
    A = np.vstack([np.eye(n), -np.eye(n), rng.standard_normal((2, n))]) @ rotation(rng, n)
    return A, rng.uniform(0.5, 1, len(A))


def _starts(rng, family, M):
    """Return the initial set, and the operating point that it is given around, if any."""
    n, inverse = len(M), np.linalg.inv(M)
    center, size = rng.normal(0, 0.5, n), 10 ** rng.uniform(-2, 0)
    A, b = _polygon(rng, n)
    if family == "dependent noises" or ("dependent states" in family and rng.random() < 0.6):
        return judge.Box(np.zeros(n), np.zeros(n)), None
    if family == "thin polytopes":
        if rng.random() < 0.3:  # flat
            A = np.vstack([np.eye(n)[:1], -np.eye(n)[:1], A])
            return judge.Polytope(A, np.r_[center[0], -center[0], b + A[2:] @ center]), None
        b[[0, n]] = 10 ** -rng.uniform(3, 11)
        return judge.Polytope(A, b + A @ center), None
    if family == "far polytopes":
        return judge.Polytope(A, size * b + A @ center * 10 ** rng.uniform(1, 6)), None
    if family == "shifted polytopes":
        # One face passes through the operating point, to within rounding or a little more.
        origin = rng.uniform(-3, 3, n).round(1)
        gap = rng.choice([-1, 1]) * 10 ** -rng.uniform(8, 16)
        if rng.random() < 0.7:  # upright walls and a floor, under a gable
            roof = np.eye(n)[1] + np.outer(rng.uniform(0.5, 2, 2) * [-1, 1], np.eye(n)[0])
            A = np.vstack([np.eye(n)[[0, *range(2, n)]], -np.eye(n)[1:], roof])
            b = np.r_[np.ones(2 * n - 2), roof[:, 0] / 2 + rng.uniform(1.5, 3)]
        A = np.vstack([-np.eye(n)[:1], A])
        return judge.Polytope(A, np.r_[gap, b] + A @ origin), origin
    if family == "ill-conditioned ellipsoids":
        axes = rotation(rng, n) * np.r_[1, 10 ** -rng.uniform(2, 7, n - 1)]
        return judge.Ellipsoid(center, symmetric(axes @ axes.T)), None
    kind = rng.integers(2 if "dependent states" in family else 3)
    if kind == 0:
        width = size * np.abs(M).max(axis=1) * (rng.random(n) < 0.8)
        return judge.Box(M @ center - width, M @ center + width), None
    if kind == 1:
        return judge.Polytope(A @ inverse, size * b + A @ center), None
    shape = symmetric(M @ random_covariance(rng, n) @ M.T)
    return judge.Ellipsoid(M @ center, size**2 * shape), None


def _add_limits(rng, family, case, M):
    n, x = len(M), case.states
    place = Placer(rng, case.runs, clear=lambda names: names == x)
    rows = rotation(rng, n) @ np.linalg.inv(M)
    kind = rng.choice(["box", "face", "faces", "ellipsoid", "corner", "obstacle", "inputs"])
    if family in ("corners", "input limits"):
        kind = {"corners": "corner", "input limits": "inputs"}[family]
    elif family == "ill-conditioned ellipsoids":
        kind = rng.choice(["face", "ellipsoid", "obstacle"])
    elif family.endswith("polytopes") or "dependent" in family:
        kind = rng.choice(["face", "face", "faces"])
    if family == "dependent noises":
        rows[0] = np.eye(n)[0] - np.eye(n)[1]
    elif "dependent states" in family and rng.random() < 0.5:
        rows = np.eye(n)

    axes = np.linalg.inv(rows)
    if kind == "box":
        case.safe = place.box(x)
    elif kind == "face":
        case.safe = place.polytope(x, rows[:1])
    elif kind == "faces":
        case.safe = place.polytope(x, np.vstack([rows, -rows[:1]]))
        if "dependent" in family and rng.random() < 0.5:  # the total is 1, but each entry counts
            case.safe.b[1] = max(
                1e-3 * case.safe.b[1], 1.1 * abs(case.runs.reach(x, rows[1], 0)[0])
            )
    elif kind == "ellipsoid":
        case.safe = place.ellipsoid(x, axes)
    elif kind == "corner":
        case.unsafe = [
            place.corner(x, s * rows[0], rows[-1]) for s in (1, -1)[: rng.integers(1, 3)]
        ]
    elif kind == "obstacle":
        case.unsafe = [place.obstacle(x, axes)]
    else:
        u, turn = case.commands, rotation(rng, len(case.commands))
        case.inputs = [place.box(u), place.polytope(u, turn), place.ellipsoid(u, turn)][
            rng.integers(3)
        ]
        case.safe = place.box(x) if rng.random() < 0.3 else None
    if case.origin is not None:
        case.safe = judge.Polytope(case.safe.A, case.safe.b + case.safe.A @ case.origin)


@lru_cache(maxsize=128)
def random_case(family, seed):
    """Return a case that the tests of all bounds share, so none may change it."""
    rng = np.random.default_rng([seed, *family.encode()])
    n = int(rng.choice([2, 2, 3]))
    m = 1 if family == "transfer functions" else int(rng.choice([1, 1, 2]))
    A, B, C = (rng.standard_normal(shape) for shape in [(n, n), (n, m), (1, n)])
    A *= rng.uniform(0.6, 1.4) / np.abs(np.linalg.eigvals(A)).max()
    if family.endswith("polytopes") or family == "no noise":  # a later step must decide the risk
        A = rng.uniform(1.1, 1.5) * rotation(rng, n)
    if family == "dependent noises":  # nothing but the noises moves the states apart
        A, B = rng.uniform(-0.9, 0.9) * np.eye(n), np.ones((n, m))
    continuous = "continuous" in family
    discrete = (expm(A * DT), B * DT) if continuous else (A, B)
    M, units = _coordinates(rng, family, n), 1.0
    if family == "extreme units":
        units = 10 ** rng.uniform(-12, 12)
    controller = _controller(rng, family, *discrete, M, units)
    if "observer" in family:
        K = ct.dlqr(*discrete, np.eye(n), np.eye(m))[0]
        L = ct.dlqr(discrete[0].T, C.T, np.eye(n), 1)[0].T
        controller = judge.Observer(K @ np.linalg.inv(M), M @ L)
    noisy_sensor = isinstance(controller, tuple) and rng.random() < 0.7
    channels = [random_channel(rng), random_channel(rng)]
    if "dependent" in family and rng.random() < 0.4:
        channels = [judge.Channel({0: 1})] * 2
    if family == "no noise":  # only losses drive the state far
        channels[1] = channels[1]._replace(delays={0: 1}, loss=0.2)
    shortest = 4 if family in ("no noise", "transfer functions") or "observer" in family else 1
    inverse = np.linalg.inv(M)
    case = Case(
        (M @ A @ inverse, M @ B / units, C @ inverse),
        _process_noise(rng, family, M),
        np.array([[0.01 * noisy_sensor]]),
        controller,
        channels,
        str(rng.choice(["hold", "zero"])),
        continuous,
        affordable(channels, int(rng.integers(shortest, 7)), 48),
        *_starts(rng, family, M),
    )
    _add_limits(rng, family, case, M)
    return case
