"""Random loops whose rare risk comes from losses, with answers that do not use the package."""

import control as ct
import numpy as np
from loops import scalar
from scipy.special import ndtr

import control_ncs as ncs


def long_burst(dt=1):
    """An integrator that overshoots if its first command is held for about 20 steps."""
    downlink = ncs.Channel(loss=ncs.GilbertLoss(0.05, 2))
    net = ncs.NetworkedSystem(ct.ss(1, 1, 1, 0, dt=dt), downlink=downlink, process_noise=1e-5)
    return net, 0.1, ncs.SafetySpec(ncs.Box(1, 1), safe=ncs.Box(-1, 2), horizon=50)


def double_loss():
    """A loop that fails by noise at its first step, or by two losses close together."""
    plant = ct.ss(0.98, -1.16736, 1, 0, dt=1)
    net = ncs.NetworkedSystem(plant, downlink=ncs.Channel(1, 0.0034), process_noise=0.00058261)
    start, safe = ncs.Box(-0.81427, -0.81427), ncs.Box(-0.89117, 0.89117)
    return net, -0.82909, ncs.SafetySpec(start, safe=safe, horizon=12)


def random_loss(rng):
    """Return a Gilbert loss, a hidden Markov one, or rare independent losses."""
    kind, rate = rng.integers(3), 10 ** rng.uniform(-2.5, -1)
    if kind == 0:
        return ncs.GilbertLoss(rate, rng.uniform(1.2, 3))
    if kind == 1:
        return ncs.MarkovLoss([[1 - rate, rate], [0.4, 0.6]], [rate / 10, rng.uniform(0.5, 0.9)])
    return ncs.MarkovLoss([[1]], [rate])


def unstable_scalar(seed):
    """A noisy plant that runs away during bursts, and its risk by dynamic programming."""
    rng = np.random.default_rng(seed)
    loss, a, closed = random_loss(rng), rng.uniform(1.1, 1.6), rng.uniform(-0.5, 0.7)
    deviation, start = rng.uniform(0.008, 0.05), rng.uniform(0, 0.2)
    horizon = int(rng.integers(15, 50))
    # Simpson's rule on a grid that is several times finer than the noise.
    x = np.linspace(-1, 1, 1201)
    widths = np.r_[1, np.tile([4, 2], 600)[:-1], 1] * (x[1] - x[0]) / 3
    means = [factor * np.append(x, start) for factor in (closed, a)]
    leave = [ndtr((mean - 1) / deviation) + ndtr((-1 - mean) / deviation) for mean in means]
    stay = [
        np.exp(-0.5 * ((x - mean[:, None]) / deviation) ** 2)
        * widths
        / deviation
        / (2 * np.pi) ** 0.5
        for mean in means
    ]
    risk = np.zeros((len(x) + 1, len(loss.loss)))  # by the state, and the chain's state
    for _ in range(horizon):
        later = risk[:-1] @ loss.transition.T
        arrives, lost = (out[:, None] + move @ later for out, move in zip(leave, stay, strict=True))
        risk = (1 - loss.loss) * arrives + loss.loss * lost
    net = scalar(a, None, ncs.Channel(loss=loss), process_noise=deviation**2, actuator="zero")
    spec = ncs.SafetySpec(ncs.Box(start, start), safe=ncs.Box(-1, 1), horizon=horizon)
    return (net, a - closed, spec), risk[-1] @ loss.stationary


def _chances(loss, lost):
    belief = np.tile(loss.stationary, (lost.shape[1], 1))
    for row in lost:
        belief = belief * np.where(row[:, None], loss.loss, 1 - loss.loss) @ loss.transition
    return belief.sum(axis=1)


def tracking(seed):
    """A PI loop without noise that follows a step, and its risk summed over all patterns."""
    rng = np.random.default_rng(seed)
    a, kp, ki = rng.uniform(0.8, 1.05), rng.uniform(0.2, 0.5), rng.uniform(0.01, 0.08)
    both, delay = seed % 2, int(rng.integers(2))
    horizon = 9 if both else 18
    reference = (np.arange(horizon) >= rng.integers(3)) * 1.0
    losses = [random_loss(rng), random_loss(rng) if both else ncs.MarkovLoss([[1]], [0])]
    lost = np.arange(2**18) >> np.arange(18)[:, None] & 1 == 1
    up, down = lost[:horizon], lost[horizon:] if both else np.zeros_like(lost)
    y, seen, applied, integral, peak = np.zeros((5, 2**18))
    outputs = []
    for k in range(horizon):
        outputs.append(y)
        if k >= delay:
            seen = np.where(up[k - delay], seen, outputs[k - delay])
        error = reference[k] - seen
        applied = np.where(down[k], applied, kp * error + integral)
        y, integral = a * y + applied, integral + ki * error
        peak = np.maximum(peak, y)
    chance = _chances(losses[0], up) * _chances(losses[1], down)
    levels, which = np.unique(peak.round(7), return_inverse=True)
    above = np.bincount(which, chance)[::-1].cumsum()[::-1]
    i = min(np.searchsorted(-above, -(10 ** rng.uniform(-10, -5))), len(levels) - 1)
    limit = (levels[i - 1] + levels[i]) / 2
    law = ct.ss(1, [[ki, -ki]], 1, [[kp, -kp]], 0.1, inputs=["r", "seen"], outputs="command")
    parts = [
        ct.ss(a, 1, 1, 0, 0.1, inputs="u", outputs="y", name="plant"),
        law,
        ncs.Link(ncs.Channel(delay, losses[0]), "y", "seen", name="sensor"),
        ncs.Link(ncs.Channel(0, losses[1]), "command", "u", name="drive"),
    ]
    spec = ncs.SafetySpec(
        {}, safe={"y": (None, limit)}, exogenous={"r": reference}, horizon=horizon
    )
    return (ncs.interconnect(parts, dt=0.1, inputs=["r"]), spec), chance[peak > limit].sum()
