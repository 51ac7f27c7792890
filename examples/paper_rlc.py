"""The RLC circuit of Akbarzadeh, Mamduhi and Lavaei: as printed, recomputed and simulated.

Their paper is "Safety Controller Synthesis for Stochastic Networked Systems under Communication
Constraints". This script redraws its figures on the real loop, saves them in the current
directory, and prints its numbers beside computed ones.
"""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from cases import rlc
from matplotlib.figure import Figure

import control_ncs as ncs
from control_ncs import published

# The paper's own numbers. Everything else is computed.
ETA, BETA, C, PROBABILITY = 0.0228, 0.3131, 7.6307e-5, 0.9

DELAYS = (1, 3, 4)
DRAWN_RUNS, REAL_RUNS, PRINTED_RUNS = 20, 200_000, 10_000
CORNER = np.array([0.4, 0.4])
# The paper gives no input set. No set that contains 0 gives a better claim than this one.
U = ncs.Box([0, 0], [0, 0])


def draw() -> dict[str, Figure]:
    """Redraw the trajectories and the counts of lost packets."""
    net, K, spec = rlc()
    starts = np.random.default_rng(0).uniform(-CORNER, CORNER, (DRAWN_RUNS, 2))
    loops = {"Open loop": (net, 0 * K)}
    loops |= {f"Delay {delay}": (rlc(delay=delay).net, K) for delay in DELAYS}
    responses = {
        title: ncs.simulate(*loop, spec.horizon, starts, runs=DRAWN_RUNS, seed=seed)
        for seed, (title, loop) in enumerate(loops.items())
    }
    paths, axes = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
    for ax, (title, response) in zip(axes.flat, responses.items(), strict=True):
        ncs.trajectory_plot(response, spec, ax=ax)
        ax.set_title(title, loc="left")
    paths.suptitle(f"The real loop, {DRAWN_RUNS} runs of {spec.horizon} steps")

    losses, ax = plt.subplots(figsize=(8, 3.5), layout="constrained")
    response, runs = responses["Delay 3"], np.arange(1, DRAWN_RUNS + 1)
    for offset, fates, label, color in [
        (-0.2, response.uplink_fates, "states (uplink)", "tab:orange"),
        (0.2, response.downlink_fates, "commands (downlink)", "tab:blue"),
    ]:
        lost = [list(run).count(None) for run in fates]
        ax.bar(runs + offset, lost, width=0.4, label=label, color=color)
    ax.set(xlabel="run", ylabel=f"packets lost of {spec.horizon}", xticks=runs, title="Delay 3")
    ax.yaxis.get_major_locator().set_params(integer=True)
    ax.margins(y=0.2)
    ax.legend(ncols=2)
    return {"paper_rlc_trajectories.png": paths, "paper_rlc_losses.png": losses}


def printed_model_risk(model: published.AugmentedModel, spec: ncs.SafetySpec, runs: int) -> float:
    """Return the share of runs of the printed model in which x enters an unsafe set.

    All states and estimates in Z start at a corner of the initial set, and all inputs at zero.
    """
    rng, jump = np.random.default_rng(0), model.jump
    history = np.tile(CORNER, model.net.uplink.delay + 3)
    Z = np.tile(np.pad(history, (0, model.kappa - len(history))), (runs, 1))
    push = model.D @ np.linalg.cholesky(jump.noise_covariance)
    entered = np.zeros(runs, dtype=bool)
    for _ in range(spec.horizon):
        lost = rng.random((runs, 1)) < model.net.downlink.loss_rate
        Z = np.where(lost, Z @ jump.A[1].T, Z @ jump.A[0].T)
        Z += rng.standard_normal((runs, push.shape[1])) @ push.T
        for region in spec.unsafe:
            entered |= region.contains(Z[:, :2])
    return float(entered.mean())


def table(*rows: Sequence[object]) -> None:
    cells = [[f"{c:.3g}" if isinstance(c, float) else str(c) for c in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    print()


def say(text: str) -> None:
    print(textwrap.fill(text, 100), end="\n\n")


def main() -> None:
    net, K, spec = rlc()
    for attempt in (lambda: published.algorithm1(net), lambda: published.solve_assumption(net, K)):
        try:
            say(repr(attempt()))
        except published.NoSolutionError as error:
            say(f"{type(error).__name__}: {error}")
    claim = published.algorithm2(published.alternate(net), spec, U)
    say(f"On the printed model, the alternation finds F = {claim.F.round(4).tolist()}.")

    cases = {delay: rlc(delay=delay) for delay in DELAYS}
    certificates = {delay: ncs.barrier_verify(*case) for delay, case in cases.items()}
    estimates = {
        delay: ncs.estimate_risk(
            *case, initial_state=CORNER, runs=REAL_RUNS, seed=0, method="monte_carlo"
        )
        for delay, case in cases.items()
    }

    def levels(eta: float, beta: float, c: float) -> list[float]:
        return [eta / beta, c / beta, (eta + c * spec.horizon) / beta]

    barrier, safe_runs = certificates[3].barrier, REAL_RUNS - estimates[3].violations
    columns = [
        ["Delay 3", "gain", "eta / beta", "c / beta", "(eta + c T) / beta", "P(safe)", "which is"],
        ["the paper", "the paper's", *levels(ETA, BETA, C), PROBABILITY, "quoted"],
        [
            "printed method",
            "the alternation's",
            *levels(claim.eta, claim.beta, claim.c),
            claim.claimed_probability,
            "claimed",
        ],
        [
            "our certificate",
            "the paper's",
            *levels(barrier.eta, barrier.beta, barrier.c),
            f"{np.floor(certificates[3].probability * 1e7) / 1e7:.7f}",
            "proven",
        ],
        ["simulation", "the paper's", "", "", "", f"{safe_runs:,} of {REAL_RUNS:,}", "estimated"],
    ]
    table(*zip(*columns, strict=True))
    say("The certificate takes the better of this quadratic barrier and the pattern bound.")

    say(
        f"The risk of entering an unsafe set with the paper's gain, from {PRINTED_RUNS:,} runs of "
        f"the printed model and {REAL_RUNS:,} of the real loop:"
    )
    rows: list[list[object]] = []
    for delay, case in cases.items():
        model, estimate = published.AugmentedModel(case.net, K), estimates[delay]
        low, high = estimate.interval
        rows.append(
            [
                delay,
                f"{model.jump.mean_square_radius():.6f}",
                printed_model_risk(model, spec, PRINTED_RUNS),
                certificates[delay].risk,
                f"{estimate.violations} of the runs (95%: {low:.2g} to {high:.2g})",
            ]
        )
    table(
        ["delay", "printed: radius", "printed: simulated", "real: certified", "real: simulated"],
        *rows,
    )

    for name, figure in draw().items():
        figure.savefig(name, dpi=110)
        print(f"Saved {name}")


if __name__ == "__main__":
    main()
