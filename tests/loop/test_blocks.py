"""Blocks as python-control users write them: vectors, sources of time, and long dead times."""

import functools
import json

import control as ct
import numpy as np
import pytest

import control_ncs as ncs
from control_ncs._loop._networked import origin_of
from control_ncs._loop._origin import plant_matrices
from control_ncs._loop._wiring import Wiring


def vector_loop(links, **sources):
    plant = ct.ss(0.5 * np.eye(2), np.eye(2), np.eye(2), 0, 0.1)
    gain = ct.ss([], [], [], 0.2 * np.eye(2), 0.1, inputs=["e[0]", "e[1]"])
    gain.update_names(outputs=["u[0]", "u[1]"])
    error = ct.summing_junction(["r", "-ys", "n"], "e", dimension=2)
    return ncs.interconnect([plant, gain, error, *links], 0.1, **sources)


@pytest.mark.parametrize("inputs", ["r", ["r"], "r[:]", "r[0:2]", ["r[:1]", "r[1]"]])
def test_a_base_name_stands_for_all_entries_of_a_vector(inputs):
    relay = [ncs.Link(ncs.Channel(1), "mid", "ys"), ncs.Link(ncs.Channel(1), "y", "mid")]
    loop = vector_loop(relay, inputs=inputs, noise={"n": [[2, 1], [1, 2]]})
    spelled_out = vector_loop(
        [
            ncs.Link(ncs.Channel(1), ["mid[0]", "mid[1]"], ["ys[0]", "ys[1]"]),
            ncs.Link(ncs.Channel(1), ["y[0]", "y[1]"], ["mid[0]", "mid[1]"]),
        ],
        inputs=["r[0]", "r[1]"],
        noise={("n[0]", "n[1]"): [[2, 1], [1, 2]]},
    )
    assert loop.input_labels == ["r[0]", "r[1]"]
    found, expected = (
        ncs.simulate(one, 9, exogenous={"r[0]": 1, "r[1]": -2}, seed=0).signals["y[1]"]
        for one in (loop, spelled_out)
    )
    assert found == pytest.approx(expected)


def test_vectors_of_different_lengths_on_a_link_are_refused():
    with pytest.raises(ValueError, match=r"sends y\[0\], y\[1\], but puts out ys\[0\]; list"):
        vector_loop([ncs.Link(ncs.Channel(1), "y", "ys[0]")], inputs=["r", "n"])


def wave(t, x, u, params, rate=10):
    return np.cos(rate * t)


def late_wave(t, x, u, params):
    return (lambda: np.cos(10 * t))() + np.sum(u)


@pytest.mark.parametrize("dt", [0, None])
@pytest.mark.parametrize("function", [wave, late_wave, functools.partial(wave, rate=10)])
@pytest.mark.parametrize("inputs", [0, ["zero"]])
def test_a_source_that_reads_the_time_varies_within_a_step(function, dt, inputs):
    source = ct.nlsys(None, function, inputs=inputs, outputs="wave", dt=dt)
    double = ct.ss([], [], [], 2, inputs="wave", outputs="u")
    plant = ct.ss(0, 1, 1, 0, inputs="u", outputs="y")
    loop = ncs.interconnect([plant, double, source], 0.1, inputs=inputs or ())
    runs = ncs.simulate(loop, 5, exogenous=dict.fromkeys(inputs or (), 0))
    assert runs.signals["y"].ravel() == pytest.approx(np.sin(np.arange(6)) / 5, abs=1e-6)


def test_a_static_block_that_ignores_the_time_leaves_the_plant_sampled_exactly():
    clip = ct.nlsys(None, lambda t, x, u, p: np.clip(u, -1, 1), inputs="r", outputs="u")
    plant = ct.ss(-1, [[1, 1]], 1, 0, inputs=["u", "w"], outputs="y", states="x", name="P")
    loop = ncs.interconnect([plant, clip], 0.1, inputs="r", noise_intensity={"w": 1})
    assert list(ncs.simulate(loop, 2, exogenous={"r": 3}).noise) == ["P.x"]


