"""Writes released_* and false_v1_* with the code of commit 070f5bc.

Run it in this folder, with that commit on PYTHONPATH. The tests use its functions on today's code.
"""

import gzip
import pickle
import tempfile
import warnings
from copy import deepcopy
from fractions import Fraction
from pathlib import Path

import control as ct
import numpy as np

import control_ncs as ncs
from control_ncs import published

K = [[0.1, 0.3]]


def reloaded(cert):
    with tempfile.TemporaryDirectory() as folder:
        cert.save(Path(folder) / "cert.json")
        return ncs.load_certificate(Path(folder) / "cert.json")


def objects():
    """Return an instance of every class that the release has, and its public functions."""
    fitted = ncs.Channel.from_trace(delays=[12, 11, None, 18, 9] * 4, unit="ms", dt=0.1)
    bursts = ncs.GilbertLoss(0.1, 3)
    plant = ct.ss([[0.8, 0.1], [0, 0.7]], [[0], [1]], np.eye(2), 0, dt=0.1, states=["p", "v"])
    net = ncs.NetworkedSystem(plant, fitted, ncs.Channel(loss=bursts), process_noise=0.01)
    continuous = ncs.NetworkedSystem.from_continuous(
        ct.ss(-1, 1, 1, 0), 0.1, ncs.Channel(1, 0.1), noise_intensity=0.1, actuator="zero"
    )
    starts = {
        "box": ncs.Box([-0.1, -0.1], [0.1, 0.1]),
        "polytope": ncs.Polytope([[-1, 0], [0, -1], [1, 1]], [0.1, 0.1, 0.1]),
        "ellipsoid": ncs.Ellipsoid([0, 0.1], [[0.02, 0.01], [0.01, 0.02]]),
    }
    limits = ncs.Box([1, 1], [2, 2]), ncs.Box([-2, -np.inf], [2, 2]), ncs.Box(-1, 1)
    specs = {f"spec_{name}": ncs.SafetySpec(x, *limits, horizon=6) for name, x in starts.items()}
    specs["spec_shifted"] = specs["spec_polytope"].shifted(state=[0.05, 0], input=0.1)
    spec = specs["spec_box"]

    dynamic = ct.ss(0.2, [[0.1, 0.1]], 0.3, [[0.05, 0.1]], dt=0.1)
    static = ct.ss([], [], [], K)
    noisy = net.with_(measurement_noise=0.01)
    cert = ncs.barrier_verify(net, K, specs["spec_polytope"], effort=0.01)
    output = ncs.barrier_verify(noisy, dynamic, specs["spec_ellipsoid"], effort=0.01)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sweep = ncs.sweep(net, K, spec, delays=[0, 200], losses=[0.1], effort=0.01)

    modes = [0.5, 1.1], [[0.9, 0.1], [0.5, 0.5]], 1
    used = ncs.JumpSystem(*modes)
    predictor = ncs.Predictor(net.with_(downlink=ncs.Channel(2)), K, [1, 0])
    for packet in [(), (0, [1, 0.1]), ()]:
        predictor.step(*packet)

    paper = ncs.NetworkedSystem(
        ct.ss(0.3, 1, 1, 0, dt=1), ncs.Channel(1, 0.05), ncs.Channel(loss=0.01), process_noise=0.01
    )
    solution = published.solve_assumption(paper, 0.1)
    solution.model.jump.mean_square_radius()
    avoid = ncs.SafetySpec(ncs.Box(-0.2, 0.2), ncs.Box(5, 6), horizon=20)
    public = [getattr(module, name) for module in (ncs, published) for name in module.__all__]
    return {
        **starts,
        **specs,
        "net": net,
        "continuous": continuous,
        "channel": ncs.Channel({0: 0.7, 2: 0.3}, ncs.MarkovLoss(modes[1], [0.05, 0.6])),
        "markov": ncs.MarkovLoss(modes[1], [0.05, 0.6]),
        "gilbert": bursts,
        "fitted": fitted,
        "fit": fitted.fit,
        "jump": ncs.JumpSystem(*modes),
        "used_jump": used,
        "moments": used.moments(3, 1),
        "predictor": predictor,
        "cert": cert,
        "cert_output": output,
        "cert_static": ncs.barrier_verify(noisy, static, spec, method="pattern", effort=0.01),
        "cert_loaded": reloaded(cert),
        "barrier": cert.barrier,
        "pattern": cert.pattern,
        "sweep": sweep,
        "response": ncs.simulate(net, K, 4, runs=2, seed=0, saturation=limits[2]),
        "response_output": ncs.simulate(noisy, dynamic, 4, seed=0),
        "estimate": ncs.estimate_risk(net, K, spec, runs=100, seed=0),
        "risk_response": ncs.risk_response(cert, runs=100, seed=0),
        "model": solution.model,
        "solution": solution,
        "claim": published.algorithm2(solution, avoid, ncs.Box(-0.5, 0.5)),
        "no_solution": published.NoSolutionError("none", proven=True),
        "functions": [item for item in public if not isinstance(item, type)],
    }


