"""
What a plan buys a robot
========================

A two-wheeled robot is balanced from a computer, over Wi-Fi that loses packets
in bursts. A packet has room for more than one command. **How much safer is the
robot if each packet also carries the commands for the next periods?**

The robot's model is that of NCSbench, by Zoppi and others. The losses, the
pushes and the limit are made up.
"""

# %%
# The loop
# --------
# The controller is an LQR gain. To plan, it runs the model ahead: the command
# for ``j`` periods on is ``-K (A - B K)^j x``.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_ncs as ncs

dt, states = 0.035, ["wheel", "pitch", "wheel_rate", "pitch_rate"]
A = [
    [0, 0, 1, 0],
    [0, 0, 0, 1],
    [0, -210.79, -155.38, 155.38],
    [0, 61.41, 19.27, -19.27],
]
B = [[0, 0], [0, 0], [302.04, 0], [-37.46, 1]]
body = ct.ss(
    A, B, np.eye(4), 0,
    inputs=["volts", "push"], outputs=states, states=states, name="body",
)  # fmt: skip
model = body[:, "volts"].sample(dt)
K = ct.dlqr(model, np.diag([1, 100, 0.1, 1]), 1)[0]
wifi = ncs.Channel(loss=ncs.GilbertLoss(0.1, mean_burst=2))


def robot(plan):
    """Return the loop whose packets carry `plan` commands."""
    closed = model.A - model.B @ K
    rows = [-K @ np.linalg.matrix_power(closed, j) for j in range(plan)]
    commands = [f"c{j}" for j in range(plan)]
    planner = ct.ss(
        [], [], [], np.vstack(rows), dt,
        inputs=states, outputs=commands, name="planner",
    )  # fmt: skip
    link = ncs.Link(wifi, commands, "volts", plan=plan, name="wifi")
    parts = [body, planner, link]
    return ncs.interconnect(parts, dt, noise_intensity={"push": 1e-2})


# %%
# One burst
# ---------
# The robot starts off balance, and the six packets after the first are lost.
# Without a plan, the motors keep the first command's voltage all that time.

burst = {"wifi": [0] + [None] * 6 + [0] * 33}
figure, (above, below) = plt.subplots(2, sharex=True, layout="constrained")
for plan, label in [(1, "no plan"), (8, "8 commands in a packet")]:
    run = ncs.replay(robot(plan), {"body.pitch": 0.02}, fates=burst)
    above.plot(run.time, run.signals["pitch"][0], label=label)
    below.step(run.time, run.signals["volts"][0], where="post")
for axes in (above, below):
    axes.axvspan(dt, 7 * dt, color="0.9", zorder=0)
above.set(ylabel="pitch [rad]")
below.set(xlabel="time [s]", ylabel="motor [V]")
above.legend()
plt.show()

# %%
# The risk
# --------
# The pitch must stay within 0.06 rad for 300 periods, under random pushes. Each
# of these bounds holds with its own confidence of 1 - 1e-9.

spec = ncs.SafetySpec(
    initial={"body.pitch": (-0.02, 0.02)},
    safe={"pitch": (-0.06, 0.06)},
    horizon=300,
)
options = {"method": "sampled", "confidence": 1 - 1e-9, "effort": 0.2}
for plan in [1, 2, 4, 8]:
    cert = ncs.barrier_verify(robot(plan), spec, seed=plan, **options)
    print(f"A plan of {plan}: a risk of about {cert.risk:.2g} at most")

# %%
# A plan removes the harm of holding a stale command. It cannot answer a push
# that comes during the burst, and the robot is unstable, so a long enough burst
# still topples it. Beyond a few entries, only a better link helps.
