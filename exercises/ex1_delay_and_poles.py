"""Exercise 1: delay and the poles (about 40 minutes)

Goal: see how a late measurement moves the poles, and what a predictor can and cannot undo.

The plant is x[k+1] = A x[k] + B u[k] + w[k], where the noise w has variance W. Its state reaches
the controller `delay` steps late, and no packet is lost. In tasks 1 to 3 the controller uses what
it has: u[k] = -gain x[k - delay]. In tasks 4 and 5 it runs the plant's model forward from that
measurement, with the inputs that it has sent since, and applies u[k] = -K xhat[k].

See the picture:     python ex1_delay_and_poles.py
Check your answers:  python check.py ex1_delay_and_poles.py
"""

from __future__ import annotations

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_ncs as ncs

EXERCISE = 1

A, B, W = 1.05, 0.5, 0.01
K = 0.6
DELAY = 3


# Task 1. On paper, find the characteristic polynomial of the loop with u[k] = -gain x[k - delay].
# Return its coefficients as np.roots takes them: the highest power first, starting with 1.
def polynomial(gain: float, delay: int) -> list[float]:
    raise NotImplementedError


# Task 2. With the gain K, what is the longest delay, in steps, at which the loop is stable?
longest_delay = None


# Task 3. At a delay of DELAY steps, what is the largest gain that is stable? Give it to 1%.
largest_gain = None


# Task 4. With the predictor, the gain K and a delay of DELAY, how large is the largest pole? Guess
# first. Then ask net.augment(K), as picture() does: a gain given as a number uses the predictor.
predictor_pole = None


# Task 5. So is delay free? Derive the steady variance of x with the predictor and the gain K.
# Which noises does xhat[k] not yet know of? By how much does xhat jump when it learns of one?
def predictor_variance(delay: int) -> float:
    raise NotImplementedError


# To discuss: could a better gain, or any other controller, make a delay of 100 steps harmless?


def picture() -> None:
    """Draw the poles at each delay, with the measurement used as it is."""
    _, ax = plt.subplots(layout="constrained")
    ax.add_patch(plt.Circle((0, 0), 1, fill=False, color="gray"))
    for delay in (0, 1, 3, 8):
        net = ncs.NetworkedSystem(ct.ss(A, B, 1, 0, dt=1), uplink=ncs.Channel(delay=delay))
        poles = net.augment(ct.tf(K, 1)).sys.poles()  # A gain given as a system has no predictor.
        ax.plot(np.real(poles), np.imag(poles), "x", label=f"delay {delay}")
    ax.set(aspect="equal", xlabel="real part", ylabel="imaginary part")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


if __name__ == "__main__":
    picture()
    plt.show()
