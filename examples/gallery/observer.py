"""
Lane keeping with an observer
=============================

A car at 15 m/s keeps its lane by camera. The camera gives only the sideways
position, with noise, and its readings and the steering commands are late or
lost. **How do we design the observer and the gain for such a network?**

We start from a textbook design, and improve it in two steps. The car is that of
Åström and Murray, *Feedback Systems*, section 7.4. The network, the noise and
the limits are made up.
"""

# %%
# The car and its network
# -----------------------
# The states are the distance ``y`` from the middle of the lane, and the heading
# ``theta``. For 4 s the car must stay within half a metre of the middle, and
# the steering angle within 0.12 rad.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_ncs as ncs

A, B, C = [[0, 15], [0, 0]], [[7.5], [5]], [[1, 0]]
names = {"states": ["y", "theta"], "inputs": "steer", "outputs": "camera"}
car = ct.ss(A, B, C, 0, **names).sample(0.05)
road, camera = np.diag([1e-4, 1e-5]), 0.05**2  # variances per step

net = ncs.NetworkedSystem(
    car,
    uplink=ncs.Channel(delay=2, loss=0.1),
    downlink=ncs.Channel(delay=1, loss=0.05),
    process_noise=road,
    measurement_noise=camera,
)
corner = np.array([0.05, 0.005])
spec = ncs.SafetySpec(
    initial=ncs.Box(-corner, corner),
    safe=ncs.Box([-0.5, -np.inf], [0.5, np.inf]),
    inputs=ncs.Box(-0.12, 0.12),
    duration=4,
)

# %%
# A textbook design
# -----------------
# Pole placement knows nothing of the network. Joined into one system, the gain
# and the observer take the newest reading as if it were fresh.


def poles(frequency):
    return np.exp(car.dt * np.roots([1, 1.414 * frequency, frequency**2]))


K = ct.place(car.A, car.B, poles(3.5))
L = ct.place(car.A.T, car.C.T, poles(10)).T
law = ct.ss(car.A - car.B @ K - L @ car.C, L, K, 0, car.dt)

textbook = ncs.barrier_verify(net, law, spec, effort=0.2)
print(textbook)

# %%
# The first line bounds the chance of breaking a limit, from every start.
#
# The same gains, with time stamps
# --------------------------------
# An ``ncs.ObserverFeedback`` knows when each reading was taken. It corrects its
# estimate for that moment, and makes no correction for a reading that is lost.
# Then it runs the model forward to when its command will act.

stamped = ncs.barrier_verify(net, ncs.ObserverFeedback(K, L), spec, effort=0.2)
print(stamped)

# %%
# The gains are the same, and the risk is far smaller.
#
# Gains designed for the risk
# ---------------------------
# Since ``net`` has measurement noise, ``barrier_synthesize`` searches for ``K``
# and ``L`` together. It needs no poles or weights: the limits take their
# place.

designed = ncs.barrier_synthesize(net, spec, effort=0.2)
print(designed)

designs = {"textbook": textbook, "time stamps": stamped, "designed": designed}
_, axes = plt.subplots(1, 3, figsize=(9, 3), sharey=True, layout="constrained")
for ax, (title, cert) in zip(axes, designs.items(), strict=True):
    runs = ncs.simulate(net, cert.K, 80, corner, runs=50, seed=0)
    ax.plot(runs.t, runs.states[0].T, "C0", linewidth=0.5, alpha=0.5)
    ax.hlines([-0.5, 0.5], 0, 4, colors="C3", linestyles="--")
    ax.set(title=title, xlabel="time [s]")
axes[0].set_ylabel("y [m]")
plt.show()

# %%
# Each picture has fifty runs from one corner of the starts. The textbook loop
# rings, because of the delay. The other two look much alike: they differ in
# rare runs, which a picture of fifty does not show.
#
# Running it
# ----------
# ``ncs.Predictor`` is the certified controller as an object. Call ``step`` once
# per period, with the packet that arrived, if any. A packet's stamp is the step
# at which the camera took its reading.

controller = ncs.Predictor(net, designed.K)
packets = [(), (), (0, 0.05), (), (2, 0.07)]  # the reading of step 1 is lost
for step, packet in enumerate(packets):
    (steer,) = controller.step(*packet)
    print(f"step {step}: steer {steer:.4f} rad")

# %%
# The estimate starts at zero, so the car goes straight until the first reading
# arrives. Through the loss, the controller steers on by its model.
