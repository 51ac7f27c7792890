"""A start that a Gaussian forecast finds harmless can still decide the pattern bound."""

import json

import control as ct
import numpy as np
import pytest
from judging import Tally
from modes import only_if_full
from random_networks import random_case

import control_ncs as ncs
from control_ncs._bounds.pattern._search import _horizon
from control_ncs._bounds.pattern._search._covers import GuidedCovers


@pytest.mark.parametrize("horizon", [40, only_if_full(3000)])
def test_even_shares_rescue_the_bound_and_are_rechecked(horizon, monkeypatch, tmp_path):
    """One state is calm but near its limit. The other is far from its own, until a burst."""
    plant = ct.ss(np.diag([0.5, 1.05]), [[0], [1]], np.eye(2), 0, dt=1)
    bursts = ncs.Channel(loss=ncs.GilbertLoss(0.1, 2))
    net = ncs.NetworkedSystem(plant, downlink=bursts, process_noise=1e-4, actuator="hold")
    starts = ncs.Box([-0.2, -0.2], [0.2, 0.2])
    spec = ncs.SafetySpec(starts, safe=ncs.Box([-0.21, -0.7], [0.21, 0.7]), horizon=horizon)
    loop = net, [0, 0.15], spec
    cert = ncs.barrier_verify(*loop, method="pattern", effort=0.01)
    monkeypatch.setattr(GuidedCovers, "may_mislead", lambda self, risk: False)
    uneven = ncs.barrier_verify(*loop, method="pattern", effort=0.01)
    assert 0 < cert.risk < uneven.risk / 5
    cert.save(path := tmp_path / "even.json")
    assert ncs.load_certificate(path).check()
    data = json.loads(path.read_text())
    assert data["pattern"]["interest"] is None
    data["pattern"]["interest"] = [1, 0]
    path.write_text(json.dumps(data))
    with pytest.raises(ValueError, match="fails its check"):
        ncs.load_certificate(path).check()


def test_no_bound_with_even_shares_is_below_the_judge(monkeypatch, seeds, full):
    grown, tally = _horizon._grown, Tally()
    # With so small an effort, most leaves rest on the envelope.
    monkeypatch.setattr(_horizon, "_grown", lambda *given, even: grown(*given, even=True))
    for seed in seeds(5 if full else 3):
        case = random_case("ordinary", seed)
        certificate = ncs.barrier_verify(*case.build(), effort=1e-4)
        safe = {"safe": {case.states: case.safe}, "inputs": {case.commands: case.inputs}}
        tally.add(seed, certificate, case.verdict(), safe)
    tally.check(tight_share=0.2)
