"""Worked solution of exercise 7: from a trace to a requirement."""

from __future__ import annotations

import control as ct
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


# Task 1. The numbers tell how many packets were sent, and the log's length how many arrived.
sent = SEQUENCE[-1] - SEQUENCE[0] + 1
loss_rate = 1 - len(SEQUENCE) / sent


# Task 2. A jump of n in the numbers is a gap of n - 1 packets.
missing = np.diff(SEQUENCE) - 1
mean_burst = missing[missing > 0].mean()


# Task 3. To the controller, a dropped packet is a lost one. So this rate is above that of task 1.
link = ncs.Channel.from_trace(
    sequence=SEQUENCE, delays=LATENCY_MS, unit="ms", dt=NET.dt, max_delay=1
)


# Task 4. A certificate holds for the channel that it is given, and knows nothing of the fit.
def risk(rate: float, burst: float) -> float:
    net = NET.with_(uplink=ncs.Channel(1, ncs.GilbertLoss(rate, burst)))
    return ncs.barrier_verify(net, K, SPEC, **OPTIONS).risk


cautious_risk = risk(link.fit.loss_rate_interval[1], link.fit.mean_burst_interval[1])


# Task 5. Bisect, and keep the end that is certified.
longest_burst, too_long = 1.2, 2.0
while too_long > 1.05 * longest_burst:
    middle = (longest_burst + too_long) / 2
    if risk(RATE, middle) <= RISK:
        longest_burst = middle
    else:
        too_long = middle


# Discussion. Neither. The link as fitted is certified, but the limit of task 5 lies inside the
# interval for its mean burst. The plant's error grows by a fifth at each lost packet, so the risk
# is very sensitive to bursts, and the log has only some fifty of them. Ask for a longer log, taken
# under the worst conditions: a hundred times the packets make the intervals ten times narrower.

if __name__ == "__main__":
    print(link.fit)
    print(f"Certified risk as fitted: {risk(link.fit.loss_rate, link.fit.mean_burst):.2g}")
    print(f"At the upper ends of the intervals: {cautious_risk:.2g}")
    print(f"Require at most {RATE:.0%} loss, in bursts of mean length at most {longest_burst:.3g}")
