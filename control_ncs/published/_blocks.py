"""The matrices of the paper's appendix, as affine functions of the gain."""

from __future__ import annotations

import numpy as np

from .._loop._networked import NetworkedSystem
from .._network._loss import MarkovLoss
from .._tools import _checks as checks
from .._tools._checks import Array

MAX_MODEL_SIZE = 1000
MAX_SOLVER_SIZE = 40


def _check_covered(net: NetworkedSystem) -> None:
    """Refuse a network that the paper does not describe."""
    checks.instance("net", net, NetworkedSystem)
    links = net.uplink, net.downlink
    for found, feature, remedy in [
        (len(net.uplink.delays) > 1, "a random uplink delay", "give the uplink one delay"),
        (net.downlink.delay != 0, "a downlink delay", "give the downlink delay=0"),
        (
            any(isinstance(link.loss, MarkovLoss) for link in links),
            "loss with memory",
            "give each link's loss as a number",
        ),
        (any(link.loss_rate == 1 for link in links), "a link with loss=1", "use a loss below 1"),
        (net.actuator != "hold", "a 'zero' actuator", "use actuator='hold'"),
        (net.measurement_noise.any(), "measurement_noise", "remove it"),
    ]:
        if found:
            raise ValueError(
                f"net has {feature}, which the paper does not cover; {remedy}, or use "
                "the package's own model, through control_ncs.barrier_verify"
            )


def check_size(kappa: int, limit: int) -> None:
    """Refuse a model that is too large to hold, or for the solver."""
    if kappa > limit:
        raise ValueError(
            f"net gives the printed model {kappa} states, above the limit of {limit}; "
            "shorten the uplink delay, or use a plant with fewer states and inputs"
        )


class Blocks:
    """A1, D and the parts of ``A2 = A2_0 + into2 F estimate`` and ``A3 = A3_0 + into3 F estimate``.

    ``estimate`` is the row of blocks that gives the next xhat, and F enters only through it.
    """

    def __init__(self, net: NetworkedSystem) -> None:
        _check_covered(net)
        A, B, (n, m) = net.A, net.B, net.B.shape
        tau, p, q = min(net.uplink.delays), 1 - net.uplink.loss_rate, 1 - net.downlink.loss_rate
        self.histories = {
            "x": (tau + 1, n),
            "xhat": (2, n),
            "u": (tau + 2, m),
            "uhat": (tau + 1, m),
        }
        sizes = [length * width for length, width in self.histories.values()]
        check_size(kappa := sum(sizes), MAX_MODEL_SIZE)
        self.tau, self.q, self.kappa, self.variance = tau, q, kappa, (1 - q) / q
        self.plant_radius = float(np.abs(np.linalg.eigvals(A)).max())
        # x[t] @ Z is x at step k - t, and likewise for the other three.
        x, xhat, u, uhat = (
            rows.reshape(*shape, kappa)
            for rows, shape in zip(
                np.split(np.eye(kappa), np.cumsum(sizes)[:-1]), self.histories.values(), strict=True
            )
        )
        with np.errstate(over="ignore", invalid="ignore"):
            power = [np.linalg.matrix_power(A, t) for t in range(tau + 2)]
        if not np.abs(power).max() < 1e100:
            raise ValueError(f"net.A to the power {tau + 1} is too large; shorten the uplink delay")

        def past(inputs: Array) -> Array:
            """Return the sum of A^t B inputs[t] for t from 1 to tau."""
            return sum((power[t] @ B @ inputs[t] for t in range(1, tau + 1)), np.zeros((n, kappa)))

        def shift(history: Array) -> Array:
            return history[1:].reshape(-1, kappa).T @ history[:-1].reshape(-1, kappa)

        delayed, sent, held = power[tau + 1] @ x[tau], past(uhat), past(u[1:])
        # Without a delay, Z holds no uhat[k-1], so the prediction starts from xhat[k] itself.
        predicted = A @ (A @ xhat[1] + B @ uhat[1] if tau else xhat[0])
        self.estimate = p * (delayed + sent) + (1 - p) * predicted + B @ uhat[0]
        self.A1 = x[0].T @ (delayed + B @ u[0]) + xhat[0].T @ self.estimate
        self.A1 += shift(x) + shift(xhat) + shift(u)
        self.A2_0 = x[0].T @ (q * sent + (1 - q) * held) + (1 - q) * u[0].T @ u[0] + shift(uhat)
        self.A3_0 = q * (x[0].T @ (held - sent) + u[0].T @ u[0])
        self.into2, self.into3 = q * u[0].T + uhat[0].T, -q * u[0].T
        self.D = x[0].T @ np.hstack(power[: tau + 1])
        self.noise_covariance = np.kron(np.eye(tau + 1), net.process_noise)

    def with_gain(self, F: Array) -> tuple[Array, Array]:
        """Return A2 and A3."""
        command = F @ self.estimate
        return self.A2_0 + self.into2 @ command, self.A3_0 + self.into3 @ command

    def delta_bounds(self) -> tuple[float, ...]:
        """Return what each of the five deltas is at least, for every P and F.

        M' P M <= delta P needs delta >= rho(M)^2. A1 is block triangular with the radius of A,
        and u[k] spans eigenvectors of A2 and A3, for the eigenvalues 1 - q and q.
        """
        return self.plant_radius**2, 0.0, (1 - self.q) ** 2, 0.0, self.q * (1 - self.q)