def facts(item):
    """Return what a user can read from an object, as nested dicts of plain values."""
    if isinstance(item, np.ndarray | np.generic):
        return facts(item.tolist())
    if isinstance(item, list | tuple):
        return dict(enumerate(map(facts, item)))
    if isinstance(item, dict):
        return {key: facts(value) for key, value in item.items()}
    if item is None or isinstance(item, int | float | str):
        return item
    if isinstance(item, ct.StateSpace):
        names = ["A", "B", "C", "D", "dt", "state_labels", "uplink", "downlink", "actuator"]
        names += ["process_noise", "measurement_noise"]
    else:
        names = [
            name for name in dir(item) if name[0] != "_" and name not in ("closed_loop", "sys")
        ]
    values = {name: getattr(item, name) for name in names if hasattr(item, name)}
    values = {k: v for k, v in values.items() if isinstance(v, ct.LTI) or not callable(v)}
    if isinstance(item, ncs.Predictor):
        running = deepcopy(item)
        values["next"] = [running.step(2, [0.5, 0.2]), running.step()]
    if isinstance(item, ncs.JumpSystem):
        values["radius"] = item.mean_square_radius()
    return facts(values) | {"type": getattr(item, "__name__", type(item).__name__)}


def false_claims():
    """Return certificates whose risk, or one of whose terms, is below the truth."""

    def certify(A, B, W, gain, spec):
        net = ncs.NetworkedSystem(ct.ss(A, B, np.eye(2), 0, dt=1), process_noise=W)
        return ncs.barrier_verify(net, gain, spec, effort=0.01)

    def from_rest(rows, bounds, horizon):
        rest = ncs.Box([0, 0], [0, 0])
        return ncs.SafetySpec(rest, safe=ncs.Polytope(rows, bounds), horizon=horizon)

    house = ncs.Polytope([[-1, 0], [1, 0], [0, -1], [-1, 1], [1, 1]], [-0.3, 2.3, 1, 0.7, 3.3])
    roof = ncs.SafetySpec(house, safe=ncs.Box([-np.inf] * 2, [np.inf, 2.05]), horizon=1)
    roof = roof.shifted(state=[0.1 * 3, 0])

    # Each first limit below lies five deviations out at the last step: a risk of at least 2.87e-7.
    exact = np.vectorize(Fraction, otypes=[object])
    M = np.array([[1, 1], [1, 1 + 1 / 3e7]])
    inverse = np.linalg.inv(M)
    A, B, gain = M @ [[1.1, 1], [0.3, 0.9]] @ inverse, M[:, 1:], [[0.4, 0.4 / 3]] @ inverse
    closed = exact(A) - exact(B) @ exact(gain)
    variance = float(sum(np.linalg.matrix_power(closed, k)[0, 0] ** 2 for k in range(6)))
    skewed = from_rest([[1, 0]], [5 * variance**0.5], 6)

    W = np.array([[5, 5 - 5e-15], [5 - 5e-15, 5]])
    gap = 5 * (2 * (W[0, 0] - W[0, 1])) ** 0.5
    twins = 0.5 * np.eye(2), [[1], [0]], W, [[0, 0]]
    narrow = from_rest([[1, -1], [1, 0], [-1, 0]], [gap * 1.25**0.5, 0.1, 0.1], 2)
    return {
        "lost_vertex": certify(np.diag([0.5, 0.95]), [[1], [0]], 0.01, [[0.1, 0]], roof),
        "rounded_loop": certify(A, B, np.diag([1, 0]), gain, skewed),
        "rounded_noise": certify(*twins, from_rest([[1, -1]], [gap], 1)),
        "unguarded_term": certify(*twins, narrow),
    }


if __name__ == "__main__":
    made, false = objects(), false_claims()
    packed = gzip.compress(pickle.dumps((made, facts(made)), protocol=4), mtime=0)
    Path("released_objects.pickle.gz").write_bytes(packed)
    Path("released_false_claims.pickle").write_bytes(pickle.dumps(false, protocol=4))
    for name, cert in false.items():
        cert.save(f"false_v1_{name}.json")
