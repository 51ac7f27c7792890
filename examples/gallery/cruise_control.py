"""
Cruise control on a hill
========================

A car holds 20 m/s with a PI controller. The speed and the throttle command
cross a network that loses packets in bursts. **When the car meets a hill, how
likely is it to slow by more than 1.2 m/s, or to run out of throttle?**

The car is that of Åström and Murray, *Feedback Systems*, section 4.1, in fourth
gear. The network, the noise and the limits are made up.
"""

# %%
# The car
# -------
# The engine's torque depends on its speed, and the drag grows with the square
# of the car's. We begin with its linearisation, as one does for a design. All
# signals are deviations from level driving at 20 m/s.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_ncs as ncs

SPEED, MASS, GRAVITY = 20.0, 1600, 9.8
ROLLING, DRAG, GEAR = 0.01, 0.5 * 1.3 * 0.32 * 2.4, 12


def full_thrust(speed):
    return GEAR * 190 * (1 - 0.4 * (GEAR * speed / 420 - 1) ** 2)


def resistance(speed, slope, mass=MASS):
    return mass * GRAVITY * (ROLLING + np.sin(slope)) + DRAG * speed**2


CRUISING = resistance(SPEED, 0) / full_thrust(SPEED)  # throttle on the level


def acceleration(t, x, u, params):
    speed, (throttle, slope, gust) = SPEED + x[0], u
    opening = min(max(CRUISING + throttle, 0), 1)  # the throttle saturates
    mass = params.get("mass", MASS)
    force = opening * full_thrust(speed) - resistance(speed, slope, mass)
    return force / mass + gust


car = ct.nlsys(
    acceleration,
    inputs=["throttle", "slope", "gust"],
    outputs="v",
    states="v",
    name="car",
)
linear_car = ct.linearize(car, 0, [0, 0, 0], copy_names=True, name="car")
print(f"The throttle can close by {CRUISING:.2f}, open by {1 - CRUISING:.2f}")

# %%
# The loop
# --------
# Blocks join by the names of their signals, as in ``ct.interconnect``. Each
# wire that crosses the network is an ``ncs.Link``. Both links lose 5% of their
# packets, three in a row on average, and the speed arrives one step late.

dt, kp, ki = 0.1, 0.5, 0.1
bursts = ncs.GilbertLoss(rate=0.05, mean_burst=3)


def close_loop(car):
    blocks = [
        car,
        ct.summing_junction(["v", "n"], "v_read", name="sensor"),
        ncs.Link(ncs.Channel(1, bursts), "v_read", "v_seen", name="up"),
        ct.ss(1, dt, -ki, -kp, dt, inputs="v_seen", outputs="u", name="pi"),
        ncs.Link(ncs.Channel(0, bursts), "u", "throttle", name="down"),
    ]
    return ncs.interconnect(
        blocks,
        dt,
        inputs="slope",
        noise={"n": 0.02**2},  # the variance of each speed reading
        noise_intensity={"gust": 1e-3},  # white noise on the acceleration
    )


loop = close_loop(linear_car)
print(loop)

# %%
# What counts as safe
# -------------------
# The hill has any slope up to 4 degrees. For 30 s, the speed must stay within
# 1.2 m/s of its setting, and the command must not ask for more than full
# throttle. One run that breaks either limit, even for one step, is a
# *violation*. The *risk* is the probability of a violation.

spec = ncs.SafetySpec(
    initial={"car.v": (-0.1, 0.1)},
    exogenous={"slope": ncs.Uncertain(0, np.radians(4))},
    safe={"v": (-1.2, 1.2), "u": (-0.5, 0.83)},
    duration=30,
)

hill = {"exogenous": {"slope": np.radians(4)}, "initial_state": {"car.v": -0.1}}
runs = ncs.simulate(loop, steps=300, runs=100, seed=0, **hill)
ncs.ensemble_plot(runs, spec, ["v", "u"])
plt.show()

# %%
# These are a hundred runs on the steepest hill. The mean keeps clear of the
# limits, but some runs stray from it. A hundred runs cannot tell a risk of one
# in a thousand from one in a million.
#
# The certificate
# ---------------
# ``barrier_verify`` bounds the risk for every start and every slope at once.

cert = ncs.barrier_verify(
    loop, spec, method="sampled", confidence=1 - 1e-9, effort=0.2, seed=0
)
print(cert)

# %%
# The first line is the answer: the risk is at most that number. This bound
# comes from counting random runs, and so it has a confidence. The chance that
# the random numbers were so misleading as to give a false bound is one in a
# billion. Without ``method`` and ``confidence`` you get a proof, which needs no
# confidence but is far more cautious for a slow loop with bursts. The later
# lines say which limit carries the risk, and when.
#
# How does it fail?
# -----------------
# ``estimate_risk`` simulates one start and one slope. It promises nothing, but
# shows how close the bound is, and finds the likeliest way to fail.

estimate = ncs.estimate_risk(loop, spec, runs=50_000, seed=0, **hill)
estimate.failure.plot()
print(estimate)
plt.show()

# %%
# The danger is a burst at the foot of the hill. The throttle holds its old
# value while the car slows, and the controller is late to catch up.
#
# Does it hold for the real car?
# ------------------------------
# That certificate is about the linear loop alone. To see what the linearisation
# leaves out, ``replay`` gives both cars the same packets. Each packet has its
# delay in steps, or ``None`` if it is lost. Here a second of commands is lost.

real_loop = close_loop(car)
fates = {"up": [1] * 300, "down": [0] * 2 + [None] * 10 + [0] * 288}

_, axes = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
for ax, degrees in zip(axes, [4, 6], strict=True):
    slope = {"slope": np.radians(degrees)}
    for label, model in [("linear", loop), ("nonlinear", real_loop)]:
        run = ncs.replay(model, fates=fates, exogenous=slope)
        ax.plot(run.t, run.signals["v"][0], label=label)
    ax.set(title=f"A hill of {degrees}°", xlabel="time [s]", ylabel="v [m/s]")
axes[0].legend()
plt.show()

# %%
# On the hill of the specification the two cars nearly agree. On a steeper one
# the real throttle saturates, and the integrator winds up. That is why the
# specification limits the command: a run that would saturate on the climb
# counts as a violation.
#
# Certifying the real car
# -----------------------
# The sampled bound also takes the car as we wrote it, with its torque curve and
# its saturation. Then only the speed needs a limit. A real car does not always
# weigh 1,600 kg, so we ask for every mass from empty to laden.

real_spec = spec.with_(
    safe={"v": (-1.2, 1.2)}, parameters={"car.mass": (1300, 1900)}
)
options = {"confidence": 1 - 1e-9, "effort": 0.15, "seed": 0}
print(ncs.barrier_verify(real_loop, real_spec, **options))

# %%
# An estimate shows which car is the worst, and how close the bound is.

print(ncs.estimate_risk(real_loop, real_spec, seed=0))
