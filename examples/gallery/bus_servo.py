"""
A servo on a busy bus
=====================

A servo follows a square wave. Its sensor, its controller and its actuator share
a bus with other traffic, so a round trip takes a varying part of the period.
**How likely is the servo to overshoot its limit?**

The servo and its controller follow the example *networked* of TrueTime, by
Cervin, Henriksson and Ohlin. The bus's delays and the limit are made up.
"""

# %%
# The loop
# --------
# The sensor sends every 10 ms. A frame takes 1.5 ms on its way up and 2 ms on
# its way down, and each time that it finds the bus busy it waits 1 ms more. The
# controller and the actuator have no clocks: they act when a frame arrives.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_ncs as ncs

period = 0.01
servo = ct.ss(
    [[0, 1], [0, -1]], [[0], [1000]], [[1, 0]], 0,
    inputs="u", outputs="y", name="servo",
)  # fmt: skip
a = 0.04 / 1.04  # the pole of the derivative's filter
pd = ct.ss(
    a, [[0, 100 * a * (1 - a)]], 1, [[1, -1 - 100 * a]], period,
    inputs=["r", "seen"], outputs="command", name="pd",
)  # fmt: skip

chances = 0.3 ** np.arange(6) / sum(0.3 ** np.arange(6))
way_up = {0.0015 + 0.001 * n: chance for n, chance in enumerate(chances)}
way_down = {0.002 + 0.001 * n: chance for n, chance in enumerate(chances)}


def problem(up, down, dt):
    """Return the loop and its specification, for delays in seconds."""
    up, down = (ncs.Channel.from_seconds(delay, dt) for delay in (up, down))
    parts = [
        servo,
        ncs.Link(up, "y", "seen", period=period, name="up"),
        ncs.Task(pd, on="up"),
        ncs.Link(down, "command", "u", name="down"),
    ]
    half_wave = round(0.5 / dt)
    square = np.tile(np.repeat([-1.0, 1.0], half_wave), 2)
    spec = ncs.SafetySpec(
        safe={"y": (-1.36, 1.36)}, exogenous={"r": square}, duration=2
    )
    return ncs.interconnect(parts, dt, inputs="r"), spec


loop, spec = problem(way_up, way_down, dt=0.0005)
print(loop)

# %%
# When each part acts
# -------------------
# Each frame leaves the sensor on time, and wakes the controller a little later.

first_periods = ncs.simulate(loop, steps=120, exogenous=spec.exogenous, seed=3)
ncs.packet_plot(first_periods)
plt.show()

# %%
# The loop has no noise, yet no two runs overshoot alike:

runs = ncs.simulate(loop, steps=4000, exogenous=spec.exogenous, runs=20, seed=0)
ncs.ensemble_plot(runs, spec, ["y"])
plt.show()

# %%
# The risk
# --------
# The sampled bound takes any timing.

print(ncs.barrier_verify(loop, spec, confidence=1 - 1e-9, seed=0))

# %%
# What simpler models would say
# -----------------------------
# On one clock, each delay would be rounded up to a whole period. Or we could
# keep the fine steps, and give every frame a delay near the mean.

simpler = {
    "rounded up": problem(period, period, dt=period),
    "mean delay": problem(0.002, 0.0025, dt=0.0005),
}
for name, (model, its_spec) in simpler.items():
    found = ncs.estimate_risk(model, its_spec)
    print(f"{name}: a risk of {found.estimate:g}")

# %%
# Both are wrong, in opposite directions. The first model has a round trip of
# two periods in place of half of one. The second never has the few slow frames,
# just after an edge of the wave, that cause the overshoot.
