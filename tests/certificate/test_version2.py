"""Pickles of commit d3e91f3 open whole, and their true certificates pass their check."""

import gzip
import pickle
from pathlib import Path

import pytest
from data.make_version2_kinds import facts_of
from test_pickles import assert_holds

import control_ncs as ncs

DATA = Path(__file__).parents[1] / "data"


def unpickled(name):
    return pickle.loads(gzip.decompress((DATA / f"version2_{name}.pickle.gz").read_bytes()))


def test_objects_read_as_they_did_and_survive_another_pickle():
    objects, expected = unpickled("objects")
    assert_holds(facts_of(objects), expected)
    assert_holds(facts_of(pickle.loads(pickle.dumps(objects))), expected)
    assert all(map(str, objects.values()))


def test_the_certificates_inside_other_results_pass_their_check():
    objects, _ = unpickled("objects")
    assert objects["tuned"].certificate.check() and objects["tuned"].start_certificate.check()
    assert objects["sweep"].certificates.flat[0].check()


@pytest.mark.parametrize("kind", ["moments", "sampled", "steady", "ellipsoid", "observer"])
def test_a_pickled_certificate_is_saved_as_version_2_and_passes(kind, tmp_path):
    unpickled("objects")[0][f"cert_{kind}"].save(tmp_path / "cert.json")
    assert '"version": 2,' in (tmp_path / "cert.json").read_text()
    assert ncs.load_certificate(tmp_path / "cert.json").check()


@pytest.mark.parametrize("name", ["estimate", "estimate_by_name"])
def test_an_estimate_still_finds_its_failure(name):
    assert unpickled("objects")[0][name].failure.step >= 1


FALSE_CLAIMS = {
    "hourly_rate": "risk_per_hour is not proven, since an input changes after the horizon",
    "last_command": "did not limit the last command",
    "last_command_sampled": "did not limit the last command",
}


@pytest.mark.parametrize("name", FALSE_CLAIMS)
def test_a_false_claim_opens_and_fails_its_check_with_the_reason(name):
    filed = ncs.load_certificate(DATA / f"false_v2_{name}.json")
    for cert in (filed, unpickled("false_claims")[name]):
        assert "not checked" in str(cert) and "per hour" not in str(cert)
        with pytest.raises(ValueError, match=f"fails its check.*{FALSE_CLAIMS[name]}"):
            cert.check()
