import json
import pickle
from pathlib import Path

import cases
import control as ct
import numpy as np
import picos
import pytest
from loops import LINKS, scalar

import control_ncs as ncs
from control_ncs._bounds._record import packed

FIXTURES = sorted((Path(__file__).parents[1] / "data").glob("certificate_v*.json"))


@pytest.fixture(scope="module")
def cert():
    return ncs.barrier_verify(*cases.rlc(full=True), effort=0.02)


@pytest.fixture
def saved(cert, tmp_path, monkeypatch):
    monkeypatch.delattr(picos.Problem, "solve")
    cert.save(tmp_path / "rlc.json")
    return tmp_path / "rlc.json"


def test_a_saved_certificate_is_rechecked_without_a_solver(cert, saved):
    loaded = ncs.load_certificate(saved)
    assert "not checked" in str(loaded)
    assert loaded.check()
    assert str(loaded) == str(cert)
    assert (loaded.risk, loaded.spec, repr(loaded.net)) == (cert.risk, cert.spec, repr(cert.net))
    assert (loaded.barrier.P == cert.barrier.P).all()


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.stem)
def test_files_of_every_released_format_still_open(path):
    """test_checker.py checks them."""
    loaded = ncs.load_certificate(path)
    assert loaded.risk == json.loads(path.read_text())["risk"] < 1
    assert "not checked" in str(loaded)


def test_there_is_a_version_1_fixture():
    assert 1 in [json.loads(path.read_text())["version"] for path in FIXTURES]


@pytest.mark.parametrize(
    ("K", "link", "method"),
    [
        (0.3, "jitter+bursts", "pattern"),
        (0.3, "elliott", "best"),
        (ct.tf(0.3, 1), "perfect", "barrier"),
        (ct.tf([0.3, -0.1], [1, -0.2], 1), "elliott", "best"),
    ],
)
def test_every_kind_of_loop_survives_a_file_and_a_pickle(K, link, method, tmp_path):
    spec = ncs.SafetySpec(
        ncs.Polytope([[1], [-1]], [5.2, -4.9]),
        ncs.Ellipsoid(8, 1),
        ncs.Box(2, np.inf),
        ncs.Box(-1, 3),
        horizon=9,
    ).shifted(state=5, input=1)
    cert = ncs.barrier_verify(
        scalar(0.8, LINKS[link], process_noise=0.05), K, spec, method=method, effort=0.01
    )
    cert.save(tmp_path / "a.json")
    loaded = pickle.loads(pickle.dumps(ncs.load_certificate(str(tmp_path / "a.json"))))
    assert loaded.check()
    assert (loaded.spec, loaded.net.uplink) == (spec, LINKS[link])
    loaded.save(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()
    json.loads((tmp_path / "a.json").read_text(), parse_constant=pytest.fail)


def scale_entries(path, keys, factor):
    data = json.loads(path.read_text())
    for *parents, last in keys:
        node = data
        for key in parents:
            node = node[key]
        node[last] *= factor
    path.write_text(json.dumps(data))


CLAIMS = [
    [("risk",)],
    [("risk",), ("pattern", "risk")],
    [("barrier", "risk")],
    [("barrier", "c")],
    [("pattern", "by_step", 50)],
    [("pattern", "by_limit", "safe: |current| <= 6")],
]


@pytest.mark.parametrize(
    ("keys", "factor"),
    [
        *((keys, 0.999) for keys in CLAIMS),
        ([("barrier", "beta")], 1.001),
        *(([("controller", "K", 0, 0)], factor) for factor in (0.999, 1.001)),
        *(([("barrier", "P", 0, 0)], factor) for factor in (0.999, 1.001)),
        ([("network", "downlink", "loss")], 1.001),
        ([("spec", "safe", "upper", 1)], 0.999),
    ],
)
def test_a_claim_that_its_data_do_not_prove_fails_the_check(saved, keys, factor):
    scale_entries(saved, keys, factor)
    with pytest.raises(ValueError, match="fails its check"):
        ncs.load_certificate(saved).check()


@pytest.mark.parametrize("keys", CLAIMS)
def test_a_claim_that_is_weaker_than_its_data_prove_passes(saved, keys):
    scale_entries(saved, keys, 1.2)
    assert ncs.load_certificate(saved).check()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: "", "truncated"),
        (lambda text: "[1, 2]", "not a certificate"),
        (lambda text: text.replace('"version": 3', '"version": 4'), "newer.*upgrade"),
        (lambda text: text.replace('"barrier"', '"tube"'), "entry 'tube'.*upgrade"),
        (lambda text: text.replace('"peaks"', '"tops"'), "entry 'pattern.tops'.*upgrade"),
        (lambda text: text.replace('"horizon"', '"gaps": 1, "horizon"'), "entry 'spec.gaps'"),
        (lambda text: text.replace('"delay"', '"plan": 2, "delay"'), "network.uplink.plan"),
        (lambda text: text.replace('"risk": ', f'"risk": 1{"0" * 400}, "x": ', 1), "damaged"),
        (lambda text: "[" * 100_000, "not JSON"),
        (lambda text: text.replace('"controller"', '"other"'), "'controller' is missing"),
        (lambda text: text.replace('"actions": "e', '"actions": "A'), "damaged"),
    ],
)
def test_a_damaged_file_gets_a_clear_error(saved, damage, message):
    saved.write_text(damage(saved.read_text()))
    with pytest.raises(ValueError, match=message):
        ncs.load_certificate(saved)


