"""The diagrams that the examples, tests and benchmarks share.

Each function returns a loop and its specification. All signals are deviations from an operating
point. The plants are credited in the docstrings; the links, noises and limits are made up.
"""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np

import control_ncs as ncs

Case = tuple[ncs.Diagram, ncs.SafetySpec]

# In a million runs of a separate packet-by-packet simulator, from the worst corner of the starts.
VIOLATIONS = {
    "cruise": 710,
    "lane_change": 327,
    "platoon": 2071,
    "tanks": 445,
    "pvtol": 373,
    "jittery_servo": 1960,
}


def bursty(delay: int | dict[int, float], rate: float, burst: float) -> ncs.Channel:
    return ncs.Channel(delay, ncs.GilbertLoss(rate, burst))


def cruise(kp: float = 0.5, ki: float = 0.1, car: list[Any] | None = None) -> Case:
    """PI cruise control at 20 m/s, on a hill of up to 4 degrees.

    The car is that of Astrom and Murray, Feedback Systems, section 4.1. `car` gives other blocks
    from the throttle, the slope and the gust to the speed.
    """
    linear = ct.ss(
        -0.01012, [[1.3203, -9.8, 1]], 1, 0,
        inputs=["throttle", "slope", "gust"], outputs="v", states="v", name="car",
    )  # fmt: skip
    blocks = [
        *(car or [linear]),
        ct.summing_junction(["v", "n"], "v_read", name="sensor"),
        ncs.Link(bursty(1, 0.05, 3), "v_read", "v_seen"),
        ct.ss(1, 0.1, -ki, -kp, 0.1, inputs="v_seen", outputs="command", name="pi"),
        ncs.Link(bursty(0, 0.05, 3), "command", "throttle"),
    ]
    loop = ncs.interconnect(
        blocks, dt=0.1, inputs="slope", noise={"n": 0.02**2}, noise_intensity={"gust": 1e-3}
    )
    spec = ncs.SafetySpec(
        initial={"car.v": (-0.1, 0.1)},
        exogenous={"slope": ncs.Uncertain(0, np.radians(4))},
        safe={"v": (-1.2, 1.2), "command": (-0.5, 0.83)},
        duration=30,
    )
    return loop, spec


def steering(horizon: int = 500) -> Case:
    """Lane keeping at 15 m/s with an observer, over a link with jitter.

    The model and the design follow Feedback Systems, sections 7.4 and 8.3.
    """
    dt, A, B, C = 0.02, [[0, 15], [0, 0]], np.array([[7.5], [5]]), np.array([[1.0, 0]])
    car = ct.ss(
        A, np.hstack([B, np.eye(2)]), C, 0,
        inputs=["delta", "w1", "w2"], outputs="y", states=["y", "theta"], name="car",
    )  # fmt: skip

    def poles(frequency: float) -> np.ndarray:
        return np.exp(dt * np.roots([1, 1.414 * frequency, frequency**2]))

    model = ct.ss(A, B, C, 0).sample(dt)
    K, L = ct.place(model.A, model.B, poles(3.5)), ct.place(model.A.T, C.T, poles(5)).T
    law = ct.ss(
        model.A - model.B @ K - L @ C, np.hstack([L, K[0, 0] * model.B]), -K, [[0, K[0, 0]]], dt,
        inputs=["y_seen", "lane"], outputs="command", name="law",
    )  # fmt: skip
    blocks = [
        car,
        ct.summing_junction(["y", "n"], "y_read", name="camera"),
        ncs.Link(ncs.Channel({1: 0.6, 2: 0.3, 3: 0.1}, 0.05), "y_read", "y_seen"),
        law,
        ncs.Link(ncs.Channel(1, 0.05), "command", "delta"),
    ]
    loop = ncs.interconnect(
        blocks, dt, inputs="lane", noise={"n": 0.05**2}, noise_intensity={"w1": 1e-3, "w2": 1e-4}
    )
    starts = {"car.y": (-0.1, 0.1), "car.theta": (-0.01, 0.01)}
    spec = ncs.SafetySpec(starts, safe={"y": (-0.5, 0.5)}, exogenous={"lane": 0}, horizon=horizon)
    return loop, spec


