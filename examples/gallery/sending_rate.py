"""
Choosing a sending rate
=======================

A servo holds its position against noise, over a network that it shares. Sending
more often makes for tighter control, until the traffic jams the network.
**How often should the sensor send?**

The servo, its controller and the first picture follow the example *distributed*
of Jitterbug, by Cervin and Lincoln. The crowded network and the limit are made
up.
"""

# %%
# The loop
# --------
# The sensor has a clock. The PD controller and the actuator act when a packet
# arrives. The cost is the mean of the squared position plus the squared input.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_ncs as ncs

servo = ct.ss(
    [[0, 1], [0, -1]], [[0, 0], [1000, 1000]], [[1, 0]], 0,
    inputs=["u", "w"], outputs="y", name="servo",
)  # fmt: skip
weights = {"y": 1, "u": 1}


def close_loop(period, channel, dt):
    """Return the loop with this channel on both links."""
    lead = 0.035 / period
    pd = ct.tf(
        [-1.5 * (1 + lead), 1.5 * lead], [1, 0], period,
        inputs="seen", outputs="command", name="pd",
    )  # fmt: skip
    parts = [
        servo,
        ncs.Link(channel, "y", "seen", period=period, name="up"),
        ncs.Task(pd, on="up"),
        ncs.Link(channel, "command", "u", name="down"),
    ]
    return ncs.interconnect(parts, dt, noise_intensity={"w": 0.01})


# %%
# Cost over period and jitter
# ---------------------------
# Each period has 20 steps. Each link takes from 0 to ``longest`` steps, all
# equally likely, so the longest round trip goes up to a whole period.

milliseconds, longest = np.meshgrid(np.arange(1, 11), np.arange(11))


@np.vectorize
def jitter_cost(period, longest):
    jitter = ncs.Channel(dict.fromkeys(range(longest + 1), 1 / (longest + 1)))
    return ncs.quadratic_cost(close_loop(period, jitter, period / 20), weights)


surface = jitter_cost(milliseconds / 1000, longest)
surface /= surface[0, 0]
print(f"At 10 ms: from {surface[0, -1]:.2f} to {surface[-1, -1]:.2f}")

axes = plt.figure(layout="constrained").add_subplot(projection="3d")
axes.plot_surface(
    10 * longest, milliseconds, surface, cmap="viridis", edgecolor="0.3", lw=0.3
)
axes.view_init(elev=22, azim=-130)
axes.set_box_aspect(None, zoom=0.9)
axes.set(
    xlabel="longest round trip [% of the period]",
    ylabel="period [ms]",
    zlabel="cost, relative to 1 ms and no delay",
)
plt.show()

# %%
# Jitter hardly matters at a short period, and more than doubles the cost at a
# long one. On this picture alone, faster is always better.
#
# A crowded network
# -----------------
# But a real network gets worse as it is loaded. Here each link takes 0 or 1 ms,
# and jams for 8 ms on average. It is jammed 0.3% of the time at a period of
# 10 ms, and four times as much whenever the period is halved. The position must
# stay within 2 for a second, with a risk of at most 5e-4.

spec = ncs.SafetySpec(safe={"y": (-2, 2)}, duration=1)
allowed = 5e-4
options = {"method": "sampled", "confidence": 1 - 1e-9, "effort": 0.03}

costs, risks = {}, {}
for ms in [2, 3, 4, 6, 8]:
    jams = ncs.GilbertLoss(rate=0.003 * (10 / ms) ** 2, mean_burst=8 / ms)
    loop = close_loop(ms / 1000, ncs.Channel({0: 0.5, 1: 0.5}, jams), dt=0.001)
    costs[ms] = ncs.quadratic_cost(loop, weights)
    risks[ms] = ncs.barrier_verify(loop, spec, seed=ms, **options).risk
    print(f"{ms} ms: cost {costs[ms]:.3f}, risk about {risks[ms]:.1e} at most")

cheapest = min(costs, key=costs.get)
chosen = min((ms for ms in costs if risks[ms] <= allowed), key=costs.get)
print(
    f"Least cost: {cheapest} ms. Least cost at the allowed risk: {chosen} ms."
)

# %%

figure, (above, below) = plt.subplots(2, sharex=True, layout="constrained")
for axes, values in [(above, costs), (below, risks)]:
    axes.plot(list(values), list(values.values()), "o-")
    axes.axvline(chosen, color="C2", label="chosen")
below.axhline(allowed, color="C3", linestyle="--", label="allowed")
above.set(ylabel="cost")
below.set(xlabel="period [ms]", ylabel="certified risk", yscale="log")
below.legend()
plt.show()

# %%
# The two measures disagree. The cost is a mean, to which a rare long jam adds
# little. The risk comes from just those jams, so it asks for a lighter load.
# The price is about a tenth of the cost.
#
# Each of the five bounds may be wrong with a chance of 1e-9, so the choice
# among them holds with a confidence of 1 - 5e-9. `~control_ncs.tune` makes such
# a choice for continuous parameters, such as the gains.