@pytest.mark.parametrize("item", ["[],", "{},", "0,", '"a":0,', '"\u20ac",'])
def test_json_that_would_fill_the_memory_is_not_parsed(item, tmp_path, monkeypatch):
    monkeypatch.setattr("control_ncs._certificate._storage.MAX_PARSED_BYTES", 10**6)
    monkeypatch.delattr("json.loads")
    (tmp_path / "large.json").write_text(f"[{item * 30_000}0]", encoding="utf-8")
    with pytest.raises(ValueError, match="larger than any certificate"):
        ncs.load_certificate(tmp_path / "large.json")


def test_trees_that_expand_too_far_together_are_refused(saved):
    data = json.loads(saved.read_text())
    data["pattern"]["ellipsoids"] = [{"actions": packed(np.zeros(10**7, np.uint8))}] * 1000
    saved.write_text(json.dumps(data))
    with pytest.raises(ValueError, match="trees expand beyond"):
        ncs.load_certificate(saved)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_PARSED_BYTES"])
def test_a_file_that_could_not_be_read_is_not_written(cert, saved, limit, monkeypatch):
    saved.write_text("old")
    monkeypatch.setattr(f"control_ncs._certificate._storage.{limit}", 1000)
    with pytest.raises(ValueError, match=r"not saved.*pickle"):
        cert.save(saved)
    assert saved.read_text() == "old"


def test_a_failed_save_leaves_the_old_file_and_nothing_else(cert, saved, monkeypatch):
    saved.write_text("old")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="cannot save"):
        cert.save(saved)
    assert [path.read_text() for path in saved.parent.iterdir()] == ["old"]


def test_the_report_names_methods_limits_and_steps_and_rounds_up(cert):
    for report in (str(cert), cert._repr_html_()):
        for words in ("pattern bound", "Gaussian", "quadratic barrier", "voltage", "steps"):
            assert words in report
    assert cert.risk <= float(str(cert).split()[3]) <= 1.01 * cert.risk
    assert type(cert.closed_loop) is ct.StateSpace
    assert (cert.F == -cert.K).all()


def test_a_certificate_does_not_change_with_its_arguments():
    net, K, spec = cases.far_start()
    cert = ncs.barrier_verify(net, K, spec, effort=0.01)
    net.A[0, 0], K[0, 0], cert.K[0, 0], cert.net.A[0, 0] = 2, 2, 2, 2
    assert (cert.net.A, cert.K) == (1.05, 0.25)
    assert cert.check()


@pytest.mark.parametrize("factor", [0.9, 1e-10])
def test_a_faint_term_that_was_lowered_fails_the_check(factor, tmp_path):
    path = tmp_path / "faint.json"
    path.write_text(FIXTURES[0].with_name("certificate_v1_faint_term.json").read_text())
    scale_entries(path, [("pattern", "by_limit", "safe: face 4")], factor)
    with pytest.raises(ValueError, match="face 4"):
        ncs.load_certificate(path).check()


@pytest.mark.parametrize("keys", [("plant", "A", 0, 0), ("network", "process_noise", 0, 0)])
def test_a_sampled_plant_cannot_hide_behind_its_continuous_one(keys, tmp_path):
    net = ncs.NetworkedSystem.from_continuous(ct.ss(-1, 1, 1, 0), 0.5, noise_intensity=0.01)
    spec = ncs.SafetySpec(ncs.Box(0, 0.5), safe=ncs.Box(-1, 1), horizon=9)
    ncs.barrier_verify(net, 0, spec).save(tmp_path / "a.json")
    scale_entries(tmp_path / "a.json", [keys], 5)
    with pytest.raises(ValueError, match="fails its check"):
        ncs.load_certificate(tmp_path / "a.json").check()


@pytest.mark.parametrize(("pole", "factor"), [(1.00004, 0.99991), (1, 0.999)])
def test_a_file_cannot_call_a_loop_stable_that_is_not(pole, factor, tmp_path):
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-1, 1), horizon=3)
    ncs.barrier_verify(scalar(pole, process_noise=0.01), 0, spec).save(tmp_path / "a.json")
    scale_entries(tmp_path / "a.json", [("mean_square_radius",)], factor)
    with pytest.raises(ValueError, match="mean-square radius"):
        ncs.load_certificate(tmp_path / "a.json").check()
