"""
A platoon whose leader brakes
=============================

Four cars follow a leader closely. Each measures its gap by radar, and hears by
radio what acceleration the car ahead wants, so that it can brake before the gap
closes. **If the leader brakes hard and the radios drop out, how likely is a
collision?**

The cars and their controller follow Ploeg and others, ITSC 2011. The radios,
the noise and the limits are made up.
"""

# %%
# One car
# -------
# A car aims for a gap that it covers in 0.7 s. Its states are the error in that
# gap, the difference in speed from the car ahead, its acceleration ``a``, and
# the acceleration ``u`` that it wants. The radar feedback is inside the car, so
# it is part of the model. The inputs are the acceleration of the car ahead, and
# what the radio last heard.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_ncs as ncs

lag, headway, kp, kd = 0.1, 0.7, 0.2, 0.7
A = [
    [0, 1, -headway, 0],
    [0, 0, -1, 0],
    [0, 0, -1 / lag, 1 / lag],
    [kp / headway, kd / headway, -kd, -1 / headway],
]
B = [[0, 0], [1, 0], [0, 0], [0, 1 / headway]]
C = [[1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]


def follower(i):
    return ct.ss(
        ct.ss(A, B, C, 0),
        inputs=[f"a{i - 1}", f"heard{i}"],
        outputs=[f"gap{i}", f"a{i}", f"u{i}"],
        states=["gap", "dv", "a", "u"],
        name=f"car{i}",
    )


# %%
# The platoon
# -----------
# Each pair of cars has a link of its own, which fails independently of the
# others. It sends ten packets a second and loses 10% of them, three in a row on
# average.

CARS = [1, 2, 3, 4]
leader = ct.ss(
    ct.ss(-1 / lag, [[1 / lag, 1]], 1, 0),
    inputs=["u0", "road"],
    outputs="a0",
    name="leader",
)


def platoon(channel):
    cars = [leader] + [follower(i) for i in CARS]
    radios = [
        ncs.Link(channel, f"u{i - 1}", f"heard{i}", name=f"radio{i}")
        for i in CARS
    ]
    return ncs.interconnect(
        cars + radios, dt=0.1, inputs="u0", noise_intensity={"road": 0.5}
    )


loop = platoon(ncs.Channel(delay=1, loss=ncs.GilbertLoss(0.1, mean_burst=3)))

# %%
# The manoeuvre
# -------------
# After a second, the leader brakes for three seconds at up to 6 m/s².
# ``ncs.Uncertain`` takes the shape of the manoeuvre, step by step, and the
# range of its size. We count it as a collision if a gap falls 7 m short.

braking = np.array([0] * 10 + [1] * 30 + [0])
spec = ncs.SafetySpec(
    initial={f"car{i}.gap": (-0.2, 0.2) for i in CARS},
    exogenous={"u0": ncs.Uncertain(-6, 0, shape=braking)},
    safe={f"gap{i}": (-7, np.inf) for i in CARS},
    duration=15,
)

hardest = {"u0": -6 * braking}
runs = ncs.simulate(loop, steps=150, exogenous=hardest, runs=200, seed=0)
ncs.ensemble_plot(runs, spec, ["gap1", "gap4"])
plt.show()

# %%
# Most runs stay close to the mean, and a few stray far outside the band of two
# standard deviations. With bursts, the variance says little about the risk.
#
# The certificate
# ---------------
# For four bursty links and a manoeuvre, the proofs are too cautious to be of
# use. So we ask for the sampled bound, which counts random runs and is false
# with a chance of at most one in a billion.

sampled = {"method": "sampled", "confidence": 1 - 1e-9, "effort": 0.1}
cert = ncs.barrier_verify(loop, spec, seed=0, **sampled)
print(cert)

# %%
# The bound covers every start and every strength of braking. The lines for the
# four limits show that the first follower is in most danger. Each car brakes
# more smoothly than the one ahead, so a missed message costs less further back.

estimate = ncs.estimate_risk(loop, spec, runs=20_000, seed=0)
estimate.failure.plot()
print(estimate)
plt.show()

# %%
# The failure is one long burst on one radio, just as the car ahead begins to
# brake. The follower holds the last value that it heard, and has only its radar
# to go on.
#
# Fewer losses, or shorter bursts?
# --------------------------------
# Suppose that a better radio could halve either one.

offers = {
    "half the losses": ncs.GilbertLoss(0.05, mean_burst=3),
    "half the burst": ncs.GilbertLoss(0.1, mean_burst=1.5),
}
print(f"as it is: a bound of about {cert.risk:.2g}")
for seed, (offer, loss) in enumerate(offers.items(), start=1):
    better = platoon(ncs.Channel(delay=1, loss=loss))
    risk = ncs.barrier_verify(better, spec, seed=seed, **sampled).risk
    print(f"{offer}: a bound of about {risk:.2g}")

# %%
# Each figure has the same confidence as before. Half the losses mean half as
# many bursts, and so roughly half the risk. Shorter bursts do far more, because
# only a long one is dangerous. A small bound is limited by the number of runs
# that were drawn, and more ``effort`` would lower it further.
