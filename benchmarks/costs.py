"""Compute quadratic costs, and print the table that the manual holds (about half a minute)."""

from __future__ import annotations

from typing import Any

import numpy as np
from missions import oven
from run import against, cases, table
from run import timed as with_seconds

import control_ncs as ncs

import timed  # isort: skip  (importing run puts the examples on the path)

SERVO, CASCADE = timed.WEIGHTS["jitter_servo"], timed.WEIGHTS["cascade"]

# From a separate computation. Jitterbug's example states the first three to four places.
KNOWN = {
    "cascade, 0.1 and 0.1 s": (timed.cascade(0.1, 0.1), CASCADE, 3.39550235),
    "cascade, 0.05 and 0.05 s": (timed.cascade(0.05, 0.05), CASCADE, 1.93287409),
    "cascade, 0.1 and 0.05 s": (timed.cascade(0.1, 0.05), CASCADE, 1.99103518),
    "servo, perfect links": (timed.jitter_servo(0, 0), SERVO, 0.90970797),
    "servo, jitter of 8 steps": (timed.jitter_servo(loss=0), SERVO, 1.64169755),
    "servo, jitter and loss": (timed.jitter_servo(), SERVO, 1.93132921),
}


def row(name: str, *arguments: Any, known: float | None = None, **options: Any) -> list[str]:
    cost, seconds = with_seconds(ncs.quadratic_cost, *arguments, **options)
    if known is None:
        return [name, f"{cost:.6g}", "--", against(seconds, None)]
    return [name, f"{cost:.8f}", against(abs(cost / known - 1), 1e-6), against(seconds, 1)]


def grid() -> list[float]:
    """Return the servo's costs for ten jitters by ten gains, each loop built anew."""
    gains = np.linspace(0.5, 2, 10)
    loops = (timed.jitter_servo(longest, kp=kp)[0] for longest in range(10) for kp in gains)
    return [ncs.quadratic_cost(loop, SERVO) for loop in loops]


def main() -> None:
    rows = [["Case", "Cost", "Relative error", "Seconds"]]
    for name, ((loop, _), weights, known) in KNOWN.items():
        rows.append(row(name, loop, weights, known=known))
    for longest in (19, 30):
        loop, _ = timed.jitter_servo(longest, kp=0.1, td=0.1)
        rows.append(row(f"gentle servo, jitter of {longest} steps", loop, SERVO))
    rows.append(row("servo, unstable by jitter", timed.jitter_servo(18)[0], SERVO))
    rows.append(row("servo, a mission of an hour", timed.jitter_servo()[0], SERVO, duration=3600))
    bus, spec = timed.bus_servo()
    rows.append(row("bus servo, square wave", bus, SERVO, duration=2, exogenous=spec.exogenous))
    net, K, _ = cases.plant("quadrotor")
    rows.append(row("quadrotor", net, K, dict.fromkeys(net.state_labels, 1)))
    rows.append(row("oven, 150 states", oven()[0], {"mean": 1}))
    rows.append(["servo, a grid of 100", "--", "--", against(with_seconds(grid)[1], 10)])
    table("Quadratic costs:", rows)


if __name__ == "__main__":
    main()
