"""Measure the design of observers beside a grid of textbook LQG designs (about 12 minutes)."""

from __future__ import annotations

import itertools
import sys
import time
from collections.abc import Iterator
from typing import Any

import control as ct
import numpy as np
from run import against, cases, table

import control_ncs as ncs

Case = tuple[ncs.NetworkedSystem, ncs.SafetySpec]

INPUT_WEIGHTS = np.logspace(-1, 2.5, 8)
NOISE_FACTORS = np.logspace(-1, 2, 4)
FINALISTS, QUICK_EFFORT = 3, 0.03


def within(**sizes: float) -> dict[str, tuple[float, float]]:
    return {name: (-size, size) for name, size in sizes.items()}


def steering() -> Case:
    """Lane keeping at 15 m/s from a noisy position, with the links of the steering diagram."""
    car = ct.ss(
        [[0, 15], [0, 0]], [[7.5], [5]], [[1, 0]], 0,
        states=["y", "theta"], inputs="delta", outputs="y",
    )  # fmt: skip
    net = ncs.NetworkedSystem.from_continuous(
        car, 0.02, ncs.Channel({1: 0.6, 2: 0.3, 3: 0.1}, 0.05), ncs.Channel(1, 0.05),
        noise_intensity=np.diag([1e-3, 1e-4]), measurement_noise=0.05**2,
    )  # fmt: skip
    limits = within(y=0.25, delta=0.06)
    return net, ncs.SafetySpec(within(y=0.1, theta=0.01), safe=limits, duration=5)


def cart_pole() -> Case:
    """The cart-pole of plants.json, with its position and its angle measured."""
    full, _, spec = cases.plant("cart_pole")
    plant = ct.ss(
        full.A, full.B, np.eye(4)[[0, 2]], 0, full.dt, inputs="force", outputs=["position", "angle"]
    )
    net = full.with_(plant=plant, measurement_noise=np.diag([0.01, 0.002]) ** 2)
    return net, spec.with_(safe=within(position=6, angle=0.3, force=150))


def pvtol() -> Case:
    """The aircraft of the pvtol diagram in hover, with its position and its roll measured."""
    A, B = np.eye(6, k=3), np.zeros((6, 2))
    A[3, 2], A[3, 3], A[4, 4] = -9.8, -0.0125, -0.0125
    B[3, 0], B[4, 1], B[5, 0] = 0.25, 0.25, 0.25 / 0.0475
    states = ["x", "y", "th", "xd", "yd", "thd"]
    craft = ct.ss(A, B, np.eye(3, 6), 0, states=states, inputs=["F1", "F2"], outputs=states[:3])
    bursts = ncs.GilbertLoss(0.03, 2)
    net = ncs.NetworkedSystem.from_continuous(
        craft, 0.02, ncs.Channel(1, bursts), ncs.Channel(0, bursts),
        noise_intensity=np.diag([0, 0, 0, 1, 1, 0]) * 1e-2 / 16,
        measurement_noise=np.diag([0.01, 0.01, 0.005]) ** 2,
    )  # fmt: skip
    limits = within(x=0.25, y=0.25, th=0.2, F1=2, F2=2)
    return net, ncs.SafetySpec(within(x=0.02, y=0.02, th=0.01), safe=limits, duration=3)


def tanks() -> Case:
    """The plant of the tanks diagram, whose two lower levels are measured and share a link."""
    A = np.diag([-1 / 62, -1 / 90, -1 / 23, -1 / 30]) + np.diag([1 / 23, 1 / 30], k=2)
    B = np.array([[0.7, 0], [0, 0.6], [0, 0.4], [0.3, 0]]) * [3.33, 3.35] / [[28], [32], [28], [32]]
    levels = ["h1", "h2", "h3", "h4"]
    plant = ct.ss(A, B, np.eye(2, 4), 0, states=levels, inputs=["p1", "p2"], outputs=levels[:2])
    net = ncs.NetworkedSystem.from_continuous(
        plant, 1, ncs.Channel(2, ncs.GilbertLoss(0.1, 3)), ncs.Channel(0, 0.02),
        noise_intensity=2e-3, measurement_noise=0.04**2,
    )  # fmt: skip
    limits = within(h1=0.7, h2=0.7, p1=3, p2=3)
    return net, ncs.SafetySpec(within(**dict.fromkeys(levels, 0.2)), safe=limits, duration=300)


def textbook_gains(net: ncs.NetworkedSystem, spec: ncs.SafetySpec) -> Iterator[tuple[Any, Any]]:
    """Yield K and L around Bryson's weights from the limits, and around the true noise."""
    weights = {name: limits[1] ** -2 for name, limits in spec.safe.items()}
    Q = net.C.T @ np.diag([weights[name] for name in net.output_labels]) @ net.C
    R = np.diag([weights[name] for name in net.input_labels])
    # A little noise at the inputs, as in loop transfer recovery, reaches every mode.
    W = net.process_noise + 1e-6 * net.B @ np.linalg.inv(R) @ net.B.T
    for weight, factor in itertools.product(INPUT_WEIGHTS, NOISE_FACTORS):
        L = ct.dlqe(
            net.A, np.eye(net.nstates), net.C, factor * (W + W.T) / 2, net.measurement_noise
        )
        yield ct.dlqr(net.A, net.B, Q, weight * R)[0], L[0]


def least_risk(net: ncs.NetworkedSystem, spec: ncs.SafetySpec, controllers: list[Any]) -> float:
    """Rank controllers at a small effort, and certify the best few at the default."""

    def quick(K: Any) -> float:
        cert = ncs.barrier_verify(net, K, spec, method="pattern", effort=QUICK_EFFORT)
        return cert.pattern.by_step.sum()  # the risk, but not cut off at 1

    finalists = sorted(controllers, key=quick)[:FINALISTS]
    return min(ncs.barrier_verify(net, K, spec).risk for K in finalists)


def main(names: list[str]) -> None:
    rows = [["Case", "LQG", "LQG, predicting", "Ours", "Estimate", "Factor", "CPU seconds"]]
    for case in (steering, cart_pole, pvtol, tanks):
        if names and case.__name__ not in names:
            continue
        net, spec = case()
        gains = list(textbook_gains(net, spec))
        systems = [ct.ss(net.A - net.B @ K - L @ net.C, L, K, 0, net.dt) for K, L in gains]
        plain = least_risk(net, spec, systems)
        predicting = least_risk(net, spec, [ncs.ObserverFeedback(K, L) for K, L in gains])
        before = time.process_time()
        cert = ncs.barrier_synthesize(net, spec)
        seconds = time.process_time() - before
        estimate = ncs.estimate_risk(net, cert.K, spec, seed=0).estimate
        risks = [f"{risk:.3g}" for risk in (plain, predicting, cert.risk, estimate)]
        gain = against(min(plain, predicting) / cert.risk, 10, least=True)
        rows.append([case.__name__, *risks, gain, against(seconds, 180)])
    table("Certified risk of a designed observer, and of the best of a grid of LQG designs:", rows)


if __name__ == "__main__":
    main(sys.argv[1:])
