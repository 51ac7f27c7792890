"""Pickles of commit 070f5bc still open, and new ones hold public names only."""

import copy
import doctest
import gzip
import inspect
import io
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import control as ct
import joblib
import pytest
from data import make_released, make_version2
from data.make_released import facts
from loops import scalar
from modes import only_if_full

import control_ncs as ncs
from control_ncs import published

DATA = Path(__file__).parents[1] / "data"
PUBLIC = {
    (module.__name__, name): getattr(module, name)
    for module in (ncs, published)
    for name in module.__all__
}
WITHIN_TWO = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-2, 2), horizon=4)
FALSE_CLAIMS = {
    "lost_vertex": "prove only 0.0668",
    "rounded_loop": "pattern bound is stated|radius is stated",
    "rounded_noise": "cancel too closely",
    "unguarded_term": "bound for 'safe: face 0'",
}


@pytest.fixture
def released():
    return pickle.loads(gzip.decompress((DATA / "released_objects.pickle.gz").read_bytes()))


@pytest.fixture(scope="module")
def current():
    loop, _, spec = make_version2.diagram()
    cert = ncs.barrier_verify(loop, spec, effort=0.01)
    sampled = ncs.barrier_verify(loop, spec, method="sampled", confidence=0.9, effort=1e-4, seed=0)
    return make_released.objects() | {
        "cert_sampled": sampled,
        "sampled": sampled.sampled,
        "diagram": loop,
        "observer": ncs.ObserverFeedback([[1, 2]], [[3], [4]]),
        "link": next(iter(loop.links.values())),
        "uncertain": spec.exogenous["r"],
        "bounded": ncs.Bounded(-1, 2),
        "window": ncs.Window(-1, 1, start=2),
        "task": ncs.Task(ct.ss(0.5, 1, 1, 0, 0.2, name="slow"), offset=0.1),
        "spec_by_name": spec,
        "cert_diagram": cert,
        "moment_bound": ncs.barrier_verify(loop, spec, method="moments", effort=0.01).moments,
        "cert_continuous": ncs.barrier_verify(*make_version2.continuous(), effort=0.01),
        "response_diagram": ncs.simulate(loop, 4, exogenous={"r": 0.2}, seed=0),
        "estimate_diagram": ncs.estimate_risk(loop, spec, runs=50, seed=0),
        "failure": ncs.estimate_risk(
            scalar(1, ncs.Channel(loss=0.3), process_noise=1), 0.5, WITHIN_TWO, runs=50, seed=0
        ).failure,
        "tuned": ncs.tune(
            lambda k: (scalar(1, process_noise=1), k), {"k": 0.5}, WITHIN_TWO, effort=0.01
        ),
        "sweep_diagram": ncs.sweep(loop, spec, delays=[1], losses=[0.1], effort=0.01),
    }


def assert_holds(found, expected, place=()):
    """Compare results of `facts`; attributes that were added later are ignored."""
    if isinstance(expected, dict):
        assert "type" in expected or found.keys() == expected.keys(), place
        for key, value in expected.items():
            assert_holds(found[key], value, (*place, key))
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-9, abs=0, nan_ok=True), place
    else:
        assert found == expected, place


def certificates(objects):
    cells = [cell for cell in objects["sweep"].certificates.flat if cell is not None]
    return cells + [item for item in objects.values() if isinstance(item, ncs.Certificate)]


def our_globals(data):
    """Return the module and name of each global of this package in a pickle of protocol 2 or 3."""
    named = [text for code, text, _ in pickletools.genops(data) if code.name == "GLOBAL"]
    return {tuple(text.split()) for text in named if text.startswith("control_ncs")}


def test_old_objects_read_as_they_did(released):
    objects, expected = released
    assert_holds(facts(objects), expected)
    assert all(
        type(item) in PUBLIC.values() or item is objects["functions"] for item in objects.values()
    )
    assert set(objects["functions"]) <= set(PUBLIC.values())
    assert all(map(repr, objects.values()))


