"""Writes certificate_v2_*.json when run in this folder. Every later release must accept them."""

import control as ct

import control_ncs as ncs


def diagram():
    """Return a loop with a transfer function and a playout buffer, and a specification by name."""
    plant = ct.ss(-1, [[1, 1]], 1, 0, inputs=["u", "gust"], outputs="y", states="y", name="plant")
    law = ct.tf([0.6, -0.5], [1, -1], 0.1, inputs="e", outputs="u", name="pi")
    error = ct.summing_junction(["r", "-seen", "n"], "e", name="error")
    link = ncs.Link(ncs.Channel({0: 0.6, 1: 0.35, 4: 0.05}, 0.05, playout=1), "y", "seen")
    loop = ncs.interconnect(
        [plant, law, error, link],
        0.1,
        inputs="r",
        noise={"n": 1e-4},
        noise_intensity={"gust": 0.01},
    )
    spec = ncs.SafetySpec(
        initial={"plant.y": (-0.05, 0.05)},
        safe={"y": (-0.4, 0.7), ("y", "u"): ncs.Polytope([[1, 1]], [1.5])},
        exogenous={"r": ncs.Uncertain(0.1, 0.4, shape=[0, 0.5, 1])},
        duration=1.2,
    )
    return loop, None, spec


def continuous():
    """Return a sampled double integrator, its gain and a specification."""
    plant = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0], [0, 1]], 0)
    uplink = ncs.Channel(1, ncs.GilbertLoss(0.1, 2))
    net = ncs.NetworkedSystem.from_continuous(plant, 0.1, uplink, noise_intensity=0.01)
    spec = ncs.SafetySpec(
        ncs.Box([-0.1, 0], [0.1, 0]), safe=ncs.Box([-0.6, -1], [0.6, 1]), horizon=15
    )
    return net, [[1, 1.7]], spec


if __name__ == "__main__":
    for case in (diagram, continuous):
        ncs.barrier_verify(*case(), effort=0.01).save(f"certificate_v2_{case.__name__}.json")
