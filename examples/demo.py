"""The quick start's two examples. Their pictures are saved in the current folder."""

import control as ct
import numpy as np

import control_ncs as ncs


def save(plot: ct.ControlPlot, name: str, height: float) -> None:
    """Save a picture at the width of the README's column."""
    plot.figure.set_size_inches(7, height)
    plot.figure.savefig(name, dpi=100)
    print(f"Saved {name}\n")


def cruise_control() -> None:
    """Certify a car's PI controller on a hill, and draw some runs on the steepest one."""
    car = ct.ss(
        -0.01, [[1.32, -9.8, 1]], 1, 0,
        inputs=["throttle", "slope", "gust"], outputs="v", states="v", name="car",
    )  # fmt: skip
    pi = ct.tf([-0.5, 0.49], [1, -1], 0.1, inputs="v_seen", outputs="command")
    up = ncs.Link(ncs.Channel(delay=1, loss=0.05), "v", "v_seen", name="up")
    down = ncs.Link(ncs.Channel(loss=0.05), "command", "throttle", name="down")
    loop = ncs.interconnect(
        [car, up, pi, down], dt=0.1, inputs="slope", noise_intensity={"gust": 1e-3}
    )
    spec = ncs.SafetySpec(
        initial={"car.v": (-0.1, 0.1)},
        safe={"v": (-1, 1)},
        exogenous={"slope": ncs.Uncertain(0, 0.07)},
        duration=30,
    )
    print("Cruise control must hold the speed within 1 m/s on a hill.")
    print(ncs.barrier_verify(loop, spec))

    runs = ncs.simulate(loop, steps=300, exogenous={"slope": 0.07}, runs=20, seed=0)
    save(ncs.ensemble_plot(runs, spec, ["v"]), "cruise.png", height=2.4)


def rlc_circuit() -> None:
    """Find and certify a gain for an RLC circuit, and draw some runs."""
    A = [[1 - 0.05 * 2 / 9, -0.05 / 9], [0.1, 1]]
    plant = ct.ss(A, np.eye(2), np.eye(2), 0, dt=0.05, states=["current", "voltage"])
    uplink, downlink = ncs.Channel(delay=3, loss=0.07), ncs.Channel(loss=0.10)
    net = ncs.NetworkedSystem(plant, uplink, downlink, process_noise=0.1)
    spec = ncs.SafetySpec(
        initial=ncs.Box([-0.4, -0.4], [0.4, 0.4]), safe=ncs.Box([-6, -4], [6, 4]), horizon=100
    )
    print("A gain is designed to keep an RLC circuit within its limits.")
    cert = ncs.barrier_synthesize(net, spec)
    print(cert)
    poles = ct.poles(cert.closed_loop)
    slowest_first = poles[np.argsort(-np.abs(poles))]
    print("Closed-loop poles of the mean:")
    print(np.round(slowest_first, 3) + 0)  # adding 0 turns -0 into 0

    runs = ncs.simulate(net, cert.K, spec.horizon, [0.4, 0.4], runs=20, seed=0)
    save(ncs.trajectory_plot(runs, cert), "rlc.png", height=3.6)


if __name__ == "__main__":
    cruise_control()
    rlc_circuit()
