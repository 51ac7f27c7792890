"""Measure how often estimates of rare risks cover the truth (about three minutes)."""

from __future__ import annotations

import control as ct
import numpy as np
from run import against, table, timed

import control_ncs as ncs

SEEDS = 20


def rare_cases() -> dict[str, tuple[ncs.NetworkedSystem, float, ncs.SafetySpec, float]]:
    """Return each loop with its gain, its specification and its true risk."""
    bursty = ncs.Channel(loss=ncs.GilbertLoss(0.05, 2))
    integrator = ncs.NetworkedSystem(ct.ss(1, 1, 1, 0, dt=1), downlink=bursty, process_noise=1e-5)
    overshoot = ncs.SafetySpec(ncs.Box(1, 1), safe=ncs.Box(-1, 2), horizon=50)
    plant = ct.ss(0.98, -1.16736, 1, 0, dt=1)
    fast = ncs.NetworkedSystem(plant, downlink=ncs.Channel(1, 0.0034), process_noise=0.00058261)
    band = ncs.SafetySpec(ncs.Box(-0.81427, -0.81427), safe=ncs.Box(-0.89117, 0.89117), horizon=12)
    return {
        "one long burst": (integrator, 0.1, overshoot, 1.26e-7),
        "a double loss": (fast, -0.82909, band, 7.38e-5),
    }


def main() -> None:
    rows = [
        ["Case", "Truth", "Mean estimate", "Covered (at least)", "Widest, high / low", "Seconds"]
    ]
    for name, (net, K, spec, truth) in rare_cases().items():
        results = [timed(ncs.estimate_risk, net, K, spec, seed=seed) for seed in range(SEEDS)]
        low, high = np.array([estimate.interval for estimate, _ in results]).T
        mean = np.mean([estimate.estimate for estimate, _ in results])
        covered = against(int(((low <= truth) & (truth <= high)).sum()), 18, least=True)
        seconds = against(float(np.median([seconds for _, seconds in results])), None)
        widest = against(float((high / low).max()), 3)
        rows.append([name, f"{truth:.3g}", f"{mean:.4g}", covered, widest, seconds])
    table(f"Estimates of rare risks at the defaults, over {SEEDS} seeds:", rows)


if __name__ == "__main__":
    main()
