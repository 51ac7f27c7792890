"""Loops with real timing, which the tests and benchmarks share.

Each function returns a loop and its specification. The plants and controllers are credited in the
docstrings; the links and limits are made up.
"""

from __future__ import annotations

import control as ct
import numpy as np

import control_ncs as ncs

Case = tuple[ncs.Diagram, ncs.SafetySpec]

# In RUNS runs of a separate step-by-step simulator, from the worst corner of the starts and inputs.
RUNS = 400_000
VIOLATIONS = {"bus_servo": 760, "jitter_servo": 1053, "robot": 549, "settling_cruise": 579}

# The weights of each loop's quadratic cost.
WEIGHTS = {
    "cascade": {"angle": 1, "x": 1},
    "jitter_servo": {"y": 1, "u": 1},
    "settling_cruise": {"v": 1, "throttle": 1},
}

GRAIN, PERIOD = 0.0005, 0.01  # of the two servos, in seconds


def cascade(outer: float = 0.1, inner: float = 0.05) -> tuple[ncs.Diagram, None]:
    """A ball on a beam, under two controllers with these periods. It has a cost, but no limits.

    It is the example *multirate* of Jitterbug, by Cervin and Lincoln.
    """
    beam = ct.ss(
        [[0, 0, 0], [0, 0, 1], [-9, 0, 0]], [[4.4, 4.4], [0, 0], [0, 0]], np.eye(2, 3), 0,
        inputs=["u", "w"], outputs=["angle", "x"], name="beam",
    )  # fmt: skip
    # The PID controller keeps its poles and zeros when it is sampled, and its gain at a slow wave.
    design, slow = 0.2 * ct.tf([1.1, 1.01, 0.1], [0.1, 1, 0]), 0.1 / outer
    matched = ct.zpk(np.exp(outer * design.zeros()), np.exp(outer * design.poles()), 1, outer)
    pid = ct.ss(matched * abs(design(slow) / matched(np.exp(slow * outer))))
    pid.update_names(name="pid", inputs="x", outputs="wanted")
    p = ct.ss([], [], [], [[4, -4]], inner, inputs=["wanted", "angle"], outputs="u", name="p")
    return ncs.interconnect([beam, pid, p], dt=0.05, noise_intensity={"w": 1}), None


def _servo_parts(pd: ct.StateSpace, up: ncs.Channel, down: ncs.Channel) -> list[object]:
    """A DC servo whose sensor has a clock. The controller and the actuator act on arrival."""
    servo = ct.ss(
        [[0, 1], [0, -1]], [[0, 0], [1000, 1000]], [[1, 0]], 0,
        inputs=["u", "w"], outputs="y", states=["y", "speed"], name="servo",
    )  # fmt: skip
    return [
        servo,
        ncs.Link(up, "y", "seen", period=PERIOD, name="up"),
        ncs.Task(pd, on="up"),
        ncs.Link(down, "command", "u", name="down"),
    ]


def bus_servo(limit: float = 1.36) -> Case:
    """A servo follows a square wave. Each time that a frame finds the bus busy, it waits 1 ms.

    The servo and its controller are those of the example *networked* of TrueTime, by Cervin,
    Henriksson and Ohlin.
    """
    pole = 0.04 / 1.04  # of the derivative's filter
    pd = ct.ss(
        pole, [[0, 100 * pole * (1 - pole)]], 1, [[1, -1 - 100 * pole]], PERIOD,
        inputs=["r", "seen"], outputs="command", name="pd",
    )  # fmt: skip
    chances = 0.3 ** np.arange(6) / sum(0.3 ** np.arange(6))
    up, down = (
        ncs.Channel({quickest + 2 * waits: chance for waits, chance in enumerate(chances)})
        for quickest in (3, 4)
    )
    loop = ncs.interconnect(_servo_parts(pd, up, down), GRAIN, inputs=["r", "w"])
    square = np.tile(np.repeat([-1.0, 1.0], 1000), 2)
    inputs = {"r": square, "w": 0}
    return loop, ncs.SafetySpec(safe={"y": (-limit, limit)}, exogenous=inputs, horizon=4000)


