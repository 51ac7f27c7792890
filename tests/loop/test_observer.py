"""An ObserverFeedback means the same everywhere as an observer that is run packet by packet."""

import itertools
import json
import pickle

import control as ct
import numpy as np
import pytest
from loops import LINKS, fates, lower_limit, scalar, violated
from modes import only_if_full
from numpy.testing import assert_allclose

import control_ncs as ncs

BUFFERED = ncs.Channel({0: 0.5, 1: 0.3, 3: 0.2}, 0.1, playout=1)


def random_observer(rng, uplink, downlink, actuator="hold", feedthrough=1.0, radius=1.05):
    n, m, p = 3, 2, 2
    A, B, C, D = (rng.standard_normal(shape) for shape in [(n, n), (n, m), (p, n), (p, m)])
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    net = ncs.NetworkedSystem(
        ct.ss(A, B, C, feedthrough * D, dt=0.1), uplink, downlink,
        process_noise=0.01, measurement_noise=0.02, actuator=actuator,
    )  # fmt: skip
    K = ct.dlqr(A, B, np.eye(n), 10 * np.eye(m))[0]
    L = ct.dlqe(A, np.eye(n), C, np.eye(n), np.eye(p))[0]
    return net, ncs.ObserverFeedback(K, L)


def due(packets, k, channel):
    """Return the stamps of the packets that the receiver gets at step k."""
    if channel.playout is not None:
        packets = [None if d is None or d > channel.playout else channel.playout for d in packets]
    return [sent for sent, delay in enumerate(packets) if delay is not None and sent + delay == k]


def oracle(net, controller, x0, up, down, w, v):
    """Return the states, applied inputs, commands and measurements, from the definitions."""
    A, B, C, D, K, L = net.A, net.B, net.C, net.D, controller.K, controller.L
    lead = min(net.downlink.delays) if net.downlink.playout is None else net.downlink.playout
    zero = np.zeros(net.ninputs)
    x, u, commands, y, heard, newest = [x0], [], [], [], [-1], -1

    def command(k):
        estimate = np.zeros(net.nstates)
        for t in range(k + lead):
            assumed = commands[t - lead] if t >= lead else zero
            correction = L @ (y[t] - C @ estimate - D @ assumed) if t in heard else 0
            estimate = A @ estimate + B @ assumed + correction
        return -K @ estimate

    for k in range(len(w)):
        heard.append(max(heard[-1:] + due(up, k, net.uplink)))
        if not lead:
            commands.append(command(k))
        if (latest := max(due(down, k, net.downlink), default=-1)) > newest:
            newest = latest
            u.append(commands[latest])
        else:
            u.append(u[-1] if u and net.actuator == "hold" else zero)
        y.append(C @ x[k] + D @ u[k] + v[k])
        if lead:
            commands.append(command(k))
        x.append(A @ x[k] + B @ u[k] + w[k])
    return map(np.array, (x, u, commands, y))


@pytest.mark.parametrize("uplink", [*LINKS.values(), BUFFERED], ids=[*LINKS, "buffered"])
def test_replay_and_the_runtime_object_equal_the_oracle(uplink):
    rng, steps = np.random.default_rng(0), 25
    for downlink, actuator in itertools.product([*LINKS.values(), BUFFERED], ["hold", "zero"]):
        net, controller = random_observer(rng, uplink, downlink, actuator)
        x0, w, v = rng.normal(size=3), rng.normal(size=(steps, 3)), rng.normal(size=(steps, 2))
        up, down = fates(rng, uplink, steps), fates(rng, downlink, steps)
        x, u, commands, y = oracle(net, controller, x0, up, down, w, v)
        for got, want in zip(ncs.replay(net, controller, x0, up, down, w, v), (x, u), strict=True):
            assert_allclose(got, want, rtol=1e-9, atol=1e-9)
        runtime = ncs.Predictor(net, controller)
        for k, command in enumerate(commands):
            for stamp in rng.permutation(due(up, k, ncs.Channel())):
                runtime.receive(stamp, y[stamp])
            assert_allclose(runtime.step(), command, rtol=1e-9, atol=1e-9)
            runtime.estimate += 20  # what it shows is not what it works with


def test_with_perfect_links_it_is_the_textbook_lqg_loop():
    net, controller = random_observer(np.random.default_rng(1), None, None)
    A, B, C, D, K, L = net.A, net.B, net.C, net.D, controller.K, controller.L
    lqg = ct.ss(A - B @ K - L @ (C - D @ K), L, K, 0, dt=0.1)
    plant = ct.ss(A, np.hstack([B, np.eye(3)]), C, np.hstack([D, np.zeros((2, 3))]), dt=0.1)
    textbook = ct.feedback(plant, np.eye(5, 2) * lqg)
    ours = net.augment(controller).sys
    for z in (0.3 + 1j, -1.0, 2j):
        assert_allclose(ours(z)[:2, 2:5], textbook(z)[:, 2:], atol=1e-10)
    separated = np.concatenate([np.linalg.eigvals(M) for M in (A - B @ K, A - L @ C)])
    assert_allclose(np.poly(ours.poles()), np.poly(separated), atol=1e-10)


@pytest.mark.parametrize("delay", [0, 1, 4])
@pytest.mark.parametrize(("a", "loss"), [(2, 0.2), (2, 0.3), (-1.25, 0.6)])
def test_a_deadbeat_observer_has_the_radius_of_sinopoli(a, loss, delay):
    net = scalar(a, ncs.Channel(delay, loss), ncs.Channel(delay), measurement_noise=1)
    jump = net.augment(ncs.ObserverFeedback(a, a)).jump
    assert jump.mean_square_radius() == pytest.approx(loss * a**2, rel=1e-6)


