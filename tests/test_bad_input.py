"""Every mistake gets an error that names the argument and the cause."""

import control as ct
import numpy as np
import pytest
from loops import scalar

import control_ncs as ncs
from control_ncs import Box, Channel, NetworkedSystem, SafetySpec

PLANT = ct.ss(0.5 * np.eye(2), [[1], [0]], np.eye(2), 0, dt=0.1)
NET, K, START, SAFE = NetworkedSystem(PLANT), [[0.1, 0]], Box([0, 0], [1, 1]), Box([-5, -5], [5, 5])
SPEC = SafetySpec(START, safe=SAFE, horizon=5)
MARKOV = Channel(loss=ncs.MarkovLoss([[0.9, 0.1], [0.5, 0.5]], [0, 0.5]))
WIDE = Channel(dict.fromkeys(range(10), 0.1), ncs.GilbertLoss(0.1, 3))

MISTAKES = [
    ("plant must be discrete.*from_continuous", lambda: NetworkedSystem(ct.ss(1, 1, 1, 0))),
    ("dt=None", lambda: NetworkedSystem(ct.ss(1, 1, 1, 0, dt=None))),
    ("plant.dt contains NaN", lambda: NetworkedSystem(ct.ss(1, 1, 1, 0, dt=np.nan))),
    ("plant.A contains NaN", lambda: NetworkedSystem(ct.ss(np.nan, 1, 1, 0, dt=1))),
    ("plant must be a control.StateSpace", lambda: NetworkedSystem(np.eye(2))),
    ("plant is already discrete", lambda: NetworkedSystem.from_continuous(PLANT, 0.1)),
    ("uplink must be a Channel", lambda: NetworkedSystem(PLANT, uplink=0.1)),
    ("process_noise must have shape", lambda: NET.with_(process_noise=np.eye(3))),
    ("process_noise is not symmetric", lambda: NET.with_(process_noise=[[1, 0.5], [0, 1]])),
    ("process_noise is not positive", lambda: NET.with_(process_noise=[[1e-9, 2], [2, 1e9]])),
    ("process_noise is not positive", lambda: NET.with_(process_noise=-1)),
    ("actuator must be one of", lambda: NET.with_(actuator="keep")),
    ("noise_covariance", lambda: NetworkedSystem(PLANT, noise_covariance=1)),
    ("loss must be a probability.*percentage: use 0.07", lambda: Channel(loss=7)),
    ("loss must be a probability", lambda: Channel(loss=-0.1)),
    ("loss contains NaN", lambda: Channel(loss=np.nan)),
    ("delay cannot be negative", lambda: Channel(delay=-1)),
    ("delay must be a whole number.*from_seconds", lambda: Channel(delay=0.15)),
    ("delay is 1,000,000, above the limit", lambda: Channel(delay=10**6)),
    ("probabilities in delay must sum to 1", lambda: Channel(delay={1: 0.5, 2: 0.4})),
    ("delay of 300 s.*check that both are in seconds", lambda: Channel.from_seconds(300, 0.01)),
    ("mean_burst.*at least 1", lambda: ncs.GilbertLoss(0.1, 0.5)),
    ("rate=0.9 is impossible", lambda: ncs.GilbertLoss(0.9, 2)),
    ("several stationary", lambda: ncs.MarkovLoss(np.eye(2), [0, 1])),
    (
        "each row of transition must sum to 1",
        lambda: ncs.JumpSystem([1, 2], [[0.9, 0.5], [0.1, 0.5]]),
    ),
    ("outside 1e-60 to 1e60", lambda: Box(-1e-163, 1e-163)),
    ("outside 1e-60 to 1e60", lambda: ncs.Polytope([[1e160]], [1])),
    ("sample faster", lambda: NetworkedSystem.from_continuous(ct.ss(1000, 1, 1, 0), 10)),
    ("Box is empty", lambda: Box([0, 1], [1, 0])),
    ("upper must have 2 entries", lambda: Box([0, 1], [1])),
    ("Polytope is empty", lambda: ncs.Polytope([[1], [-1]], [1e-9, -2e-9])),
    ("shape must be positive definite", lambda: ncs.Ellipsoid([0, 0], np.diag([1, 0]))),
    ("initial must be bounded", lambda: SPEC.with_(initial=Box([0, 0], [1, np.inf]))),
    ("initial must be bounded", lambda: SPEC.with_(initial=ncs.Polytope([[1, 0]], [1]))),
    (r"initial touches or overlaps unsafe\[0\]", lambda: SPEC.with_(unsafe=Box([1, 1], [2, 2]))),
    ("initial touches.*safe", lambda: SPEC.with_(safe=Box([0, -1], [2, 2]))),
    ("initial touches.*safe", lambda: SPEC.with_(safe=ncs.Ellipsoid([0, 0], 1.9))),
    ("safe has 1 coordinates", lambda: SPEC.with_(safe=Box(-5, 5))),
    ("safe must be a Box", lambda: SPEC.with_(safe=[-5, 5])),
    ("nothing is forbidden", lambda: SafetySpec(START, horizon=5)),
    ("horizon must be at least 1", lambda: SPEC.with_(horizon=0)),
    (r"K must have shape \(1, 2\)", lambda: NET.augment([[1], [2]])),
    ("K contains NaN", lambda: ncs.barrier_verify(NET, [[np.nan, 0]], SPEC)),
    ("K is a SafetySpec.*give one first", lambda: ncs.barrier_verify(NET, SPEC)),
    (r"tuple of 3.*dlqr\(...\)\[0\]", lambda: NET.augment(ct.dlqr(NET, np.eye(2), 1))),
    ("tuple of 2.*ObserverFeedback", lambda: NET.augment((np.ones((1, 2)), np.eye(2)))),
    (
        "whole certificate.*cert.K",
        lambda: ncs.Predictor(NET, ncs.barrier_verify(NET, K, SPEC, method="barrier")),
    ),
    ("steps must be a single number; got SafetySpec", lambda: ncs.simulate(NET, K, SPEC)),
    ("output feedback", lambda: NET.with_(measurement_noise=1).augment(K)),
    ("K has the timebase", lambda: scalar(1).augment(ct.tf(1, [1, 0], 0.5))),
    ("K must be discrete", lambda: scalar(1).augment(ct.tf(1, [1, 1]))),
    ("K is improper", lambda: scalar(1).augment(ct.tf([1, 0], 1, 1))),
    ("K must have 2 inputs", lambda: NET.augment(ct.tf(1, 1))),
    ("algebraic loop", lambda: NetworkedSystem(ct.ss(1, 1, 1, 1, dt=1)).augment(ct.tf(1, 1))),
    ("net must be a NetworkedSystem", lambda: ncs.barrier_verify(PLANT, K, SPEC)),
    ("spec has sets of 2 coordinates", lambda: ncs.barrier_verify(scalar(1), 1, SPEC)),
    ("spec.inputs has 2", lambda: ncs.barrier_verify(NET, K, SPEC.with_(inputs=SAFE))),
    (
        "physical zero",
        lambda: ncs.barrier_verify(NET.with_(actuator="zero"), K, SPEC.shifted(input=1)),
    ),
    ("method must be one of", lambda: ncs.barrier_verify(NET, K, SPEC, method="sos")),
    ("effort must be above 0", lambda: ncs.barrier_verify(NET, K, SPEC, effort=0)),
    ("above the limit", lambda: ncs.barrier_verify(NET.with_(uplink=Channel(200, 0.1)), K, SPEC)),
    ("limit of 512 modes", lambda: NET.with_(uplink=WIDE).augment(K)),
    ("runs=.*above the limit", lambda: ncs.simulate(NET, K, 10**6, runs=10**6)),
    ("initial_state must have 2", lambda: ncs.simulate(NET, K, 5, [1, 2, 3])),
    ("saturation must be a positive", lambda: ncs.simulate(NET, K, 5, saturation=-1)),
    (r"uplink\[1\] is a delay of 3", lambda: ncs.replay(NET, K, [0, 0], [0, 3], [0, 0])),
    (r"downlink\[0\] must be a delay", lambda: ncs.replay(NET, K, [0, 0], [0], [True])),
    ("downlink needs one fate", lambda: ncs.replay(NET, K, [0, 0], [0, 0], [0])),
    ("confidence.*percentage", lambda: ncs.estimate_risk(NET, K, SPEC, confidence=95)),
    ("n_jobs cannot be 0", lambda: ncs.estimate_risk(NET, K, SPEC, n_jobs=0)),
    ("link must be one of", lambda: ncs.loss_margin(NET, K, "up")),
    ("MarkovLoss", lambda: ncs.loss_margin(NET.with_(downlink=MARKOV), K)),
    ("loses every packet", lambda: ncs.delay_margin(NET.with_(uplink=Channel(loss=1)), K)),
    ("both spec and risk", lambda: ncs.loss_margin(NET, K, spec=SPEC)),
    ("losses.*percentage", lambda: ncs.sweep(NET, K, SPEC, [0], [0, 5])),
]


@pytest.mark.parametrize(("message", "mistake"), MISTAKES, ids=[text for text, _ in MISTAKES])
def test_the_error_says_what_is_wrong(message, mistake):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake()


@pytest.mark.parametrize("noise", [0, None, [[1, 1], [1, 1]], np.float32(0.5), np.diag([0, 1])])
def test_lists_integers_and_singular_noise_are_ordinary(noise):
    uplink, downlink = Channel(np.int64(2), np.float32(0.25)), Channel(1.0, 0)
    net = NetworkedSystem(PLANT, uplink, downlink, process_noise=noise)
    spec = SPEC.with_(horizon=np.int32(5))
    cert = ncs.barrier_verify(net, [0.1, 0], spec, effort=0.01)
    assert (
        ncs.estimate_risk(net, K, spec, runs=2000, seed=np.int8(1)).interval[0] <= cert.risk < 0.05
    )
    assert cert.barrier.risk < 1