def jitter_servo(
    longest: int = 8,
    loss: float = 0.02,
    limit: float = 2.0,
    horizon: int = 2000,
    kp: float = 1.5,
    td: float = 0.035,
) -> Case:
    """The same servo holds still under noise. Each link takes from 0 to `longest` steps.

    The controller is that of Jitterbug's example *distributed*.
    """
    derivative = kp * td / PERIOD
    pd = ct.ss(
        0, 1, derivative, -kp * (td / PERIOD + 1), PERIOD,
        inputs="seen", outputs="command", name="pd",
    )  # fmt: skip
    channel = ncs.Channel(dict.fromkeys(range(longest + 1), 1 / (longest + 1)), loss)
    loop = ncs.interconnect(_servo_parts(pd, channel, channel), GRAIN, noise_intensity={"w": 1e-2})
    return loop, ncs.SafetySpec(safe={"y": (-limit, limit)}, horizon=horizon)


def robot(plan: int = 8, limit: float = 0.06) -> Case:
    """A robot balances on two wheels. Each packet over Wi-Fi holds commands for `plan` periods.

    The model is that of NCSbench, by Zoppi and others.
    """
    dt, states = 0.035, ["wheel", "pitch", "wheel_rate", "pitch_rate"]
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [0, -210.79, -155.38, 155.38], [0, 61.41, 19.27, -19.27]]
    B = np.array([[0, 0], [0, 0], [302.04, 0], [-37.46, 1]])
    body = ct.ss(
        A, B, np.eye(4), 0, inputs=["volts", "push"], outputs=states, states=states, name="body"
    )
    model = ct.ss(A, B[:, :1], np.eye(4), 0).sample(dt)
    K, _, _ = ct.dlqr(model, np.diag([1, 100, 0.1, 1]), 1)
    ahead = [-K @ np.linalg.matrix_power(model.A - model.B @ K, j) for j in range(plan)]
    commands = [f"c{j}" for j in range(plan)]
    planner = ct.ss(
        [], [], [], np.vstack(ahead), dt, inputs=states, outputs=commands, name="planner"
    )
    wifi = ncs.Link(
        ncs.Channel(0, ncs.GilbertLoss(0.1, 2)), commands, "volts", plan=plan, name="wifi"
    )
    loop = ncs.interconnect([body, planner, wifi], dt, noise_intensity={"push": 1e-2})
    starts = {"body.pitch": (-0.02, 0.02)}
    return loop, ncs.SafetySpec(starts, safe={"pitch": (-limit, limit)}, horizon=300)


def settling_cruise(kp: float = 0.5, ki: float = 0.1, band: float = 0.172) -> Case:
    """A car may slow down on a hill, but from 12 s on it must be within `band` of its speed.

    The car is that of Astrom and Murray, Feedback Systems, section 4.1.
    """
    car = ct.ss(
        -0.01012, [[1.3203, -9.8, 1]], 1, 0,
        inputs=["throttle", "slope", "gust"], outputs="v", states="v", name="car",
    )  # fmt: skip
    bursts = ncs.GilbertLoss(0.05, 2)
    parts = [
        car,
        ncs.Link(ncs.Channel(1, bursts), "v", "seen", name="up"),
        ct.ss(1, 0.1, -ki, -kp, 0.1, inputs="seen", outputs="command", name="pi"),
        ncs.Link(ncs.Channel(0, bursts), "command", "throttle", name="down"),
    ]
    loop = ncs.interconnect(parts, dt=0.1, inputs="slope", noise_intensity={"gust": 1e-3})
    spec = ncs.SafetySpec(
        initial={"car.v": (-0.1, 0.1)},
        exogenous={"slope": ncs.Uncertain(0, 0.07)},
        safe={"v": [(-1.3, 1.3), ncs.Window(-band, band, start=12)]},
        horizon=300,
    )
    return loop, spec