def lane_change() -> Case:
    """The same car moves over by 3.5 m in 2 s, and must not overshoot the new lane."""
    loop, spec = steering(250)
    limits = {"y": (-0.5, 3.74), "command": (-0.5, 0.5)}
    return loop, spec.with_(exogenous={"lane": np.linspace(0, 3.5, 100)}, safe=limits)


def platoon(followers: int = 4) -> Case:
    """Cars follow a leader that brakes for 3 s, after Ploeg and others, ITSC 2011.

    Each measures its gap by radar, and hears the wanted acceleration of the car ahead by radio.
    """
    lag, headway, kp, kd = 0.1, 0.7, 0.2, 0.7
    A = [
        [0, 1, -headway, 0],
        [0, 0, -1, 0],
        [0, 0, -1 / lag, 1 / lag],
        [kp / headway, kd / headway, -kd, -1 / headway],
    ]
    B, C = [[0, 0], [1, 0], [0, 0], [0, 1 / headway]], np.eye(4)[[0, 2, 3]]
    blocks = [
        ct.ss(-1 / lag, [[1 / lag, 1]], 1, 0, inputs=["u0", "road"], outputs="a0", name="leader")
    ]
    cars = range(1, followers + 1)
    for i in cars:
        signals = {"inputs": [f"a{i - 1}", f"heard{i}"], "outputs": [f"gap{i}", f"a{i}", f"u{i}"]}
        blocks.append(ct.ss(A, B, C, 0, states=["gap", "dv", "a", "u"], name=f"car{i}", **signals))
        blocks.append(ncs.Link(bursty(1, 0.1, 3), f"u{i - 1}", f"heard{i}"))
    loop = ncs.interconnect(blocks, dt=0.1, inputs="u0", noise_intensity={"road": 0.5})
    spec = ncs.SafetySpec(
        initial={f"car{i}.gap": (-0.2, 0.2) for i in cars},
        exogenous={"u0": ncs.Uncertain(-6, 0, shape=[0] * 10 + [1] * 30 + [0])},
        safe={f"gap{i}": (-7, np.inf) for i in cars},
        duration=15,
    )
    return loop, spec


def tanks(k1: float = 3.0, t1: float = 30.0, k2: float = 2.7, t2: float = 40.0) -> Case:
    """Two wireless level sensors and two PI controllers, on Johansson's quadruple tank.

    The plant is from IEEE Transactions on Control Systems Technology, 2000.
    """
    A = np.diag([-1 / 62, -1 / 90, -1 / 23, -1 / 30]) + np.diag([1 / 23, 1 / 30], 2)
    pumps = np.array([[0.7 / 28, 0], [0, 0.6 / 32], [0, 0.4 / 28], [0.3 / 32, 0]]) * [3.33, 3.35]
    levels, inflows = ["h1", "h2", "h3", "h4"], ["w1", "w2", "w3", "w4"]
    plant = ct.ss(
        A, np.hstack([pumps, np.eye(4)]), np.eye(2, 4), 0,
        inputs=["p1", "p2", *inflows], outputs=levels[:2], states=levels, name="tanks",
    )  # fmt: skip
    blocks = [plant]
    for i, k, t, channel in [(1, k1, t1, ncs.Channel(1, 0.02)), (2, k2, t2, bursty(2, 0.1, 3))]:
        blocks += [
            ct.summing_junction([f"h{i}", f"n{i}"], f"read{i}", name=f"sensor{i}"),
            ncs.Link(channel, f"read{i}", f"seen{i}"),
            ct.ss(1, 1, -k / t / 2, -k / 2, 1, inputs=f"seen{i}", outputs=f"c{i}", name=f"pi{i}"),
        ]
    blocks.append(ncs.Link(ncs.Channel(0, 0.02), ["c1", "c2"], ["p1", "p2"], name="pumps"))
    loop = ncs.interconnect(
        blocks, 1, noise={("n1", "n2"): 0.04**2}, noise_intensity={tuple(inflows): 2e-3}
    )
    spec = ncs.SafetySpec(
        initial={f"tanks.{level}": (-0.2, 0.2) for level in levels},
        safe={"h1": (-0.7, 0.7), "h2": (-0.7, 0.7), "c1": (-3, 3), "c2": (-3, 3)},
        duration=300,
    )
    return loop, spec


