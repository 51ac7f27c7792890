"""Exercise 7: from a trace to a requirement (about 60 minutes)

Goal: fit a channel to a log of packets, allow for the log being short, and write a requirement.

An electronic wedge brake is unstable, and is controlled every 2 ms by a predictor with the gain K.
Its sensor is to send over a new link, the uplink. NET is the loop with perfect links, and
NET.with_(uplink=...) gives it another. The probability of violating SPEC must be proven to be at
most RISK. Pass **OPTIONS wherever you ask for a certificate, as the check does.

The receiver has logged the number and the latency of each packet that arrived. The log here is made
up. If you have measured one, with a packet every 2 ms, put it in SEQUENCE and LATENCY_MS.

See the picture:     python ex7_trace_to_requirement.py
Check your answers:  python check.py ex7_trace_to_requirement.py
"""

from __future__ import annotations

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_ncs as ncs

EXERCISE = 7

# The wedge's position and speed, from the models of the repository control-guided-nas.
BRAKE = ct.ss([[0, 1], [8395.1, 0]], [[0], [4.0451]], np.eye(2), 0, name="brake")
NET = ncs.NetworkedSystem(BRAKE.sample(0.002, name="brake"), process_noise=np.diag([0, 0.01]))
K = [[3803, 41.5]]
SPEC = ncs.SafetySpec(
    initial=ncs.Box([-3e-4, -0.03], [3e-4, 0.03]),
    safe=ncs.Box([-0.015, -np.inf], [0.015, np.inf]),
    horizon=50,
)
RISK, RATE = 2e-4, 0.05
OPTIONS = {"method": "pattern", "effort": 0.02}


def made_up_log() -> tuple[np.ndarray, np.ndarray]:
    """Return the number and the latency, in ms, of each packet that arrived."""
    rng = np.random.default_rng(0)
    stretches = rng.geometric([0.02, 0.7], size=(40, 2))  # so many arrive, then so many are lost
    arrived = np.repeat([True, False] * 40, stretches.ravel())
    return np.flatnonzero(arrived), np.round(0.6 + rng.gamma(3, 0.15, arrived.sum()), 2)


SEQUENCE, LATENCY_MS = made_up_log()


# Task 1. A lost packet leaves a gap in SEQUENCE. What share of the packets sent never arrived? Use
# NumPy alone, and give it to 1%.
loss_rate = None


# Task 2. How many packets does a gap hold, on average? Give it to 1%.
mean_burst = None


# Task 3. The receiver drops a packet that takes more than one step. Fit an ncs.Channel that counts
# those as lost too. See ncs.Channel.from_trace, and print the channel's fit.
link = None


# Task 4. The log is short, so the real link may be worse than the fit. What risk is proven if both
# the loss rate and the mean burst are at the upper ends of their intervals in link.fit? Compare it
# with the risk for the link as fitted, and with RISK.
cautious_risk = None


# Task 5. The supplier promises a delay of one step, and a loss rate of at most RATE. What is the
# longest mean burst that you can allow? Give one that is certified, within 5% of the limit.
longest_burst = None


# To discuss: does this log show that the link meets your requirement? Does it show that it fails?
# What would you ask for next?


def picture() -> None:
    """Draw the log: each packet's latency, and the length of each gap."""
    _, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
    top.plot(SEQUENCE, LATENCY_MS, ".", markersize=2)
    top.axhline(1000 * NET.dt, color="C3", linestyle="--", label="one step")
    top.set(ylabel="latency [ms]")
    top.legend()
    bottom.vlines(SEQUENCE[1:], 0, np.diff(SEQUENCE) - 1)
    bottom.set(xlabel="packet", ylabel="packets missing")


if __name__ == "__main__":
    picture()
    plt.show()
