"""The confidence that `tune` prints is true, although it chooses by sampled bounds."""

import pytest
from loops import scalar
from scipy.stats import norm

import control_ncs as ncs
from control_ncs._design.tuning import _measures

ONE_STEP = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-2, 2), horizon=1)


def noisy(deviation):
    return scalar(0, process_noise=deviation**2), 0


def tuned(seed, confidence, effort=2e-6, low=0.995):
    """All values have nearly the same risk, so luck decides which certificate is the best."""
    options = {"method": "sampled", "effort": effort, "confidence": confidence, "seed": seed}
    options["n_jobs"] = 1
    return ncs.tune(noisy, {"deviation": 1}, ONE_STEP, bounds={"deviation": (low, 1)}, **options)


def test_coverage_at_a_low_confidence(seeds, full):
    """With no division of 1 - confidence, 6 calls in 10 would state something false."""
    misses, kept = [], []
    for seed in seeds(40 if full else 12):
        found = tuned(seed, 0.6)
        exact = 2 * norm.sf(2 / found.parameters["deviation"])
        misses.append(found.risk < exact or found.start_risk < 2 * norm.sf(2))
        kept.append(found.parameters == found.start)
        assert found.risk <= found.start_risk and found.confidence == pytest.approx(0.6)
    assert 0 < sum(misses) <= 0.4 * len(misses) and 0 < sum(kept) < len(kept)


def test_claims_have_fresh_numbers_and_share_the_doubt(monkeypatch, draws_of):
    seen = draws_of("sampled")
    counts = []
    tally = _measures._tally
    monkeypatch.setattr(
        _measures, "_tally", lambda *given: counts.append(given[2]) or tally(*given)
    )
    found = tuned(0, 0.99, effort=1e-3, low=0.7)
    after, before = seen
    assert len({before.seed, after.seed} - {one.seed for one in counts}) == 2 and counts
    assert before.doubt + after.doubt <= 0.01 * (1 + 1e-12)
    assert found.certificate.sampled.seed == after.seed


def test_the_chosen_certificate_states_the_confidence_of_the_choice(tmp_path):
    found = tuned(0, 0.99)
    assert "with confidence 0.99\n" in str(found.certificate)
    found.certificate.save(tmp_path / "tuned.json")
    saved = ncs.load_certificate(tmp_path / "tuned.json")
    assert saved.check() and saved.confidence == pytest.approx(0.99) and saved.risk == found.risk


def test_the_default_seed_is_fresh():
    assert tuned(None, 0.9).certificate.sampled.seed != tuned(None, 0.9).certificate.sampled.seed
