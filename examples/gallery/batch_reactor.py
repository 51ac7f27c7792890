"""
A reactor whose actuators saturate
==================================

An unstable batch reactor is controlled over a network, and its two actuators
have a limited range. A proof is about a linear loop, and saturation is not
linear. **How do we get a proof that holds for the real actuators?**

The reactor is a standard benchmark, here with the matrices of the ETCetera
toolbox's examples. The network, the noise and the limits are made up.
"""

# %%
# The plant and its network
# -------------------------

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_ncs as ncs

A = [
    [1.38, -0.208, 6.715, -5.676],
    [-0.581, -4.29, 0, 0.675],
    [1.067, 4.273, -6.654, 5.893],
    [0.048, 4.273, 1.343, -2.104],
]
B = [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]]
plant = ct.ss(A, B, np.eye(4), 0).sample(0.01)

net = ncs.NetworkedSystem(
    plant,
    uplink=ncs.Channel(delay=3, loss=0.15),
    downlink=ncs.Channel(loss=0.1),
    process_noise=2.5 * plant.B @ plant.B.T,  # noise that adds to the inputs
)
start = np.full(4, 0.03)
limits = np.array([0.73, 1.05, 0.98, 0.87])
states_only = ncs.SafetySpec(
    initial=ncs.Box(-start, start), safe=ncs.Box(-limits, limits), horizon=100
)
actuators = ncs.Box([-1.1, -1.8], [1.1, 1.8])

# %%
# A design that ignores the actuators
# -----------------------------------

bold = ncs.barrier_synthesize(net, states_only, effort=0.1)
print(bold)

# %%
# The risk is small, but it is the risk of a loop whose actuators deliver
# whatever is asked. Give their range as the specification's ``inputs``, and a
# command beyond it counts as a violation too.

spec = states_only.with_(inputs=actuators)
print(ncs.barrier_verify(net, bold.K, spec, effort=0.1))

# %%
# The bound is now far larger, and nearly all of it is on the inputs. The loop
# may well be safe when its commands are clipped, but nothing proves it.
#
# A design that respects them
# ---------------------------

gentle = ncs.barrier_synthesize(net, spec, effort=0.1)
print(gentle)

# %%
# This certificate holds for the real actuators. Until the first command beyond
# their range, the clipped loop and the linear one do exactly the same, and that
# first command is already counted in the risk.

_, axes = plt.subplots(1, 2, figsize=(8, 4), sharex=True, sharey=True)
designs = {"Ignores the actuators": bold, "Respects them": gentle}
for ax, (title, cert) in zip(axes, designs.items(), strict=True):
    runs = ncs.simulate(net, cert.K, spec.horizon, runs=200, seed=0)
    commands = runs.commands.reshape(-1, 2)
    inside = actuators.contains(commands)
    ax.plot(*commands[inside].T, "C0.", markersize=2, alpha=0.3)
    ax.plot(*commands[~inside].T, "C3x")
    size = actuators.upper - actuators.lower
    ax.add_patch(plt.Rectangle(actuators.lower, *size, fill=False, ls="--"))
    ax.set(title=title, xlabel="u[0]", ylabel="u[1]")
plt.show()

# %%
# These are the commands of 200 runs, with a cross for each that is out of
# range.
#
# A check with real clipping
# --------------------------
# ``simulate`` clips the inputs if you give it ``saturation``.

for title, cert in designs.items():
    runs = ncs.simulate(
        net, cert.K, 100, start, runs=10_000, seed=0, saturation=actuators
    )
    states = runs.states.transpose(1, 2, 0)  # by run, step and state
    left = ~spec.safe.contains(states).all(axis=1)
    clipped = ~actuators.contains(runs.commands).all(axis=1)
    print(f"{title}: {left.sum()} runs left the limits,", end=" ")
    print(f"and {clipped.sum()} clipped, of {len(left):,}")

# %%
# The bold gain clips in many runs, so its first certificate was about another
# loop than the real one. The gentle gain seldom clips. Its price is that the
# states spread further, and its certificate covers both counts together.
