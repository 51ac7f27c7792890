import cases
import control as ct
import numpy as np
import pytest
from loops import LINKS, lower_limit, random_loop, random_spec, scalar, violated
from modes import quick_part

import control_ncs as ncs
from control_ncs._design.synthesis._design import Design
from control_ncs._design.synthesis._gains import Gains
from control_ncs._design.synthesis._moment_model import moment_model

SPEC = ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-1, 1), horizon=20)
QUICK = {"effort": 0.01, "method": "pattern"}


def test_the_rlc_gain_beats_the_papers_and_stays_small(full):
    (net, K, spec), options = cases.rlc(full=True), {} if full else QUICK
    cert = ncs.barrier_synthesize(net, spec, **options)
    # At the full effort, it is below even the simulated risk of the paper's gain.
    assert cert.risk <= (1.5e-5 if full else ncs.barrier_verify(net, K, spec, **QUICK).risk)
    assert np.abs(cert.K).max() <= 2
    assert (
        ncs.estimate_risk(net, cert.K, spec, method="importance", runs=4000, seed=0).interval[0]
        <= cert.risk
    )


@pytest.mark.full
@pytest.mark.parametrize("name", ["dc_motor", "wedge_brake", "cart_pole"])
def test_real_plants_get_a_better_gain_than_their_own(name):
    net, K, spec = cases.plant(name)
    cert = ncs.barrier_synthesize(net, spec, effort=0.1)
    assert cert.risk < ncs.barrier_verify(net, K, spec, effort=0.1).risk
    assert cert.mean_square_radius < 1


@pytest.mark.parametrize("link", quick_part(LINKS, ["perfect", "elliott"]))
def test_every_kind_of_link_gets_a_stable_and_sound_design(link):
    net = scalar(1.05, LINKS[link], LINKS[link], process_noise=0.01)
    cert = ncs.barrier_synthesize(net, SPEC, **QUICK)
    count = violated(ncs.simulate(net, cert.K, 20, 0.1, runs=10_000, seed=0), SPEC).sum()
    assert lower_limit(count, 10_000) <= cert.risk < 1
    assert cert.mean_square_radius < 1


def test_the_result_is_repeatable():
    net, spec = scalar(1.05, downlink=LINKS["lossy"], process_noise=0.01), SPEC.with_(horizon=5)
    first, second = (ncs.barrier_synthesize(net, spec, **QUICK) for _ in range(2))
    assert (first.K, first.risk) == (second.K, second.risk)


@pytest.mark.parametrize("K0", quick_part([0.24, 0.26, 0.28, 5], [0.26]))
def test_the_result_is_never_worse_than_the_start(K0):
    net, _, spec = cases.far_start()
    given = ncs.barrier_verify(net, K0, spec, **QUICK)
    assert ncs.barrier_synthesize(net, spec, K0, **QUICK).risk <= given.risk


def test_input_limits_shape_the_design_and_the_bound_holds_under_saturation():
    net = scalar(1.02, ncs.Channel(1, 0.1), ncs.Channel(loss=0.1), process_noise=0.02)
    limited = SPEC.with_(inputs=ncs.Box(-0.2, 0.2))
    free, cert = (ncs.barrier_synthesize(net, spec, **QUICK) for spec in (SPEC, limited))
    assert cert.K < 0.6 * free.K
    assert cert.risk < ncs.barrier_verify(net, free.K, limited, **QUICK).risk / 3
    response = ncs.simulate(net, cert.K, 20, 0.1, runs=20_000, seed=0, saturation=limited.inputs)
    assert np.abs(response.inputs).max() == 0.2
    assert 0 < lower_limit(violated(response, limited).sum(), 20_000) <= cert.risk < 0.2


def test_a_gain_is_found_where_no_regulator_is_stable():
    """With a holding actuator and much loss, only gains below the gentlest LQR gain are stable."""
    net = scalar(1.2, downlink=ncs.Channel(loss=0.655), process_noise=1e-4)
    gentlest = ct.dlqr(net.A, net.B, 1e-9, 1)[0]
    assert net.augment(gentlest).jump.mean_square_radius() > 1
    assert ncs.barrier_synthesize(net, SPEC, effort=0.01).mean_square_radius < 1


@pytest.mark.parametrize(
    ("net", "advice"),
    [
        (scalar(1.2, downlink=ncs.Channel(loss=0.75), process_noise=0.01), "reduce the loss"),
        (scalar(1.2, ncs.Channel(loss=1), process_noise=0.01), "reduce the loss"),
        (ncs.NetworkedSystem(ct.ss(1.2, 0, 1, 0, dt=1)), "not stabilisable"),
    ],
)
def test_failure_says_what_to_relax(net, advice):
    with pytest.raises(ValueError, match=f"no stabilising gain.*{advice}"):
        ncs.barrier_synthesize(net, SPEC)


@pytest.mark.parametrize("kind", ["corner", "inputs"])
def test_the_gradient_matches_finite_differences(kind):
    rng = np.random.default_rng(0)
    net, K = random_loop(rng, LINKS["delayed"], LINKS["bursts"], radius=0.8)
    gains = Gains(Design(net, K, random_spec(rng, net, K, kind, far=True)[0]), 1.1)
    objective, step = moment_model(gains), 1e-6 * rng.standard_normal(K.shape)
    change = objective(gains.start + step)[0] - objective(gains.start - step)[0]
    assert change / 2 == pytest.approx((objective(gains.start)[1]() * step).sum(), rel=1e-5)
