"""A kind of bound that is only entered in KINDS works everywhere."""

import pickle
from typing import NamedTuple

import control as ct
import numpy as np
import pytest

import control_ncs as ncs
from control_ncs._bounds import KINDS
from control_ncs._bounds._kind import Kind, require_at_least
from control_ncs._problem._state_moments import StateMoments


class Chebyshev(NamedTuple):
    risk: float
    doubt: float = 0.0
    note: str = ""


def chebyshev_risk(question):
    """Sum Chebyshev's inequality over steps and faces, for a loop that starts at 0."""
    problem = question.problem
    covariance = StateMoments(problem, problem.horizon).covariance
    terms = [(one.h @ covariance @ one.h).sum() / one.b**2 for one in problem.limits]
    return float(np.fmin(sum(terms), 1))


@pytest.fixture(params=[True, False], ids=["proof", "with a confidence"])
def options(request, monkeypatch):
    kind = Kind(
        check_size=lambda question: None,
        find=lambda question, options: Chebyshev(chebyshev_risk(question), options.doubt or 0.0),
        recheck=lambda question, bound: require_at_least(
            "sum", bound.risk, chebyshev_risk(question)
        ),
        encode=Chebyshev._asdict,
        decode=lambda data, horizon: Chebyshev(**data),
        describe=lambda bound, wording: [("Chebyshev's bound", f"{bound.risk:.3g}")],
        is_proof=request.param,
        doubt_of=lambda bound: bound.doubt,
        with_doubt=lambda bound, doubt: bound._replace(doubt=doubt),
    )
    monkeypatch.setitem(KINDS, "chebyshev", kind)
    return {"method": "chebyshev", "n_jobs": 1} | ({} if request.param else {"confidence": 0.99})


NET = ncs.NetworkedSystem(
    ct.ss(0.9, 1, 1, 0, dt=1), downlink=ncs.Channel(loss=0.1), process_noise=0.01, actuator="zero"
)
SPEC = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-3, 3), horizon=10)


def test_it_is_found_shown_saved_and_checked(options, tmp_path):
    cert = ncs.barrier_verify(NET, 0.5, SPEC, **options)
    assert 0.02 < cert.risk < 0.04 and "Chebyshev's bound" in str(cert)
    assert cert.confidence == pytest.approx(options.get("confidence", 1))
    cert.save(path := tmp_path / "cert.json")
    for copy in (ncs.load_certificate(path), pickle.loads(pickle.dumps(cert))):
        assert copy.check() and str(copy) == str(cert)
    path.write_text(path.read_text().replace(repr(cert.risk), "0.001"))
    with pytest.raises(ValueError, match="its sum is stated as"):
        ncs.load_certificate(path).check()


def test_margins_sweeps_and_tuning_use_it(options):
    margin = ncs.loss_margin(NET, 0.5, spec=SPEC, risk=0.04, resolution=0.05, **options)
    assert 0.1 < margin < 0.9
    swept = ncs.sweep(NET, 0.5, SPEC, [0], [0.1, 0.3], **options)
    assert all("Chebyshev" in str(cert) for cert in swept.certificates.flat)
    tuned = ncs.tune(lambda gain: (NET, gain), {"gain": 0.2}, SPEC, effort=0.05, seed=0, **options)
    assert tuned.certificate.risk < tuned.start_certificate.risk
    assert "Chebyshev" in str(tuned.certificate) and tuned.certificate.check()
    assert tuned.certificate.confidence >= options.get("confidence", 1)
    assert (tuned.certificate.confidence < 1) == ("confidence" in options)
