"""
The paper's RLC circuit
=======================

This package began with the paper "Safety Controller Synthesis for Stochastic
Networked Systems under Communication Constraints", by Akbarzadeh, Mamduhi and
Lavaei. It gives a gain for an RLC circuit, and a probability of at least 0.9
that the loop stays safe. **Does that hold, and what can we prove?**
"""

# %%
# The loop
# --------
# The circuit, the network, the gain and the sets are the paper's. The state
# must not enter either of two boxes.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_ncs as ncs
from control_ncs import published

A = [[1 - 0.05 * 2 / 9, -0.05 / 9], [0.1, 1]]
plant = ct.ss(A, np.eye(2), np.eye(2), 0, 0.05, states=["current", "voltage"])
K = np.array([[0.2634, 0.09317], [0.09047, 0.2761]])
corner = np.array([0.4, 0.4])
spec = ncs.SafetySpec(
    initial=ncs.Box(-corner, corner),
    unsafe=[ncs.Box([4, 2.5], [6, 4]), ncs.Box([-6, -4], [-4, -2.5])],
    horizon=100,
)


def network(delay):
    links = ncs.Channel(delay, loss=0.07), ncs.Channel(loss=0.10)
    return ncs.NetworkedSystem(plant, *links, process_noise=0.1)


net = network(delay=3)

# %%
# Its figures, redrawn
# --------------------
# Like the paper, we draw twenty runs with no control, and at three delays.

starts = np.random.default_rng(0).uniform(-corner, corner, (20, 2))
loops = {"Open loop": (net, 0 * K)}
loops |= {f"Delay {delay}": (network(delay), K) for delay in (1, 3, 4)}

_, axes = plt.subplots(2, 2, figsize=(9, 7), layout="constrained")
for ax, (title, loop) in zip(axes.flat, loops.items(), strict=True):
    runs = ncs.simulate(*loop, spec.horizon, starts, runs=20, seed=0)
    ncs.trajectory_plot(runs, spec, ax=ax)
    ax.set_title(title, pad=24)
plt.show()

# %%
# The paper finds a delay of 3 safe and a delay of 4 unsafe. On the real loop
# the two look alike. These are the packets of one run at a delay of 4:

ncs.packet_plot(runs)
plt.show()

# %%
# What we can prove
# -----------------

for delay in (1, 3, 4):
    cert = ncs.barrier_verify(network(delay), K, spec, effort=0.5)
    count = ncs.estimate_risk(
        network(delay), K, spec, corner, method="monte_carlo", seed=0
    )
    print(
        f"delay {delay}: a bound of about {cert.risk:.2g}, "
        f"by a barrier alone {cert.barrier.risk:.2g}; "
        f"{count.violations} of {count.runs:,} runs were unsafe"
    )

# %%
# The paper's claim is true of the real loop: the proven risk is far below 0.1
# at each delay. But a quadratic barrier, which is the paper's tool, does not
# show it. The small figures come from this package's pattern bound.
#
# The method as printed
# ---------------------
# ``control_ncs.published`` follows the paper's formulas to the letter. We ask
# it for a gain, and then for a barrier for the paper's own gain.

try:
    published.algorithm1(net)
except published.NoSolutionError as error:
    print(error, end="\n\n")

try:
    published.solve_assumption(net, K)
except published.NoSolutionError as error:
    print(error)

# %%
# Neither exists. The printed model of the loop differs from the real one, and
# is unstable with this gain. A mean-square radius above 1 means that the
# variance grows without bound.

for title, jump in [
    ("printed model", published.AugmentedModel(net, K).jump),
    ("real loop", net.augment(K).jump),
]:
    print(f"{title}: mean-square radius {jump.mean_square_radius():.4f}")

# %%
# ``published.alternate`` does find a gain and a barrier for the printed model.
# The paper's second algorithm turns them into three levels, and into the bound
# ``(eta + c T) / beta`` on the risk over ``T`` steps. It needs a set of inputs,
# which the paper does not give. No set that contains 0 gives a better claim
# than 0 alone.

inputs = ncs.Box([0, 0], [0, 0])
claim = published.algorithm2(published.alternate(net), spec, inputs)
levels = {
    "quoted in the paper": (0.0228, 0.3131, 7.6307e-5),
    "from its formulas": (claim.eta, claim.beta, claim.c),
}
for title, (eta, beta, c) in levels.items():
    print(
        f"{title}: eta/beta = {eta / beta:.3g}, c/beta = {c / beta:.3g}, "
        f"(eta + c T)/beta = {(eta + c * spec.horizon) / beta:.3g}"
    )

# %%
# A bound above 1 says nothing, so the formulas do not give the quoted result.
# The manual's page on the paper goes through the differences one by one.