def test_old_certificates_pass_as_version_1_and_survive_another_pickle(released, tmp_path):
    objects, expected = released
    again = pickle.dumps(objects, protocol=2)
    assert our_globals(again) <= PUBLIC.keys()
    assert_holds(facts(pickle.loads(again)), expected)
    assert "not checked" in str(objects["cert_loaded"])
    assert "not checked" in str(objects["cert"])
    for cert in certificates(objects):
        assert cert.risk < 1 and cert.check()
        cert.save(tmp_path / "cert.json")
        assert '"version": 1,' in (tmp_path / "cert.json").read_text()
        assert ncs.load_certificate(tmp_path / "cert.json").check()


def test_old_objects_work_as_arguments(released):
    old, _ = released
    for name in ("spec_box", "spec_polytope", "spec_ellipsoid", "spec_shifted"):
        assert old[name].with_() == old[name]
    cert = ncs.barrier_verify(old["net"], old["cert"].K, old["spec_polytope"], effort=0.01)
    assert cert.risk <= 1.1 * old["cert"].risk
    assert old["ellipsoid"].contains([[0, 0.1], [1, 0]]).tolist() == [True, False]
    assert old["used_jump"].moments(3, 1).mean == pytest.approx(old["moments"].mean)
    assert old["response"].fates["uplink"] is old["response"].uplink_fates


@pytest.mark.parametrize("name", ["_pattern._bound", only_if_full("_spec")])
def test_an_old_name_is_found_before_the_package_is_imported(name):
    member = {"_pattern._bound": "Plan", "_spec": "SafetySpec"}[name]
    data = f"ccontrol_ncs.{name}\n{member}\n.".encode()
    code = f"import pickle; print(pickle.loads({data!r}).__name__)"
    assert member in subprocess.check_output([sys.executable, "-c", code], text=True)


@pytest.mark.parametrize("name", FALSE_CLAIMS)
def test_an_old_false_claim_opens_and_fails_its_check(name):
    pickled = pickle.loads((DATA / "released_false_claims.pickle").read_bytes())[name]
    for cert in (pickled, ncs.load_certificate(DATA / f"false_v1_{name}.json")):
        assert "risk <=" in str(cert)
        with pytest.raises(ValueError, match=f"fails its check.*({FALSE_CLAIMS[name]})"):
            cert.check()
        assert "not checked" in str(cert)


def test_every_public_class_has_a_sample(current):
    classes = {item for item in PUBLIC.values() if inspect.isclass(item)}
    assert classes <= set(map(type, current.values())), "add the new class to `current`"


def test_new_pickles_name_only_what_is_public(current):
    assert our_globals(pickle.dumps(current, protocol=2)) == PUBLIC.keys()


def through_joblib(item):
    joblib.dump(item, file := io.BytesIO())
    file.seek(0)
    return joblib.load(file)


def through_pickle(item):
    return pickle.loads(pickle.dumps(item))


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, through_pickle, only_if_full(through_joblib)]
)
def test_a_copy_is_whole(current, clone):
    copies = {name: clone(item) for name, item in current.items()}
    assert_holds(facts(copies), facts(current))
    assert [*map(str, certificates(copies))] == [*map(str, certificates(current))]
    assert copies["cert"].net.uplink.fit.sent == 20
    assert copies["cert_diagram"].check() and copies["cert_continuous"].check()
    assert not copies["box"].lower.flags.writeable


def test_using_an_object_adds_nothing_to_its_pickle(released):
    objects, _ = released
    del objects["functions"], objects["cert_loaded"]
    before = {name: len(pickle.dumps(item)) for name, item in objects.items()}
    facts(objects)
    assert all(cert.check() for cert in certificates(objects))
    assert {name: len(pickle.dumps(item)) for name, item in objects.items()} == before


def test_doctest_finds_the_examples_of_classes_methods_and_functions():
    found = {test.name for test in doctest.DocTestFinder().find(ncs) if test.examples}
    assert {f"control_ncs.{name}" for name in ("Channel", "Channel.from_trace", "sweep")} <= found
