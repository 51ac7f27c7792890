"""Control an unstable batch reactor over a network, with actuators that saturate.

A gain designed for the limits on the states alone asks for more than the actuators can give,
and its certificate says nothing about a loop that clips. With the actuators' limits in the
specification, the search finds a gentler gain, whose certificate also holds with clipping. The
script saves batch_reactor.png in the current directory.
"""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
from cases import centred_box, plant
from scipy.stats import binomtest

import control_ncs as ncs

LIMITS = centred_box([1.5, 2.0])
EFFORT = 0.1  # Any effort gives a proof. More gives a smaller bound, and takes longer.
BATCHES, RUNS = 6, 5000


def count_violations(cert: ncs.Certificate) -> tuple[int, int]:
    """Simulate with clipped inputs. Count the runs that leave the safe set, and that violate."""
    spec, left, violated = cert.spec, 0, 0
    for seed in range(BATCHES):
        runs = ncs.simulate(
            cert.net,
            cert.K,
            spec.horizon,
            spec.initial.upper,
            runs=RUNS,
            seed=seed,
            saturation=LIMITS,
        )
        safe = spec.safe.contains(runs.states.transpose(1, 2, 0)).all(axis=1)
        unclipped = LIMITS.contains(runs.commands).all(axis=1)
        left += np.sum(~safe)
        violated += np.sum(~(safe & unclipped))
    return int(left), int(violated)


def share(count: int) -> str:
    low, high = binomtest(count, BATCHES * RUNS).proportion_ci()
    return f"{count:,} of {BATCHES * RUNS:,} runs (95%: {low:.2g} to {high:.2g})"


def draw(designs: dict[str, ncs.Certificate]) -> None:
    """Show each design's commands against the limits, and the price that a state pays."""
    figure, axes = plt.subplots(2, 2, figsize=(11, 8), sharey="row", layout="constrained")
    for (top, bottom), (title, cert) in zip(axes.T, designs.items(), strict=True):
        runs = ncs.simulate(cert.net, cert.K, cert.spec.horizon, runs=200, seed=0)
        commands = runs.commands.reshape(-1, 2)
        inside = LIMITS.contains(commands)
        top.plot(*commands[inside].T, "C0.", markersize=2, alpha=0.3)
        top.plot(*commands[~inside].T, "C3x", label=f"outside: {np.sum(~inside)} commands")
        size = LIMITS.upper - LIMITS.lower
        top.add_patch(plt.Rectangle(LIMITS.lower, *size, fill=False, ls="--", label="limits"))
        top.set(title=title, xlabel="command u[0]", ylabel="command u[1]", ylim=(-3, 3))
        top.set_xlim(-3, 3)
        top.legend(loc="upper center", ncols=2)
        ncs.ensemble_plot(runs, cert.spec, states=[0], ax=bottom)
    figure.savefig("batch_reactor.png", dpi=110)
    print("Saved batch_reactor.png")


def main() -> None:
    net, _, states_only = plant("batch_reactor")
    spec = states_only.with_(inputs=LIMITS)

    free = ncs.barrier_synthesize(net, states_only, effort=EFFORT)
    print(f"Designed without the input limits: K = {free.K.round(2).tolist()}")
    print(f"  certified risk for the states alone, with no saturation: {free.risk:.3g}\n")
    designs = {
        "Designed without the input limits": ncs.barrier_verify(net, free.K, spec, effort=EFFORT),
        "Designed with the input limits": ncs.barrier_synthesize(net, spec, effort=EFFORT),
    }
    for title, cert in designs.items():
        left, violated = count_violations(cert)
        print(f"{title}, and held to them\n{cert}")
        print("Simulated with saturation, from one corner of the initial set")
        print(f"  left the safe set:             {share(left)}")
        print(f"  left it, or clipped a command: {share(violated)}\n")
    draw(designs)


if __name__ == "__main__":
    main()
