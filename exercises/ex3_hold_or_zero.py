"""Exercise 3: hold against zero (about 50 minutes)

Goal: decide what an actuator should do when its command is lost, and find that it depends.

The plant is x[k+1] = A x[k] + u[k] + w[k], where the noise w has variance W. The controller sends
-gain x[k], and each command is lost independently. The actuator then either applies zero, or holds
its previous input. The loss margin is the largest loss at which E[x**2] stays bounded.

See the picture:     python ex3_hold_or_zero.py
Check your answers:  python check.py ex3_hold_or_zero.py
"""

from __future__ import annotations

import control as ct
import matplotlib.pyplot as plt

import control_ncs as ncs

EXERCISE = 3

A, W = 1.2, 0.01
LOSS, GAIN_LIMIT = 0.4, 0.45


# Task 1. On paper, find the loss margin of the actuator that applies zero. Exercise 2 shows how.
def zero_margin(gain: float) -> float:
    raise NotImplementedError


# Task 2. An actuator that holds has a memory, so take z[k] = (x[k], u[k-1]) as the state. Without
# noise, z[k+1] = M z[k]. Return M for a delivered command, and M for a lost one.
def hold_matrices(gain: float) -> tuple[list[list[float]], list[list[float]]]:
    raise NotImplementedError


# Task 3. S = E[z z'] moves to the average of M S M' over the two fates. Return the spectral radius
# of that linear map. The flattened M S M' is np.kron(M, M) times the flattened S.
def hold_radius(gain: float, loss: float) -> float:
    raise NotImplementedError


# Task 4. Plot both loss margins for gains from 0.25 to A; ncs.loss_margin can confirm yours. At
# what gain are they equal? Give it to 1%.
crossover_gain = None


# Task 5. The link loses a share LOSS of the commands, and the gain may not exceed GAIN_LIMIT.
# Choose the rule and the gain that bring the steady variance of x within 2% of the least possible,
# as a pair such as ("zero", 0.3). See net.augment(gain).jump.steady_state().
design = None


# To discuss: use the picture to explain why the gain decides. Which rule wins with no GAIN_LIMIT?


def picture() -> None:
    """Draw the response without noise when commands 1 to 3 are lost."""
    fates = [0, None, None, None] + [0] * 10  # Each packet's delay, or None if it is lost.
    _, axes = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
    for ax, gain in zip(axes, (0.35, 1.1), strict=True):
        for actuator in ("hold", "zero"):
            net = ncs.NetworkedSystem(
                ct.ss(A, 1, 1, 0, dt=1), downlink=ncs.Channel(loss=LOSS), actuator=actuator
            )
            x, _ = ncs.replay(net, gain, initial_state=[1], uplink=[0] * len(fates), downlink=fates)
            ax.plot(x, ".-", label=actuator)
        ax.axvspan(1, 4, color="0.9", label="commands lost")
        ax.set(title=f"Gain {gain}", xlabel="step", ylabel="x")
    axes[0].legend()


if __name__ == "__main__":
    picture()
    plt.show()
