"""Worked solution of exercise 6: specifying a network for a required risk."""

from __future__ import annotations

import math

import control as ct

import control_ncs as ncs

EXERCISE = 6

NET = ncs.NetworkedSystem(ct.ss(1.05, 1, 1, 0, dt=0.02), process_noise=0.01)
K = 0.5
SPEC = ncs.SafetySpec(ncs.Box(-0.2, 0.2), safe=ncs.Box(-1.5, 1.5), horizon=50)
RISK, EFFORT = 2e-4, 0.1
DELAY = 5
# Made-up links: the latency in seconds, the loss rate, and the mean burst (None: independent loss).
OFFERS = {
    "amber": (0.125, 0.01, None),
    "blue": (0.07, 0.25, None),
    "coral": (0.04, 0.05, 5),
    "dove": (0.05, 0.1, 1.5),
}


# Task 1. A loop whose risk is RISK passes n runs with probability (1 - RISK)**n, which must be at
# most 5%. That is about 3 / RISK runs, for one start and one link. A certificate covers all starts.
runs_needed = math.ceil(math.log(0.05) / math.log(1 - RISK))


# Task 2. With the predictor the loop is stable at every delay, so only the risk sets a limit.
goal = {"spec": SPEC, "risk": RISK, "effort": EFFORT}
longest_delay = ncs.delay_margin(NET, K, "uplink", **goal)


# Task 3. Delay and loss both make the newest measurement older, so they draw on one budget. The two
# margins cannot be used in full at the same time.
late = NET.with_(uplink=ncs.Channel(delay=DELAY))
largest_loss = ncs.loss_margin(late, K, "uplink", resolution=0.1, **goal)


# Task 4. The latency is rounded up. from_seconds does that without the trap of math.ceil, which
# turns 0.14 / 0.02 = 7.000000000000001 into 8 steps.
def channel(latency: float, rate: float, burst: float | None) -> ncs.Channel:
    loss = rate if burst is None else ncs.GilbertLoss(rate, burst)
    return ncs.Channel.from_seconds(latency, NET.dt, loss)


# Task 5. Certify each link as it is. The picture assumes independent loss, so it flatters coral.
# Amber loses least, but its latency spills into one more step. Blue loses most, and is good enough.
loops = {name: NET.with_(uplink=channel(*offer)) for name, offer in OFFERS.items()}
risks = {name: ncs.barrier_verify(net, K, SPEC, effort=EFFORT).risk for name, net in loops.items()}
accepted = [name for name, risk in risks.items() if risk <= RISK]


# Discussion. A certificate is an upper bound, so one above RISK does not show that a link is
# unsafe. An estimate whose whole interval lies above RISK is good evidence that it is; see below.
# A contract must limit three things together: the latency, the loss rate and the length of bursts.
# For instance: "one packet every 20 ms, at most 60 ms late, with at most 10% lost, in bursts of
# mean length at most 1.5". Then measure the link, and certify what Channel.from_trace fits.

if __name__ == "__main__":
    print(f"A test needs {runs_needed:,} safe runs")
    print(
        f"Certified up to a delay of {longest_delay}, or {largest_loss:.1%} loss at delay {DELAY}"
    )
    for name, net in loops.items():
        low, high = ncs.estimate_risk(net, K, SPEC, runs=50_000, seed=0).interval
        print(f"{name}: certified {risks[name]:.2g}, estimated {low:.2g} to {high:.2g}")
    print(f"Accepted: {accepted}")
