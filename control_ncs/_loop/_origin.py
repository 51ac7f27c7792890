"""The numbers that a NetworkedSystem's plant was made from, since its own matrices are rounded."""

from __future__ import annotations

from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._tools import _checks as checks
from .._tools._checks import Array
from ._controller import Network
from ._models import exact_plant, model_from_data, state_space
from ._sampling import hold, rounded_noise, sample_noise, sampled
from ._wiring import Wiring


class Origin(NamedTuple):
    """A continuous plant (A, B) with its noise's intensity, or a discrete transfer function."""

    A: Array | None = None
    B: Array | None = None
    intensity: Array | None = None
    ratio: dict[str, Any] | None = None  # its `num` and `den`


def plant_matrices(wiring: Wiring, net: Network, origin: Origin) -> list[Array]:
    """Return A, B, C, D and the noise's covariance, in the wiring's arithmetic."""
    A, B, C, D, W = map(wiring.numbers, (net.A, net.B, net.C, net.D, net.process_noise))
    if origin.ratio is not None and (exact := _realised(net, origin.ratio)) is not None:
        A, B, C, D = map(wiring.numbers, exact)
    if origin.A is not None and origin.B is not None:
        rate = wiring.numbers(origin.A)
        A, B = hold(rate, wiring.numbers(origin.B), net.dt)
        if origin.intensity is not None:
            W = sample_noise(rate, wiring.numbers(origin.intensity), net.dt)
    return [A, B, C, D, W]


def _realised(net: Network, ratio: dict[str, Any]) -> tuple[Array, ...] | None:
    return exact_plant(model_from_data("plant", ratio), net.A, net.B, net.C, net.D)


def restore_origin(net: ct.StateSpace, continuous: Any, ratio: Any) -> tuple[Origin, list[Array]]:
    """Return a file's origin, and the A, B, C, D and noise covariance to show beside it.

    A check is about the origin, so what is shown is derived from it anew. If the file's own
    matrices differ from those by more than rounding, the origin is dropped, and they are both
    shown and checked.
    """
    saved = [net.A, net.B, net.C, net.D, np.asarray(net.process_noise)]
    if continuous is not None and net.dt is not True:
        return _restore_continuous(saved, continuous, net.dt)
    if ratio is not None and (exact := _realised(net, ratio)) is not None:
        derived = [M.astype(float) for M in exact]
        if all(map(_agrees, saved, derived)):
            return Origin(ratio=ratio), [*map(_shown, saved, derived), saved[4]]
        # python-control's own states can leave a trace of rounding where there should be 0.
        usual = state_space("plant", ct.TransferFunction(ratio["num"], ratio["den"], net.dt))
        if all(map(np.array_equal, saved, (usual.A, usual.B, usual.C, usual.D))):
            return Origin(ratio=ratio), saved
    return Origin(), saved


def _restore_continuous(saved: list[Array], data: Any, dt: float) -> tuple[Origin, list[Array]]:
    saved_A, saved_B, C, D, saved_W = saved
    meaning, n = "as the sampled plant's", len(saved_A)
    A = checks.matrix("the continuous A", data["A"], saved_A.shape, meaning)
    B = checks.matrix("the continuous B", data["B"], saved_B.shape, meaning)
    plant = sampled(ct.StateSpace(A, B, C, D, remove_useless_states=False), dt)
    # Two half steps show the size of the terms that add up to each entry, in any units.
    step, effect = map(np.abs, hold(A, B, dt / 2))
    same_A = _agrees(saved_A, plant.A, step @ step)
    if not (same_A and _agrees(saved_B, plant.B, step @ effect + effect)):
        return Origin(), saved
    if data["intensity"] is not None:
        intensity = checks.covariance("intensity", data["intensity"], n)
        W = checks.covariance("the sampled noise", rounded_noise(A, intensity, dt), n)
        deviations = np.sqrt(np.diag(W))
        if _agrees(saved_W, W, np.outer(deviations, deviations)):
            return Origin(A, B, intensity), [plant.A, plant.B, C, D, W]
    return Origin(A, B), [plant.A, plant.B, C, D, saved_W]


def _agrees(saved: Array, derived: Array, terms: Array | float = 0.0) -> bool:
    """Tell whether each entry differs by no more than another machine's rounding explains."""
    return bool((np.abs(saved - derived) <= 1e-6 * np.abs(derived) + 1e-12 * terms).all())


def _shown(saved: Array, derived: Array) -> Array:
    """Keep a matrix as the user has seen it, unless it is further off than a few roundings."""
    return saved if np.allclose(saved, derived, rtol=1e-14, atol=0) else derived
