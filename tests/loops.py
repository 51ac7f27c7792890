"""Seeded random loops, and tools that judge the package without its lowering."""

import control as ct
import numpy as np
from scipy.stats import beta

import control_ncs as ncs
from control_ncs._loop._binding import bind
from control_ncs._loop._posing import lowering_for, problem_of

LINKS = {
    "perfect": ncs.Channel(),
    "lossy": ncs.Channel(loss=0.2),
    "delayed": ncs.Channel(delay=2, loss=0.15),
    "jitter": ncs.Channel(delay={0: 0.5, 1: 0.2, 3: 0.3}, loss=0.1),
    "bursts": ncs.Channel(delay=1, loss=ncs.GilbertLoss(0.15, 2.5)),
    "elliott": ncs.Channel(loss=ncs.MarkovLoss([[0.9, 0.1], [0.3, 0.7]], [0.05, 0.6])),
    "late": ncs.Channel(delay=2),
    "jitter+bursts": ncs.Channel(delay={1: 0.7, 2: 0.3}, loss=ncs.GilbertLoss(0.1, 3)),
}


def scalar(a, uplink=None, downlink=None, **settings):
    return ncs.NetworkedSystem(ct.ss(a, 1, 1, 0, dt=1), uplink, downlink, **settings)


def random_loop(rng, uplink, downlink, *, dynamic=False, n=2, m=1, radius=0.95, actuator=None):
    """Return a network and a gentle controller: a gain, or a system with two states."""
    A = rng.standard_normal((n, n))
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    B, C, root = rng.standard_normal((n, m)), rng.standard_normal((2, n)), rng.normal(size=(n, n))
    C = C if dynamic or n <= 2 else np.eye(n)
    net = ncs.NetworkedSystem(
        ct.ss(A, B, C, 0, dt=0.1),
        uplink,
        downlink,
        process_noise=0.01 * root @ root.T,
        measurement_noise=0.02 if dynamic else None,
        actuator=actuator or str(rng.choice(["hold", "zero"])),
    )
    if dynamic:
        sizes = [(2, 2), (2, 2), (m, 2), (m, 2)]
        scales = [0.3, 0.3, 0.2, 0.05]
        parts = [scale * rng.standard_normal(s) for scale, s in zip(scales, sizes, strict=True)]
        return net, ct.ss(*parts, dt=0.1)
    return net, ct.dlqr(A, B, np.eye(n), 10 * np.eye(m))[0]


def fates(rng, channel, steps):
    """Draw one link's fates straight from the definition of a Channel."""
    loss = channel.loss
    if not isinstance(loss, ncs.MarkovLoss):
        loss = ncs.MarkovLoss([[1]], [loss])
    delays, shares = zip(*channel.delays.items(), strict=True)
    row, result = loss.stationary, []
    for pick, lose, wait in rng.random((steps, 3)):
        state = np.searchsorted(row.cumsum()[:-1], pick, side="right")
        delay = delays[np.searchsorted(np.cumsum(shares)[:-1], wait, side="right")]
        result.append(None if lose < loss.loss[state] else delay)
        row = loss.transition[state]
    return result


def run_reference(reference, net, K, x0, up, down, w, v):
    if isinstance(K, ct.StateSpace):
        plant, controller = (net.A, net.B, net.C), (K.A, K.B, K.C, K.D)
        return reference.run_dynamic(plant, controller, x0, w, v, up, down, net.actuator)
    lead = min(net.downlink.delays)
    return reference.run_predictor(net.A, net.B, K, x0, w, up, down, lead, net.actuator)


def violated(response, spec):
    """Tell which simulated runs violate the specification."""
    x = np.moveaxis(response.states, 0, 2)
    bad = np.zeros(len(x), dtype=bool)
    for region in spec.unsafe:
        bad |= region.contains(x).any(axis=1)
    for region, signal in [(spec.safe, x), (spec.inputs, response.commands)]:
        if region is not None:
            bad |= ~region.contains(signal).all(axis=1)
    return bad


def lower_limit(violations, runs, level=1e-4):
    """A risk below this would produce so many violations with probability under `level`."""
    return beta.ppf(level, violations, runs - violations + 1) if violations else 0.0


def random_spec(rng, net, K, kind, *, far, distance=1.0):
    """Return a spec for two states that about one run in a hundred violates, and some starts."""
    horizon = int(rng.integers(8, 30))
    spread = ncs.simulate(net, K, horizon, runs=500, seed=0).states[:, :, -1].std(axis=1)
    center = far * spread * rng.uniform(3, 8, 2) * rng.choice([-1, 1], 2)
    width = spread * rng.uniform(0.05, 0.4, 2)
    corners = center + width * np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])
    triangle = [[-1, 0], [0, -1], 1 / width], [*(width - center), sum(center / width)]
    initial, starts = [
        (ncs.Box(center - width, center + width), corners),
        (ncs.Ellipsoid(center, np.diag(2 * width**2)), corners),
        (ncs.Polytope(*triangle), corners[1:]),
    ][rng.integers(3)]
    response = ncs.simulate(
        net, K, horizon, np.tile(starts, (500, 1)), runs=500 * len(starts), seed=0
    )
    x = np.moveaxis(response.states, 0, 2) / spread

    def level(depth):
        """A value of `depth` that few runs reach, and that lies beyond the starts."""
        reached = np.quantile(depth.max(axis=1), 0.99)
        return max(reached + (distance - 1) * 3, depth[:, 0].max() + 0.5)

    signs = np.sign(np.corrcoef(x[:, -1].T)[0])
    if kind == "box":
        parts = {
            "safe": ncs.Box(
                *([s * level(s * x[..., i]) * spread[i] for i in (0, 1)] for s in (-1, 1))
            )
        }
    elif kind == "mirrored":
        limit = level(np.abs(x[..., 0])) * spread[0]
        parts = {"safe": ncs.Box([-limit, -np.inf], [limit, np.inf])}
    elif kind == "corner":
        edge = max(level((s * signs * x).min(axis=2)) for s in (1, -1))
        parts = {
            "unsafe": [ncs.Polytope(np.diag(s * signs / spread), [-edge] * 2) for s in (1, -1)]
        }
    elif kind == "ball":
        edge = level(x @ signs / 2**0.5) - 0.3
        parts = {
            "unsafe": ncs.Ellipsoid((edge + 6) * signs * spread / 2**0.5, np.diag(36 * spread**2))
        }
    elif kind == "round":
        parts = {
            "safe": ncs.Ellipsoid([0, 0], np.diag(level(np.linalg.norm(x, axis=2)) * spread) ** 2)
        }
    else:
        u = np.abs(response.commands[..., 0])
        limit = np.quantile(u.max(axis=1), 0.99) + (distance - 1) * 3 * u[:, -1].std()
        parts = {"inputs": ncs.Box(-limit, limit)}
    return ncs.SafetySpec(initial, horizon=horizon, **parts), starts


def pose(loop, spec):
    """Return the problem in floats, as a search sees it."""
    wiring = loop.wire()
    binding = bind(loop, wiring, spec)
    return problem_of(lowering_for(wiring, binding), binding)