def servo(
    delay: int | dict[int, float] = 5,
    horizon: int = 1000,
    limit: float = 0.03,
    playout: int | None = None,
) -> Case:
    """A motion axis under PD control at 1 kHz."""
    axis = ct.ss(
        [[0, 1], [0, -10]], [[0, 0], [1000, 1]], [[1, 0]], 0,
        inputs=["drive", "load"], outputs="position", states=["position", "speed"], name="axis",
    )  # fmt: skip
    pd = -ct.ss(ct.tf([0.0188, 0.36], [0.005, 1])).sample(1e-3, "tustin")
    pd.update_names(name="pd", inputs="seen", outputs="drive")
    channel = ncs.Channel(delay, ncs.GilbertLoss(0.02, 5), playout=playout)
    blocks = [axis, ncs.Link(channel, "position", "seen"), pd]
    loop = ncs.interconnect(blocks, dt=1e-3, noise_intensity={"load": 1e-2})
    starts = {"axis.position": (-0.002, 0.002), "axis.speed": (-0.01, 0.01)}
    return loop, ncs.SafetySpec(starts, safe={"position": (-limit, limit)}, horizon=horizon)


def jittery_servo(playout: int | None = None) -> Case:
    """The same axis with any delay from 5 to 30 ms, which needs a playout buffer for a proof."""
    return servo(dict.fromkeys(range(5, 31), 1 / 26), limit=0.0032, playout=playout)


def pvtol() -> Case:
    """A vectored-thrust aircraft is flown 0.3 m sideways from the ground.

    The model is that of Feedback Systems, example 3.12, and the controller is python-control's own.
    """
    states = ["x", "y", "th", "xd", "yd", "thd"]
    seen = [f"{name}_seen" for name in states]
    mass, inertia, arm, damping = 4, 0.0475, 0.25, 0.05
    A = np.eye(6, k=3) - np.diag([0, 0, 0, damping / mass, damping / mass, 0])
    A[3, 2] = -9.8
    B = np.vstack([np.zeros((3, 2)), np.eye(2) / mass, [arm / inertia, 0]])
    model = ct.ss(A, B, np.eye(6), 0, inputs=["c1", "c2"], outputs=seen).sample(0.02)
    K, _, _ = ct.dlqr(model, np.diag([100, 10, 36 / np.pi, 0, 0, 0]), np.diag([10, 1]))
    law, _ = ct.create_statefbk_iosystem(model, K, name="law")
    craft = ct.ss(
        A, np.hstack([B, np.eye(6, 2, -3) / mass]), np.eye(6), 0,
        inputs=["F1", "F2", "w1", "w2"], outputs=states, states=states, name="craft",
    )  # fmt: skip
    blocks = [
        craft,
        ncs.Link(bursty(1, 0.03, 2), states, seen, name="telemetry"),
        law,
        ncs.Link(bursty(0, 0.03, 2), ["c1", "c2"], ["F1", "F2"], name="commands"),
    ]
    targets = {name: 0.0 for name in law.input_labels if name not in seen} | {"xd[0]": 0.3}
    loop = ncs.interconnect(blocks, 0.02, inputs=targets, noise_intensity={("w1", "w2"): 1e-2})
    spec = ncs.SafetySpec(
        initial={"craft.x": (-0.05, 0.05), "craft.th": (-0.01, 0.01)},
        exogenous=targets,
        safe={"x": (-0.38, 0.38), "th": (-0.3, 0.3), "c1": (-3.9, 3.9)},
        duration=5,
    )
    return loop, spec
