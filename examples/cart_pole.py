"""Balance a pole on a cart over a network that delays and loses packets.

The script certifies a gain that we already have, searches for a safer one, and sets both beside
a simulation. It saves cart_pole.png in the current directory.
"""

from __future__ import annotations

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from cases import plant

import control_ncs as ncs

STATES = ["position", "velocity", "angle", "angular velocity"]
EFFORT = 0.3  # Any effort gives a proof. More gives a smaller bound, and takes longer.


def draw(cert: ncs.Certificate) -> None:
    """Show what the certified loop does, and how its risk builds up."""
    runs = ncs.simulate(
        cert.net, cert.K, cert.spec.horizon, cert.spec.initial.upper, runs=30, seed=0
    )
    figure, axes = plt.subplot_mosaic(
        [["plane", "position"], ["plane", "angle"], ["packets", "risk"]],
        figsize=(12, 8),
        height_ratios=[2, 2, 3],
        layout="constrained",
    )
    ncs.trajectory_plot(runs, cert.spec, ["angle", "angular velocity"], ax=axes["plane"])
    ncs.ensemble_plot(runs, cert.spec, ["position", "angle"], ax=[axes["position"], axes["angle"]])
    ncs.packet_plot(runs, ax=axes["packets"])
    ncs.risk_plot(ncs.risk_response(cert, points=5, runs=5000), ax=axes["risk"])
    figure.suptitle("The cart-pole with the synthesised gain")
    figure.savefig("cart_pole.png", dpi=110)
    print("Saved cart_pole.png")


def main() -> None:
    net, K, spec = plant("cart_pole")
    net = net.with_(plant=ct.ss(net.A, net.B, net.C, 0, net.dt, states=STATES, outputs=STATES))
    print(f"Largest open-loop pole: {np.abs(net.poles()).max():.4f}")
    print(f"Uplink:   {net.uplink}\nDownlink: {net.downlink}\n")

    given = ncs.barrier_verify(net, K, spec, effort=EFFORT)
    found = ncs.barrier_synthesize(net, spec, K0=K, effort=EFFORT)
    for title, cert in [("The given gain", given), ("The synthesised gain", found)]:
        print(f"{title}\n{cert}")
        print(ncs.estimate_risk(net, cert.K, spec, method="importance", runs=10_000, seed=0))
        margin = ncs.loss_margin(net, cert.K, "downlink")
        print(f"Mean-square stable up to a downlink loss of {margin:.1%}\n")
    draw(found)


if __name__ == "__main__":
    main()
