"""
A servo for an hour
===================

A motion axis runs at 1 kHz, and its position comes over a network. The safety
requirement is stated per hour, as most are. **Is the chance of leaving the
position limits in one hour below one in a million?**

An hour is 3.6 million steps, and a test would need millions of hours. A proof
takes seconds. The axis, the network and the limits are made up.
"""

# %%
# The loop
# --------
# A PD controller holds the axis against a random load. The position arrives
# 5 ms late, and 2% of the packets are lost, five in a row on average.

import control as ct
import matplotlib.pyplot as plt

import control_ncs as ncs

dt = 1e-3
axis = ct.ss(
    ct.ss([[0, 1], [0, -10]], [[0, 0], [1000, 1]], [[1, 0]], 0),
    inputs=["drive", "load"],
    outputs="position",
    states=["position", "speed"],
    name="axis",
)
pd = -ct.ss(ct.tf([0.0188, 0.36], [0.005, 1])).sample(dt, "tustin")
pd.update_names(name="pd", inputs="seen", outputs="drive")

channel = ncs.Channel(delay=5, loss=ncs.GilbertLoss(0.02, mean_burst=5))
link = ncs.Link(channel, "position", "seen", name="encoder")
loop = ncs.interconnect([axis, link, pd], dt, noise_intensity={"load": 1e-2})

hour = ncs.SafetySpec(
    initial={"axis.position": (-0.002, 0.002), "axis.speed": (-0.01, 0.01)},
    safe={"position": (-0.03, 0.03)},
    duration=3600,
)

# %%
# What a simulation can tell
# --------------------------

start = {"axis.position": 0.002, "axis.speed": 0.01}
runs = ncs.simulate(loop, steps=1000, initial_state=start, runs=50, seed=0)
ncs.ensemble_plot(runs, hour, ["position"])
plt.show()

# %%
# The axis stays far from its limits, and it would in any simulation that you
# have time for. If the position were Gaussian, its variance would settle the
# question. But it is not: now and then a long burst leaves the drive pushing
# blindly, and an hour has thousands of bursts.
#
# The proof
# ---------
# Give the mission as it is. Once the loop has settled, all steps are alike, so
# the proof need not follow each of them.

cert = ncs.barrier_verify(loop, hour, method="moments")
print(cert)
print("Requirement met:", cert.risk <= 1e-6)

# %%
# The first line bounds the chance of even one step outside the limits in the
# whole hour, from every start. It is a proof, so it has no confidence level.
#
# The *moment bound* suits long missions. A variance is the mean of a square.
# This bound uses the mean of a much higher power, which rare large excursions
# dominate, so it accounts for bursts of every length. Without ``method``,
# ``barrier_verify`` tries the other proofs as well, and reports the smallest.
#
# What does a longer mission cost?
# --------------------------------

year = hour.with_(duration=365 * 24 * 3600)
print(ncs.barrier_verify(loop, year, method="moments"))

# %%
# The risk of the start is paid once, and the rest grows in proportion to the
# time.
#
# All this is about the model. Over such times, ask whether the real network has
# outages that a mean burst of five packets does not describe, such as a pulled
# cable. Those need a watchdog, and no certificate covers them.