PAIRS = [
    ("jitter", "lossy"),
    only_if_full("jitter+bursts", "delayed"),
    ("late", "jitter"),
    ("elliott", "late"),
]


@pytest.mark.parametrize(("uplink", "downlink"), PAIRS)
def test_moments_bounds_and_both_simulators_agree(uplink, downlink):
    rng, runs, start = np.random.default_rng(2), 20_000, np.array([1.0, -1, 0.5])
    net, controller = random_observer(rng, LINKS[uplink], LINKS[downlink], radius=0.9)
    response = ncs.simulate(net, controller, 12, start, runs=runs, seed=0)
    jump = net.augment(controller).jump
    exact = jump.moments(12, np.append(start, np.zeros(jump.nstates - 3)))
    ends = response.states[:, :, -1]
    assert_allclose(ends.var(axis=1), np.diag(exact.covariance[-1])[:3], rtol=0.08)
    assert (np.abs(ends.mean(axis=1) - exact.mean[-1, :3]) < 5 * ends.std(axis=1) / runs**0.5).all()

    limit = np.quantile(np.abs(response.commands).max(axis=1), 0.97, axis=0)
    spec = ncs.SafetySpec(ncs.Box(start, start), inputs=ncs.Box(-limit, limit), horizon=12)
    count = violated(response, spec).sum()
    found = ncs.estimate_risk(net, controller, spec, runs=runs, method="monte_carlo", seed=1)
    assert found.estimate == pytest.approx(count / runs, rel=0.2)
    cert = ncs.barrier_verify(net, controller, spec, effort=0.02, confidence=1 - 1e-6, seed=0)
    assert lower_limit(count, runs) <= cert.risk < 2 * count / runs


@pytest.fixture(scope="module")
def small():
    links = ncs.Channel(1, 0.1), ncs.Channel(0, 0.1)
    net = scalar(1.05, *links, process_noise=0.01, measurement_noise=0.01)
    spec = ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-1.2, 1.2), horizon=20)
    return net, ncs.ObserverFeedback(0.6, 0.7), spec


def test_a_certificate_keeps_its_observer_in_files_and_pickles(small, tmp_path):
    cert = ncs.barrier_verify(*small, effort=0.02)
    cert.save(path := tmp_path / "observer.json")
    for copy in (ncs.load_certificate(path), pickle.loads(pickle.dumps(cert))):
        assert copy.check()
        assert (copy.K, copy.risk) == (ncs.ObserverFeedback([[0.6]], [[0.7]]), cert.risk)
    assert cert.F.tolist() == [[-0.6]]
    assert "L, of the observer" in repr(cert)
    path.write_text(path.read_text().replace('"L": [[0.7]]', '"L": [[0.2]]'))
    with pytest.raises(ValueError, match="fails its check"):
        ncs.load_certificate(path).check()


def test_a_check_allows_for_a_radius_that_rounding_scatters(tmp_path):
    """The residuals of a long delay have a repeated pole at 0, which each machine moves apart."""
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-1, 1), horizon=2)
    net = scalar(1.1, ncs.Channel(40), process_noise=0.01)
    cert = ncs.barrier_verify(net, ncs.ObserverFeedback(0.9, 0.85), spec, method="pattern")
    cert.save(path := tmp_path / "delay.json")
    data = json.loads(path.read_text())
    path.write_text(json.dumps(data | {"mean_square_radius": 1.03 * cert.mean_square_radius}))
    assert ncs.load_certificate(path).check()
    path.write_text(json.dumps(data | {"mean_square_radius": 0.9}))
    with pytest.raises(ValueError, match="radius is stated as"):
        ncs.load_certificate(path).check()


def test_runs_and_failures_keep_their_observer(small):
    net, controller, spec = small
    response = pickle.loads(pickle.dumps(ncs.simulate(net, controller, 5, seed=0)))
    assert response.K.L.tolist() == [[0.7]]
    failure = ncs.estimate_risk(*small, runs=2000, seed=0).failure
    x, _ = pickle.loads(pickle.dumps(failure)).replay()
    assert not spec.safe.contains(x).all()


def test_an_hour_and_the_margins_take_an_observer(small):
    net, controller, spec = small
    wide = spec.with_(safe=ncs.Box(-6, 6), horizon=10**6)
    assert ncs.barrier_verify(net, controller, wide, method="moments", effort=0.1).risk < 1e-3
    deadbeat = scalar(2, measurement_noise=1), ncs.ObserverFeedback(2, 2)
    assert ncs.loss_margin(*deadbeat, "uplink", resolution=0.1) == pytest.approx(0.25)
    with pytest.warns(UserWarning, match="at least 3 steps"):
        ncs.delay_margin(*deadbeat, max_delay=3)


@pytest.mark.parametrize(
    ("message", "mistake"),
    [
        ("L contains NaN", lambda net: ncs.ObserverFeedback(1, np.nan)),
        ("K must be a matrix", lambda net: ncs.ObserverFeedback([], 1)),
        (r"K.L must have shape \(1, 1\)", lambda net: net.augment(ncs.ObserverFeedback(1, [1, 2]))),
        ("ObserverFeedback", lambda net: net.augment(1)),
        ("leave initial_state out", lambda net: ncs.Predictor(net, ncs.ObserverFeedback(1, 1), 2)),
        ("initial_state is missing", lambda net: ncs.Predictor(scalar(1), 1)),
    ],
)
def test_mistakes_are_named(small, message, mistake):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake(small[0])
