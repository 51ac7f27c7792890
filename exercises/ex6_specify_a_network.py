"""Exercise 6: specifying a network for a required risk (about 60 minutes)

Goal: turn a safety requirement into a requirement on a link, and choose among four offers.

The sensor of an unstable plant is to go wireless, so the new link is the uplink. The controller, a
predictor with the gain K, stays wired to the actuator. The probability of violating SPEC must be
proven to be at most RISK. NET is the loop with perfect links, and NET.with_(uplink=...) gives it
another. Pass effort=EFFORT wherever you ask for a certificate, as the check does.

See the picture:     python ex6_specify_a_network.py
Check your answers:  python check.py ex6_specify_a_network.py
"""

from __future__ import annotations

import control as ct
import matplotlib.pyplot as plt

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


# Task 1. Why not just test it? How many runs in a row must be safe before you can say, with 95%
# confidence, that the risk from one start is below RISK? Give it to 1%.
runs_needed = None


# Task 2. If the link loses nothing, up to what delay, in steps, is the loop certified at RISK?
# See ncs.delay_margin.
longest_delay = None


# Task 3. At a delay of DELAY steps, up to what rate of independent loss is it certified? Give it to
# 3%. See ncs.loss_margin; resolution=0.1 makes it quicker.
largest_loss = None


# Task 4. Turn an offer into a channel. The controller uses a packet at the first step at or after
# its arrival.
def channel(latency: float, rate: float, burst: float | None) -> ncs.Channel:
    raise NotImplementedError


# Task 5. Which offers can you accept? Guess from the picture, then certify each. List their names.
accepted = None


# To discuss: is a link that you turned down unsafe, or only not proven safe? Write the sentence
# that you would put in the contract.


def picture() -> None:
    """Draw the certified risk for a grid of delays and rates of independent loss."""
    grid = ncs.sweep(NET, K, SPEC, delays=[0, 2, 4, 6, 8], losses=[0, 0.2, 0.4, 0.6], effort=EFFORT)
    grid.plot(RISK)


if __name__ == "__main__":
    picture()
    plt.show()
