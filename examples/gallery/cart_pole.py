"""
A safer gain for a cart-pole
============================

A state feedback balances a pole on a cart. Its measurements now arrive two
steps late, and a tenth of the packets are lost in each direction. **How safe is
the gain that we have, and is there a safer one?**

The cart-pole has the parameters of ``test.m`` in Anton Selivanov's repository
CDC16a. The network, the noise and the limits are made up.
"""

# %%
# The plant and its network
# -------------------------
# With one plant and one controller you need no diagram. An
# ``ncs.NetworkedSystem`` is a plant with an *uplink*, which carries
# measurements to the controller, and a *downlink*, which carries commands back.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_ncs as ncs

cart, bob, length, gravity = 10, 1, 3, 10
A = [
    [0, 1, 0, 0],
    [0, 0, -bob * gravity / cart, 0],
    [0, 0, 0, 1],
    [0, 0, gravity / length, 0],
]
B = [[0], [1 / cart], [0], [-1 / (cart * length)]]
states = ["position", "velocity", "angle", "rate"]
plant = ct.ss(A, B, np.eye(4), 0, states=states, outputs=states).sample(0.0368)

net = ncs.NetworkedSystem(
    plant,
    uplink=ncs.Channel(delay=2, loss=0.1),
    downlink=ncs.Channel(loss=0.1),
    process_noise=27**2 * plant.B @ plant.B.T,  # a random push of 27 N
)
start = np.array([0.2, 0.1, 0.006, 0.013])
limits = np.array([6.35, 3.5, 0.2, 0.41])
spec = ncs.SafetySpec(
    initial=ncs.Box(-start, start), safe=ncs.Box(-limits, limits), horizon=100
)

# %%
# The gain that we have
# ---------------------
# A gain given as an array acts on a prediction. The controller runs the plant's
# model forward from its newest measurement, and applies ``u = -K xhat``.

K, _, _ = ct.dlqr(plant, np.eye(4), 1)
given = ncs.barrier_verify(net, K, spec, effort=0.3)
print(given)

# %%
# The first line is proven: from any start in the box, the chance of leaving the
# limits within the horizon is at most that. Below it are the bounds that were
# tried, of which the smallest counts, and the limits that carry the risk. A
# mean-square radius below 1 means that the variance settles.
#
# A safer gain
# ------------
# ``barrier_synthesize`` searches for the gain with the smallest proven risk.
# With ``K0``, its result is never worse than the gain that we have.

found = ncs.barrier_synthesize(net, spec, K0=K, effort=0.3)
print(found)

runs = ncs.simulate(net, found.K, spec.horizon, start, runs=30, seed=0)
ncs.trajectory_plot(runs, spec, ["angle", "rate"])
plt.show()

# %%
# Is it really safer, and at what price?
# --------------------------------------
# A smaller bound might only be a tighter one, so compare simulations as well.
# Importance sampling makes rare violations frequent, and corrects for that.
# ``loss_margin`` finds the loss rate at which the variance no longer settles.

for title, cert in [("given", given), ("found", found)]:
    estimate = ncs.estimate_risk(
        net, cert.K, spec, method="importance", runs=10_000, seed=0
    )
    margin = ncs.loss_margin(net, cert.K, "downlink")
    print(
        f"{title}: bound {cert.risk:.2e}, estimate {estimate.estimate:.1e}, "
        f"stable up to {margin:.0%} of commands lost"
    )

# %%
# The estimates lie below the proven risks, as they should, and agree that the
# new gain is safer. But it is tuned to this network, and tolerates less loss
# than the old one. Look at both the risk and the margin before you choose.
