"""Writes the other files of format version 2, and the pickles, with the code of commit d3e91f3.

Run it in this folder, with that commit on PYTHONPATH. The tests use its functions on today's code.
"""

import gzip
import pickle
from pathlib import Path

import control as ct
import numpy as np

import control_ncs as ncs

QUICK = {"effort": 0.01}
SAMPLED = {"method": "sampled", "confidence": 0.999, "effort": 1e-3, "seed": 7}
WITHIN_TWO = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-2, 2), horizon=4)


def cart(**settings):
    """Return a damped mass behind links with jitter and bursts."""
    plant = ct.ss([[0.9, 0.1], [0, 0.8]], [[0], [1]], np.eye(2), 0, 0.1, states=["p", "v"])
    links = ncs.Channel({1: 0.7, 2: 0.3}, 0.05), ncs.Channel(0, ncs.GilbertLoss(0.1, 2))
    return ncs.NetworkedSystem(plant, *links, process_noise=0.01, **settings)


def lag(pole=0.5, **link):
    """Return a first-order lag in a loop over one link, with the disturbance `d`."""
    plant = ct.ss(pole, [[1, 1, 1]], 1, 0, 0.1, inputs=["u", "d", "w"], outputs="y", name="lag")
    gain = ct.ss([], [], [], -0.3, inputs="y", outputs="c", name="gain")
    wire = ncs.Link(ncs.Channel(**link), "c", "u", name="down")
    return ncs.interconnect([plant, gain, wire], 0.1, inputs="d", noise={"w": 0.01})


def scalar(k):
    """Return an integrator over a lossy link, and its gain."""
    net = ncs.NetworkedSystem(ct.ss(1, 1, 1, 0, 1), ncs.Channel(loss=0.3), process_noise=0.5)
    return net, k


def certificates():
    """Return a true certificate of each kind."""
    K, start, box = [[0.2, 0.3]], ncs.Box([-0.1, -0.1], [0.1, 0.1]), ncs.Box([-1, -1], [1, 1])
    short = ncs.SafetySpec(start, safe=box, horizon=12)
    long = ncs.SafetySpec(start, safe=ncs.Box([-2, -2], [2, 2]), horizon=200_000)
    ball = ncs.SafetySpec(start, safe=ncs.Ellipsoid([0, 0], [[1, 0.2], [0.2, 0.8]]), horizon=12)
    corner = ncs.Box([0.5, 0.3], [2, 2])
    obstacles = ncs.SafetySpec(
        start,
        [corner, ncs.Ellipsoid([-1, 0], 0.1 * np.eye(2))],
        box,
        ncs.Box(-0.4, 0.4),
        horizon=12,
    )
    hill = {"d": ncs.Uncertain(0, 0.2, shape=[0, 0.5, 1])}
    named = ncs.SafetySpec(
        {"lag.x[0]": (-0.1, 0.1)}, exogenous=hill, safe={"y": (-1, 1)}, horizon=30
    )
    round_named = named.with_(safe={("y", "u"): ncs.Ellipsoid([0, 0], np.diag([1, 0.5]))})
    mission = named.with_(safe={"y": (-1.5, 1.5), "c": (-0.5, 0.5)}, horizon=200_000)
    lossy = lag(delay=1, loss=0.1)
    markov = ncs.MarkovLoss([[0.8, 0.1, 0.1], [0.3, 0.6, 0.1], [0.2, 0.2, 0.6]], [0, 0.3, 0.9])
    jittery = lag(delay={0: 0.5, 1: 0.3, 3: 0.2}, loss=markov)
    buffered = lag(delay={0: 0.5, 1: 0.3, 3: 0.2}, loss=0.1, playout=1)
    tight = named.with_(safe={"y": (-0.4, 0.55)})
    observer = ncs.ObserverFeedback(K, [[0.4, 0], [0, 0.4]])
    noisy = cart(measurement_noise=0.005)
    verify = ncs.barrier_verify
    return {
        "moments": verify(cart(), K, long, method="moments", **QUICK),
        "moments_inputs": verify(lossy, mission, method="moments", **QUICK),
        "moments_obstacles": verify(cart(), K, obstacles, method="moments", **QUICK),
        "steady": verify(cart(), K, long, method="pattern", **QUICK),
        "steady_inputs": verify(lossy, mission, **QUICK),
        "ellipsoid": verify(cart(), K, ball, **QUICK),
        "ellipsoid_inputs": verify(lossy, round_named, **QUICK),
        "obstacles": verify(cart(), K, obstacles, **QUICK),
        "observer": verify(noisy, observer, short, **QUICK),
        "sampled": verify(cart(), K, obstacles, **SAMPLED),
        "sampled_ellipsoid": verify(cart(), K, ball.with_(horizon=40), **SAMPLED),
        "sampled_observer": verify(noisy, observer, obstacles, **SAMPLED),
        "sampled_jitter": verify(jittery, tight, **SAMPLED),
        "sampled_playout": verify(buffered, tight, **SAMPLED | {"method": "best"}),
    }


