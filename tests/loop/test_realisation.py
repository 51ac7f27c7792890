"""Transfer functions keep every pole."""

import warnings

import control as ct
import numpy as np
import pytest
from loops import scalar
from numpy.testing import assert_allclose

import control_ncs as ncs

s = ct.tf("s")
SPEC = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-1, 1), horizon=150)


def sampled(system, dt):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ct.c2d(system, dt)


@pytest.mark.parametrize(
    "K",
    [
        ct.tf(1e-16, [1, -1.5], 1),
        ct.tf(3e-17, [3, -4.5], 1),
        ct.tf([0.1, -0.15 + 1e-16], [1, -1.5], 1),
    ],
)
def test_a_faint_unstable_pole_of_a_controller_is_kept(K):
    cert = ncs.barrier_verify(scalar(0.5, process_noise=0.01), K, SPEC, effort=0.02)
    assert cert.risk == 1
    assert cert.mean_square_radius == pytest.approx(2.25)
    assert cert.K.nstates == 1


def test_a_faint_unstable_pole_of_a_plant_or_a_block_is_kept():
    faint = ct.tf([1, -1.5 + 1e-15], np.poly([0.5, 1.5]), 1, inputs="u", outputs="y", name="plant")
    assert_allclose(sorted(ncs.NetworkedSystem(faint).poles().real), [0.5, 1.5])
    loop = ncs.interconnect([faint], 1, noise={"u": 1})
    assert loop.augment().jump.mean_square_radius() == pytest.approx(2.25)


def test_an_entry_with_a_faint_pole_of_its_own_is_not_merged_with_another():
    plant = ct.tf([[[1], [0]], [[0], [1e-17]]], [[[1, -1.5], [1]], [[1], [1, -1.5]]], 1)
    assert ncs.NetworkedSystem(plant).nstates == 2


@pytest.mark.parametrize(("outputs", "inputs"), [(1, 1), (1, 3), (3, 1), (2, 2)])
def test_a_realised_block_has_the_given_response(outputs, inputs):
    rng = np.random.default_rng(outputs + 3 * inputs)
    choices = [[2, -0.6, 0.1], [3, 0.9], [2, -0.6, 0.1], [5]]
    den = [[choices[rng.integers(4)] for _ in range(inputs)] for _ in range(outputs)]
    den[0][0] = choices[0]
    block = ct.tf([[rng.standard_normal(len(d)) for d in row] for row in den], den, 1)
    realised = ncs.interconnect([block], 1, inputs=block.input_labels).augment().sys
    points = np.exp(1j * np.linspace(0, 3, 7))
    assert_allclose(realised(points), block(points), atol=1e-12)


def test_a_plant_keeps_the_states_that_python_control_gives_it():
    shared = ct.tf(ct.ss([[0.5, 0.2], [0, 1.1]], [[1, 0.5], [0.3, 1]], [[1, 0.4], [0.7, 1]], 0, 1))
    for plant in (ct.tf([0.3, 0.1], [1, -1.2, 0.35], 0.1), shared):
        assert_allclose(ncs.NetworkedSystem(plant).A, ct.ss(plant).A)


@pytest.mark.parametrize(
    ("system", "dt"),
    [
        ((s**2 - 10) / (s**2 * (s**2 - 20)), 1e-4),
        (1 / ((s - 1) * (s + 2) * (s + 3) * (s + 4)), 2e-4),
        (1 / (s + 1) ** 6, 1e-3),
    ],
)
def test_coefficients_that_cannot_hold_the_poles_are_named(system, dt):
    crowded = sampled(system, dt)
    with pytest.raises(ValueError, match=r"no longer hold.*state space"):
        ncs.NetworkedSystem(crowded)
    with pytest.warns(UserWarning, match=r"no longer hold.*state space"):
        closed = ncs.NetworkedSystem(ct.ss(0.5, 1, 1, 0, dt)).augment(crowded).sys
    assert closed.nstates == len(crowded.den_array[0, 0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("system", "dt"),
    [(1 / s**3, 1e-3), ((s**2 - 10) / (s**2 * (s**2 - 20)), 1e-2), (1 / (s * (s + 1) ** 2), 1e-3)],
)
def test_integrators_and_ordinary_rates_are_accepted(system, dt):
    assert ncs.NetworkedSystem(sampled(system, dt)).nstates == len(system.poles())


def test_a_saved_certificate_keeps_the_coefficients(tmp_path):
    K = ct.tf([0.3, 0.1], [3, -1], 1)
    ncs.barrier_verify(scalar(0.5, process_noise=0.01), K, SPEC).save(tmp_path / "tf.json")
    assert '"den": [[[3.0, -1.0]]]' in (tmp_path / "tf.json").read_text()
    assert ncs.load_certificate(tmp_path / "tf.json").check()


@pytest.mark.filterwarnings("ignore:Badly conditioned")
def test_a_plant_keeps_the_tiny_terms_of_its_numerator():
    plant = ct.tf([8e-15, 1e-15], [1, -0.5, 0.06], 1)
    assert ncs.NetworkedSystem(plant)(2j) == pytest.approx(plant(2j), rel=1e-12, abs=0)
    slow = ncs.NetworkedSystem.from_continuous((1 - 3 * 86400 * s) / (86400 * s + 1) ** 4, 8640)
    assert slow.augment(ct.tf(1, 1)).jump.mean_square_radius() > 1


def test_a_plant_is_certified_with_its_exact_coefficients(tmp_path):
    plant = ct.tf(3e-8, 3 * np.poly([0.99] * 4), 1, inputs="u", outputs="y")
    net = ncs.NetworkedSystem(plant, measurement_noise=1)
    assert_allclose(net.A, ct.ss(plant).A)
    junction = ct.ss([], [], [], [[-0.5, -0.5]], inputs=["y", "n"], outputs="u")
    loop = ncs.interconnect([plant, junction], 1, noise={"n": 1})
    spec = ncs.SafetySpec(safe={"y": (-0.15, 0.15)}, horizon=400)
    cert = ncs.barrier_verify(net, ct.tf(0.5, 1), spec, method="pattern")
    expected = ncs.barrier_verify(loop, spec, method="pattern").risk
    assert 1e-30 < cert.risk == pytest.approx(expected, rel=2e-8, abs=0)
    cert.save(tmp_path / "plant.json")
    assert ncs.load_certificate(tmp_path / "plant.json").check()
