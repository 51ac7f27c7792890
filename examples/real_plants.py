"""Three loops whose plants are not exactly known, each as a diagram and its specification."""

import control as ct
import numpy as np

import control_ncs as ncs


def car_update(t, x, u, params):
    """The car of Astrom and Murray, Feedback Systems, section 4.1, in fourth gear."""
    (speed,), (throttle, slope, gust), ratio = x, u, 12
    torque = 190 * (1 - 0.4 * (ratio * speed / 420 - 1) ** 2)
    force = ratio * torque * np.clip(0.169 + throttle, 0, 1) - 0.4992 * speed * np.abs(speed)
    return [force / params["mass"] - 0.098 * np.sign(speed) - 9.8 * np.sin(slope) + gust]


def real_cruise(limit=1.1):
    """Cruise control of a car with a torque curve and a throttle that saturates, empty or laden."""
    car = ct.nlsys(
        car_update, None, name="car", params={"mass": 1600},
        states=["v"], inputs=["throttle", "slope", "gust"], outputs=["v"],
    )  # fmt: skip
    pi = ct.ss(
        1, [[0.1, -0.1]], -0.1, [[-0.5, 0.5]], 0.1,
        name="pi", inputs=["v", "wanted"], outputs="command",
    )  # fmt: skip
    down = ncs.Link(ncs.Channel(1, ncs.GilbertLoss(0.05, 3)), "command", "throttle", name="down")
    loop = ncs.interconnect([car, pi, down], 0.1, inputs=["wanted", "slope"], noise={"gust": 0.01})
    return loop, ncs.SafetySpec(
        initial={"car.v": (19.9, 20.1)},
        parameters={"car.mass": (1300, 1900)},
        exogenous={"wanted": 20, "slope": ncs.Uncertain(0, 0.07)},
        safe={"v": (20 - limit, 20 + limit)},
        horizon=300,
    )


def pole_update(t, x, u, params):
    """A pole with 0.1 kg at its tip, on a cart of 1 kg whose motor gives at most 6 N."""
    (_, speed, angle, rate), length = x, params["length"]
    sin, cos = np.sin(angle), np.cos(angle)
    push = (np.clip(u[0], -6, 6) + 0.1 * sin * (length * rate**2 - 9.8 * cos)) / (1 + 0.1 * sin**2)
    return [speed, push + u[1], rate, (9.8 * sin - push * cos) / length + u[2]]


def encoder_output(t, x, u, params):
    """An encoder of 4,096 counts per turn."""
    count = 2 * np.pi / 4096
    return count * np.round(u / count)


def real_cart_pole(limit=0.18):
    """A cart and pole with a motor that saturates, an encoder, and a length known to 10%."""
    states = ["x", "speed", "angle", "rate"]
    cart = ct.nlsys(
        pole_update, None, name="cart", params={"length": 0.5},
        states=states, inputs=["force", "w1", "w2"], outputs=states,
    )  # fmt: skip
    encoder = ct.nlsys(
        None, encoder_output, name="encoder", inputs=["angle"], outputs=["counted"], dt=0.02
    )
    A = [[0, 1, 0, 0], [0, 0, -0.98, 0], [0, 0, 0, 1], [0, 0, 21.56, 0]]
    model = ct.ss(A, [[0], [1], [0], [-2]], np.eye(4), 0).sample(0.02)
    K = ct.dlqr(model, np.diag([10, 1, 10, 1]), 0.3)[0]
    law = ct.ss(
        [], [], [], -K, 0.02,
        name="law", inputs=["x", "speed", "counted", "rate"], outputs="command",
    )  # fmt: skip
    down = ncs.Link(ncs.Channel(1, ncs.GilbertLoss(0.05, 2)), "command", "force", name="down")
    loop = ncs.interconnect([cart, encoder, law, down], 0.02, noise={"w1": 0.25**2, "w2": 0.75**2})
    return loop, ncs.SafetySpec(
        initial={"cart.x": (-0.02, 0.02), "cart.angle": (-0.05, 0.05)},
        parameters={"cart.length": (0.45, 0.55)},
        safe={"x": (-limit, limit), "angle": (-0.25, 0.25)},
        horizon=200,
    )


def crane(limit=1.2, horizon=100):
    """A lightly damped load in a wind of which only the size is known."""
    states = ["sway", "rate"]
    load = ct.ss(
        [[0, 1], [-4, -0.1]], [[0, 0, 0], [1, 1, 1]], np.eye(2), 0,
        name="load", states=states, inputs=["pull", "wind", "w"], outputs=states,
    )  # fmt: skip
    law = ct.ss([], [], [], [[-0.5, -1.2]], 0.1, name="law", inputs=states, outputs="command")
    down = ncs.Link(ncs.Channel(1, ncs.GilbertLoss(0.1, 2)), "command", "pull", name="down")
    loop = ncs.interconnect([load, law, down], 0.1, inputs="wind", noise_intensity={"w": 0.01})
    return loop, ncs.SafetySpec(
        exogenous={"wind": ncs.Bounded(-1, 1)}, safe={"sway": (-limit, limit)}, horizon=horizon
    )