def false_claims():
    """Return certificates that state or promise more than is true."""
    net = ncs.NetworkedSystem(ct.ss(1, 1, 1, 1, dt=1), process_noise=1)
    limits = {"safe": {"y[0]": (-0.5, 0.5)}, "inputs": ncs.Box(-1, 1)}
    last_step = ncs.SafetySpec(ncs.Box(0, 0), **limits, horizon=1)
    later = {"d": np.r_[np.zeros(3000), 5]}
    hour = ncs.SafetySpec(safe={"y": (-1, 1)}, exogenous=later, duration=200)
    return {
        "last_command": ncs.barrier_verify(net, 1, last_step, **QUICK),
        "last_command_sampled": ncs.barrier_verify(net, 1, last_step, **SAMPLED),
        "hourly_rate": ncs.barrier_verify(lag(), hour, method="pattern", **QUICK),
    }


def objects(certs):
    """Return an instance of every class that is new in this commit, or has changed."""
    loop, spec = certs["sampled_jitter"].net, certs["sampled_jitter"].spec
    observer, noisy = certs["observer"].K, certs["observer"].net
    predictor = ncs.Predictor(
        noisy.with_(uplink=ncs.Channel({1: 0.5, 2: 0.5}, playout=2)), observer
    )
    for packet in [(), (0, [1, 0.1]), (), (2, [0.5, 0.1])]:
        predictor.step(*packet)
    estimate = ncs.estimate_risk(*scalar(0.5), WITHIN_TWO, runs=200, seed=0)
    by_name = ncs.estimate_risk(loop, spec, runs=200, seed=0)
    return {f"cert_{name}": cert for name, cert in certs.items()} | {
        "moment_bound": certs["moments"].moments,
        "sampled_bound": certs["sampled"].sampled,
        "steady_bound": certs["steady"].pattern,
        "ellipsoid_bound": certs["ellipsoid"].pattern,
        "barrier": certs["ellipsoid_inputs"].barrier,
        "diagram": loop,
        "link": loop.links["down"],
        "channel": certs["sampled_playout"].net.links["down"].channel,
        "fitted": ncs.Channel.from_trace(delays=[12, 11, None, 18, 9] * 4, unit="ms", dt=0.01),
        "continuous": ncs.NetworkedSystem.from_continuous(ct.ss(-1, 1, 1, 0), 0.1),
        "spec_by_name": spec,
        "spec_shifted": certs["obstacles"].spec.shifted(state=[0.05, 0], input=0.1),
        "uncertain": spec.exogenous["d"],
        "observer": observer,
        "predictor": predictor,
        "tuned": ncs.tune(scalar, {"k": 0.5}, WITHIN_TWO, **QUICK),
        "sweep": ncs.sweep(lag(), spec, delays=[1], losses=[0.1], **QUICK),
        "response": ncs.simulate(loop, 4, runs=2, exogenous={"d": 0.2}, seed=0),
        "risk_response": ncs.risk_response(certs["ellipsoid_inputs"], runs=100, seed=0),
        "estimate": estimate,
        "estimate_by_name": by_name,
        "failure": estimate.failure,
        "failure_by_name": by_name.failure,
    }


def facts_of(made):
    """Return what a user can read from each object, apart from what a later search may change."""
    from data.make_released import facts

    found = facts(made)
    for name in ("estimate", "estimate_by_name"):
        del found[name]["failure"]
    return found


if __name__ == "__main__":
    true, false = certificates(), false_claims()
    for name, cert in true.items():
        cert.save(f"certificate_v2_{name}.json")
    for name, cert in false.items():
        cert.save(f"false_v2_{name}.json")
    made = objects(true)
    for file, content in [("objects", (made, facts_of(made))), ("false_claims", false)]:
        packed = gzip.compress(pickle.dumps(content, protocol=4), mtime=0)
        Path(f"version2_{file}.pickle.gz").write_bytes(packed)
