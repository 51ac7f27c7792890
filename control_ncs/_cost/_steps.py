"""One step of a wiring as matrices, with the cost of the time from that step to the next."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._loop._equation import NO_SLOTS, apply
from .._loop._sampling import hold, sample_noise
from .._loop._wiring import Flow, Wiring
from .._tools._checks import Array, Indices, check_entries
from .._tools._linalg import factor

# An eigenvalue of a matrix with a unit diagonal that is below this is taken for rounding.
_ROUNDING = 1e-12
_MID_STEP = math.sqrt(0.2)  # no ratio of whole numbers, so no swing fits both it and the step


class Weights(NamedTuple):
    """The cost of an instant is v' matrix v, for the values v in these slots."""

    slots: Indices
    matrix: Array


class Steps(NamedTuple):
    """z[k+1] = A z + G w for a standard normal w, at the expected cost |C z|^2 + noise_cost.

    Each has an entry for every row of cues. z holds the states and then the inputs, which A keeps.
    """

    A: Array
    G: Array
    C: Array
    noise_cost: Array
    at_step: Array  # C for the instant of the step alone

    def of_entries(self, kept: Indices) -> Steps:
        """Return the steps of some entries of z alone."""
        A, G = self.A[:, kept][:, :, kept], self.G[:, kept]
        return self._replace(A=A, G=G, C=self.C[:, :, kept], at_step=self.at_step[:, :, kept])

    def without_noise(self) -> Steps:
        """Return the steps with w = 0."""
        return self._replace(G=self.G[:, :, :0], noise_cost=0 * self.noise_cost)


def steps_of(wiring: Wiring, weights: Weights, all_cues: Sequence[Sequence[int]]) -> Steps:
    """Evaluate a wiring on unit vectors, once for each row of cues."""
    z, noise = np.concatenate([wiring.states, wiring.inputs]), _root(wiring.noise_covariance)
    columns = len(z) + noise.shape[1]
    check_entries(len(all_cues) * len(z) * columns, "the steps' matrices", "shorten the delays")
    units = np.zeros((wiring.size, columns))
    units[z, : len(z)], units[wiring.noises, len(z) :] = np.eye(len(z)), noise
    weighted, white_cost = _cost_of_a_step(wiring, weights)
    root, following, seen, at_step = _root(weights.matrix).T, [], [], []
    flowing, read, flow_step = _flow_step(wiring)
    for cues in all_cues:
        values = units.copy()
        following.append(np.vstack([wiring.advance(values, cues), units[wiring.inputs]]))
        following[-1][flowing, : len(z)] = flow_step @ values[read, : len(z)]
        seen.append(weighted @ values)
        at_step.append(root @ values[weights.slots, : len(z)])
    (A, G), (C, on_noise) = (np.split(np.array(M), [len(z)], axis=2) for M in (following, seen))
    return Steps(A, G, C, (on_noise**2).sum(axis=(1, 2)) + white_cost, np.array(at_step))


def _flow_step(wiring: Wiring) -> tuple[Indices, Indices, Array]:
    """Return where z has the continuous states, the slots that move them, and the matrix of a step.

    Where a swing fits whole halves of its period into the step, an entry should come back to 0.
    What rounding leaves of it would add up like a drift, so it is dropped.
    """
    if (flow := wiring.flow) is None:
        return NO_SLOTS, NO_SLOTS, np.zeros((0, 0))
    step, part = (np.hstack(hold(flow.A, flow.B, share * wiring.dt)) for share in (1, _MID_STEP))
    step[np.abs(step) < _ROUNDING * np.abs(part)] = 0
    return np.searchsorted(wiring.states, flow.x), np.concatenate([flow.x, flow.u]), step


def _root(S: Array) -> Array:
    """Return an L with L L' = S, without the columns that rounding alone has made."""
    L = factor(S)
    deviations = np.linalg.norm(L, axis=1, keepdims=True)
    eigenvalues = ((L / np.where(deviations > 0, deviations, 1)) ** 2).sum(axis=0)
    return L[:, eigenvalues > _ROUNDING]


def _cost_of_a_step(wiring: Wiring, weights: Weights) -> tuple[Array, float]:
    """Return (L, c): the mean cost up to the next step is |L values|^2 + c, on average."""
    slots = np.eye(wiring.size)
    if (flow := wiring.flow) is None:
        return _root(weights.matrix).T @ slots[weights.slots], 0.0
    moved = slots[:, flow.x]
    for equation in flow.equations:
        apply(equation, moved, moved, (), 0)
    # The weighted signals are H x + rest. Within the step, only x moves.
    H, n = moved[weights.slots], len(flow.x)
    rest = slots[weights.slots] - H @ slots[flow.x]
    picked = np.vstack([slots[flow.x], slots[flow.u], rest])
    rates = np.zeros((len(picked), len(picked)))
    rates[:n, : n + len(flow.u)] = np.hstack([flow.A, flow.B])
    signals = np.hstack([H, np.zeros((len(H), len(flow.u))), np.eye(len(H))])
    integral = sample_noise(rates.T, signals.T @ weights.matrix @ signals, wiring.dt)
    white_cost = _cost_of_white_noise(flow, H.T @ weights.matrix @ H, wiring.dt)
    return _root(integral / wiring.dt).T @ picked, white_cost


def _cost_of_white_noise(flow: Flow, Q: Array, dt: float) -> float:
    """Return the mean of E[x' Q x] over a step that starts at x = 0, with no input.

    That is the trace of the intensity times the integral of (1 - t / dt) exp(A' t) Q exp(A t).
    """
    n, zero = len(Q), np.zeros_like(Q)
    # The exponential of this has t / dt exp(A t) as its upper right block.
    doubled = np.block([[flow.A, np.eye(n) / dt], [zero, flow.A]])
    integral = sample_noise(doubled.T, np.block([[Q, zero], [zero, zero]]), dt)
    return float(np.vdot(flow.intensity, integral[:n, :n] - integral[:n, n:]))
