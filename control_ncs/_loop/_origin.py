"""The numbers that a NetworkedSystem's plant was made from, since its own matrices are rounded."""

from __future__ import annotations

from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._tools import _checks as checks
from .._tools._checks import Array
from ._controller import Network
from ._models import exact_plant, is_near, model_from_data
from ._sampling import hold, rounded_noise, sample_noise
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


def checked_origin(net: ct.StateSpace, continuous: Any, ratio: Any) -> Origin:
    """Return an origin from a file, as far as the plant beside it really follows from it."""
    if continuous is None:
        return Origin(ratio=None if ratio is None or _realised(net, ratio) is None else ratio)
    meaning = "as the sampled plant's"
    A = checks.matrix("the continuous A", continuous["A"], net.A.shape, meaning)
    B = checks.matrix("the continuous B", continuous["B"], net.B.shape, meaning)
    if net.dt is True or not all(map(is_near, hold(A, B, net.dt), (net.A, net.B))):
        return Origin()
    if continuous["intensity"] is None:
        return Origin(A, B)
    intensity = checks.covariance("intensity", continuous["intensity"], len(A))
    fits = is_near(rounded_noise(A, intensity, net.dt), np.asarray(net.process_noise))
    return Origin(A, B, intensity if fits else None)
