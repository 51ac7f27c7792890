"""The paper's augmented system for one gain."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._jump._system import JumpSystem
from .._loop._controller import as_gain
from .._loop._networked import NetworkedSystem
from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._display import Report, Reported, numbers_text
from ._blocks import Blocks


class AugmentedModel(checks.Frozen, Reported):
    """The paper's model, ``Z[k+1] = (A1 + A2 + zeta A3) Z[k] + D w[k]``.

    For an uplink delay ``tau``, the state ``Z`` stacks the last ``tau + 1`` plant states, 2
    estimates, ``tau + 2`` applied inputs and ``tau + 1`` commands, each newest first. ``zeta`` is 1
    if the step's command is lost, and ``1 - 1/q`` if it arrives, which has probability ``q``.

    Parameters
    ----------
    net : NetworkedSystem
        A network that the paper covers: a constant uplink delay, no downlink delay, independent
        losses below 1, a holding actuator and no measurement noise. ``kappa`` may be up to 1000.
    K : array_like
        The gain of ``u = -K xhat``.

    Attributes
    ----------
    F : ndarray
        The gain in the paper's sign, ``-K``.
    kappa : int
        The size of ``Z``.
    A1, A2, A3, D : ndarray
        The matrices of the paper's appendix.
    variance : float
        The variance of ``zeta``, ``(1 - q) / q``.
    delta_bounds : tuple of float
        Lower bounds on the five deltas of `algorithm1` that hold for every ``P`` and gain:
        ``rho(A1)**2``, 0, ``(1 - q)**2``, 0 and ``q (1 - q)``.

    Notes
    -----
    The printed blocks are written out for delays of 2 or more. For a delay of 1, the rows
    ``[B, A B, p A^2 B, ...]`` end after ``A B``. For a delay of 0 they end after ``B``, and as
    ``Z`` then holds no earlier command, ``(1 - p) A xhat[k]`` takes the place of
    ``(1 - p) (A^2 xhat[k-1] + A B uhat[k-1])``. Both readings follow from the paper's equation
    for the estimate.

    Examples
    --------
    >>> from control_ncs import published
    >>> plant = ct.ss(0.3, 1, 1, 0, dt=1)
    >>> net = ncs.NetworkedSystem(plant, ncs.Channel(1, loss=0.05), ncs.Channel(loss=0.2))
    >>> model = published.AugmentedModel(net, K=0.1)
    >>> model.kappa, round(model.variance, 6), model.F
    (9, 0.25, array([[-0.1]]))
    """

    net: NetworkedSystem
    K: Array
    F: Array
    kappa: int
    A1: Array
    A2: Array
    A3: Array
    D: Array
    variance: float
    delta_bounds: tuple[float, ...]
    _blocks: Blocks

    def __init__(self, net: NetworkedSystem, K: ArrayLike) -> None:
        blocks = Blocks(net)
        gain = as_gain(net, K)
        A2, A3 = blocks.with_gain(-gain)
        matrices = {"K": gain, "F": 0.0 - gain, "A1": blocks.A1, "A2": A2, "A3": A3, "D": blocks.D}
        self._set(**{name: checks.array(name, value) for name, value in matrices.items()})
        self._set(net=net.with_(), kappa=blocks.kappa, variance=blocks.variance)
        self._set(delta_bounds=blocks.delta_bounds(), _blocks=blocks)

    @property
    def sys(self) -> ct.StateSpace:
        """The mean, a plain StateSpace from the stacked noises to ``x[k]``.

        The label ``x_2[0]`` means entry 0 of ``x[k-2]``.
        """
        histories, n = self._blocks.histories, self.net.nstates
        return ct.StateSpace(
            self.A1 + self.A2, self.D, np.eye(n, self.kappa), 0, self.net.dt,
            inputs=_labels("w", *histories["x"]), outputs=_labels("x", 1, n),
            states=[label for name, shape in histories.items() for label in _labels(name, *shape)],
            remove_useless_states=False,
        )  # fmt: skip

    @cached_property
    def jump(self) -> JumpSystem:
        """The stochastic model, whose mode 0 delivers the command and whose mode 1 loses it.

        As in the paper's proof, all ``tau + 1`` noises are drawn afresh at each step.
        """
        mean, q = self.A1 + self.A2, self._blocks.q
        modes = [mean - self.variance * self.A3, mean + self.A3]
        return JumpSystem(modes, [q, 1 - q], self.D, self._blocks.noise_covariance)

    def __getstate__(self) -> dict[str, Any]:
        return {"net": self.net, "K": self.K}

    def __setstate__(self, state: dict[str, Any]) -> None:
        AugmentedModel.__init__(self, state["net"], state["K"])

    def _report(self) -> Report:
        rows = [
            ("kappa, the size of Z", str(self.kappa)),
            ("F, for u = F xhat", numbers_text(self.F)),
            ("variance of zeta", numbers_text(self.variance)),
        ]
        return Report("AugmentedModel: Z[k+1] = (A1 + A2 + zeta A3) Z[k] + D w[k]", rows)


def open_loop(net: NetworkedSystem) -> AugmentedModel:
    """Return the model with a gain of zero, where the searches start."""
    return AugmentedModel(net, np.zeros(checks.instance("net", net, NetworkedSystem).B.T.shape))


def _labels(name: str, length: int, width: int) -> list[str]:
    return [f"{name}{f'_{t}' if t else ''}[{i}]" for t in range(length) for i in range(width)]
