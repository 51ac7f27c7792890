"""Finding some mean-square stable gains to start from."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._network._channel import law_of
from ..._tools._checks import Array
from ._design import Design
from ._gains import Gains, lowered
from ._moment_model import moment_model
from ._obstacles import SENSOR_ADVICE, uplink_advice
from ._textbook import estimators, regulators


def stable_gains(open_loop: Design, given: Array | None) -> Array:
    """Return the most promising stable gains among `given` and some textbook designs."""
    radius, gains = _most_stable(open_loop, given)
    if radius < 1:
        return gains
    raise ValueError(
        f"found no stabilising gain: the smallest mean-square radius reached is {radius:.4g}, and "
        f"it must be below 1; {_advice(open_loop)}"
    )


def _most_stable(open_loop: Design, given: Array | None) -> tuple[float, Array]:
    """Return gains and their radius, which is given as 0 if they were stable at once."""
    feedbacks, observers = regulators(open_loop), estimators(open_loop)
    candidates = [np.vstack([K, L]) for L in observers for K in feedbacks]
    gains = Gains(open_loop.at(candidates[len(feedbacks) // 2]))
    thetas = [one / gains.units for one in [*candidates, given] if one is not None]
    objective = moment_model(gains)
    values = [objective(theta)[0] for theta in thetas]
    if np.isfinite(values).any():
        return 0.0, thetas[np.nanargmin(values)] * gains.units
    # Continuation: a loop whose radius is divided by a little more than itself is stable, and
    # lowering that loop's variance lowers the radius.
    radii = [gains.loop(theta).dynamics.radius() for theta in thetas]
    radius, theta = min(radii), thetas[np.argmin(radii)]
    room = 0.1
    for _ in range(60):
        found = lowered(partial(gains.energy, discount=radius * (1 + room)), theta, 40)
        new_radius = gains.loop(found).dynamics.radius()
        if new_radius > radius * (1 - room / 10):
            room /= 4
        if new_radius < radius:
            radius, theta = new_radius, found
        if radius < 1 or room < 1e-4:
            break
    return radius, theta * gains.units


def _advice(open_loop: Design) -> str:
    net, zero, spec = open_loop.net, open_loop.gains, open_loop.spec
    bare = Design(net.with_(uplink=None, downlink=None), zero, spec)
    if min(np.abs(np.linalg.eigvals(net.A - net.B @ K)).max() for K in regulators(bare)) >= 1:
        return (
            "the plant is not stabilisable even over perfect links, so add an input that reaches "
            "each unstable or marginal mode"
        )
    # Over a perfect downlink, the observer's error does not depend on K.
    if open_loop.observes and _fails_without(open_loop, "downlink"):
        if _fails_without(open_loop, "downlink", "uplink"):
            return (
                "even without loss, the plant is not detectable, or its outputs show a mode too "
                f"faintly for the search, so {SENSOR_ADVICE}"
            )
        return (
            "the uplink has too much loss for any observer that the search found, so "
            f"{uplink_advice(net.uplink)}"
        )
    other = "zero" if net.actuator == "hold" else "hold"
    return (
        "relax the network: reduce the loss or its bursts, shorten the delay, sample faster, "
        f"or try actuator='{other}'"
    )


def _fails_without(failed: Design, *links: str) -> bool:
    """Tell whether a search that has failed would also fail if these links were perfect."""
    if not any(law_of(getattr(failed.net, link)).can_miss for link in links):
        return True
    better = Design(failed.net.with_(**dict.fromkeys(links)), failed.gains, failed.spec)
    return _most_stable(better, None)[0] >= 1