def test_a_transfer_function_of_a_vast_order_is_refused_wherever_it_comes_in(tmp_path):
    dead = ct.tf(1, [1] + [0] * 30_000, 0.1, inputs="u", outputs="y")
    net = ncs.NetworkedSystem(ct.ss(0.5, 1, 1, 0, 0.1), process_noise=1)
    spec = ncs.SafetySpec(safe=ncs.Box(-9, 9), horizon=2)
    cert = ncs.barrier_verify(net, ct.tf(0.1, [1, 0], 0.1), spec, method="pattern")
    cert.save(path := tmp_path / "cert.json")
    data = json.loads(path.read_text())
    data["controller"]["den"][0][0] += [0] * 29_999
    path.write_text(json.dumps(data))
    for call in [
        lambda: ncs.interconnect([dead], 0.1, inputs="u"),
        lambda: ncs.NetworkedSystem(dead),
        lambda: ncs.simulate(net, dead),
        lambda: ncs.sample_delayed(ct.tf(1, dead.den_array[0, 0]), 0.1, 0.1),
        lambda: ncs.load_certificate(path),
    ]:
        with pytest.raises(ValueError, match=r"needs 30,000 states, above the limit.*Link"):
            call()


def sampled_plant():
    plant = ct.ss([[-1, 0], [1e-13, -1]], [[1e13], [1]], np.eye(2), 0, states=["pascal", "metre"])
    return ncs.NetworkedSystem.from_continuous(plant, 1, noise_intensity=np.diag([1e6, 2.3e-9]))


def realised_plant():
    plant = ct.tf([1, 1e-13], [1, -0.5, 1e-14], 1, outputs="metre")
    return ncs.NetworkedSystem(plant, process_noise=1e-9)


@pytest.mark.parametrize("make", [sampled_plant, realised_plant])
def test_a_loaded_certificate_is_checked_for_the_plant_that_it_shows(make, tmp_path):
    spec = ncs.SafetySpec(safe={"metre": (-3e-4, 3e-4)}, horizon=5)
    K = ct.ss([], [], [], np.zeros(make().D.T.shape))
    ncs.barrier_verify(make(), K, spec, method="pattern").save(path := tmp_path / "cert.json")
    text, loaded = path.read_text(), ncs.load_certificate(path)
    assert loaded.check() and any(part is not None for part in origin_of(loaded.net))
    places = [("plant", "A"), ("plant", "B"), ("plant", "C"), ("network", "process_noise")]
    for part, name in places:
        for i, j in np.ndindex(np.shape(json.loads(text)[part][name])):
            for factor in (1 + 1e-7, 1.001) if name != "process_noise" or i == j else ():
                data = json.loads(text)
                data[part][name][i][j] *= factor
                path.write_text(json.dumps(data))
                net = ncs.load_certificate(path).net
                checked = plant_matrices(Wiring(1), net, origin_of(net))
                shown = net.A, net.B, net.C, net.D, net.process_noise
                for one, other in zip(checked, shown, strict=True):
                    assert one == pytest.approx(other, rel=1e-9, abs=0), (name, i, j, factor)


def test_a_file_whose_smallest_variance_was_raised_fails_its_check(tmp_path):
    spec = ncs.SafetySpec(safe={"metre": (-3e-4, 3e-4)}, horizon=5)
    cert = ncs.barrier_verify(sampled_plant(), [[0, 0]], spec, method="pattern")
    cert.save(path := tmp_path / "cert.json")
    data = json.loads(path.read_text())
    data["network"]["process_noise"][1][1] = 4e-7
    path.write_text(json.dumps(data))
    with pytest.raises(ValueError, match="fails its check"):
        ncs.load_certificate(path).check()
