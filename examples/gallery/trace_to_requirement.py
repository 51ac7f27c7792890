"""
From a packet trace to a network requirement
============================================

A PID holds the speed of a DC motor, and works well over a wire. The speed
sensor is now to go wireless. We have a log of the radio's packets, and the
chance of a violation after a step in the load may be at most 0.002. **Is this
radio good enough, and what should we require of any other?**

We fit a channel to the log, certify the loop, see how it fails, tune the PID,
and write the requirement. The motor is from the models of the repository
control-guided-nas. The log, the load and the limits are made up.
"""

# %%
# 1. The trace
# ------------
# Measure with one packet per control period, here 20 ms. Have the receiver log
# each packet's number and delay, so that a lost packet is a gap in the numbers.
# This cell makes up such a log, so that the page runs anywhere. To use your
# own, set ``trace`` to the path of a CSV file or of a ping log.

import tempfile
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_ncs as ncs

rng, lost, rows = np.random.default_rng(0), False, ["seq,delay_ms"]
for number in range(30_000):
    lost = rng.random() < (0.65 if lost else 0.03)
    if not lost:
        rows.append(f"{number},{22 + rng.gamma(3, 2):.1f}")

folder = tempfile.TemporaryDirectory()
trace = Path(folder.name, "made_up_radio.csv")
trace.write_text("\n".join(rows) + "\n")
print(*rows[:5], "...", sep="\n")

# %%
# 2. The channel
# --------------
# Our receiver drops a packet that takes more than two steps, so those count as
# lost.

dt = 0.02
radio = ncs.Channel.from_trace(trace, dt=dt, max_delay=2)
folder.cleanup()
print(radio.fit)

# %%
# Independent loss is a poor fit: after one loss, the next is far more likely
# than the loss rate suggests. So the channel has bursts. The figures in
# brackets say how well a log of this length pins each number down.
#
# 3. The certificate
# ------------------
# ``build`` makes the loop for any gains and any channel. The load rises by an
# unknown amount, and for 2 s the speed and the voltage must keep their limits.

motor = ct.ss(
    ct.ss([[-10, 1], [-0.02, -2]], [[0, -100], [2, 0]], [1, 0], 0),
    inputs=["volts", "load"],
    outputs="speed",
    states=["speed", "current"],
    name="motor",
)


def build(kp, ki, kd, channel=radio):
    z = ct.tf([1, 0], 1, dt)
    pid = kp + ki * dt * z / (z - 1) + kd * (z - 1) / (dt * z)
    blocks = [
        motor,
        ct.summing_junction(["speed", "n"], "read", name="sensor"),
        ncs.Link(channel, "read", "seen", name="radio"),
        ct.tf(-pid, inputs="seen", outputs="volts", name="pid"),
    ]
    return ncs.interconnect(blocks, dt, inputs="load", noise={"n": 1e-6})


spec = ncs.SafetySpec(
    exogenous={"load": ncs.Uncertain(0, 0.0105)},
    safe={"speed": (-0.1, 0.1), "volts": (-24, 24)},
    duration=2,
)
RISK = 2e-3
sampled = {"method": "sampled", "confidence": 1 - 1e-6, "effort": 0.02}

wired = {"kp": 100, "ki": 200, "kd": 5}
print(ncs.barrier_verify(build(**wired), spec, seed=0, **sampled))

# %%
# The bound in the first line is well above our 0.002. It comes from counting
# random runs, and is false with a chance of at most one in a million.
#
# 4. The likeliest failure
# ------------------------
# A large bound may only be a loose one. An estimate tells whether the risk is
# real, and shows a run that fails.

estimate = ncs.estimate_risk(build(**wired), spec, runs=20_000, seed=0)
estimate.failure.plot()
print(estimate)
plt.show()

# %%
# The risk is real. During a burst the PID sees a frozen speed, while the real
# one moves on. When packets return, the reading jumps, and the derivative term
# turns the jump into a spike of voltage.
#
# 5. Tuning
# ---------
# ``ncs.tune`` calls ``build`` with other gains, and looks for the smallest
# certified risk. It knows only the specification, so state any other wish as a
# bound. We keep ``kp`` and ``ki`` high enough for the speed to settle soon.

bounds = {"kp": (25, 200), "ki": (60, 400), "kd": (0, 10)}
found = ncs.tune(build, wired, spec, bounds=bounds, seed=1, **sampled)
print(found)
tuned = found.parameters

_, axes = plt.subplots(2, 2, figsize=(8, 5), sharey="row", layout="constrained")
gains = {"Tuned for a wire": wired, "Tuned for the radio": tuned}
for column, (title, values) in zip(axes.T, gains.items(), strict=True):
    runs = ncs.simulate(
        build(**values), steps=100, exogenous={"load": 0.0105}, runs=200, seed=0
    )
    for ax, name in zip(column, ["speed", "volts"], strict=True):
        ax.plot(runs.t, runs.signals[name].T, "C0", linewidth=0.5, alpha=0.4)
        ax.hlines(spec.safe[name], 0, 2, colors="C3", linestyles="--")
        ax.set(xlabel="time [s]", ylabel=name)
    column[0].set_title(title)
plt.show()

# %%
# The gentler gains meet the requirement on the same radio. Each picture has 200
# runs at the largest load.
#
# 6. The requirement
# ------------------
# How much worse may a radio be? ``ncs.sweep`` certifies a grid of delays and
# loss rates. It keeps the length of the bursts, so we first round that up,
# beyond the end of its interval.

# sphinx_gallery_thumbnail_number = 3
BURST = 3
loop = build(**tuned, channel=ncs.Channel(2, ncs.GilbertLoss(0.1, BURST)))
grid = ncs.sweep(
    loop, spec, [1, 2, 3, 4], [0.05, 0.1, 0.15, 0.2], seed=2, **sampled
)
grid.plot(RISK)
plt.show()

# %%
# The outlined cells meet the requirement. The confidence covers all cells
# together, so we may pick any. Nothing is certified between them.

good = grid.risks[list(grid.delays).index(2)] <= RISK
allowed = max(np.array(grid.losses)[good], default=0)
print(f"Require a delay of 40 ms, at most {allowed:.0%} of the packets lost or")
print(f"later than that, and bursts of at most {BURST} packets on average.")

# %%
# A requirement needs all three numbers, since a loss rate alone says little.
# Last, hold our own radio against it, at the upper ends of its intervals.

rate, burst = radio.fit.loss_rate_interval[1], radio.fit.mean_burst_interval[1]
print(f"Our radio may lose {rate:.1%} in bursts of {burst:.2f}.")

worst = build(**tuned, channel=ncs.Channel(2, ncs.GilbertLoss(rate, burst)))
print(ncs.barrier_verify(worst, spec, seed=3, **sampled))

# %%
# With the new gains our radio is good enough, even allowing for the error of
# the fit. Accept any other radio in the same way: measure it under the worst
# conditions that you expect, and certify what you measured.
