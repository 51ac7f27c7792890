"""Diagrams: what they mean beside a NetworkedSystem, how they print, and what they refuse."""

import control as ct
import diagrams
import nonlinear_cruise
import numpy as np
import pytest
from loops import LINKS, lower_limit, random_loop, scalar
from modes import quick_part
from numpy.testing import assert_allclose

import control_ncs as ncs
from control_ncs import Channel, Link, SafetySpec, Uncertain


def plant(a=0.9, dt=0.1, **names):
    names = {"inputs": ["u", "d"], "outputs": "y", "states": "x", "name": "plant"} | names
    return ct.ss(a, [[1, 1]], 1, 0, dt, **names)


def gain(k, source, target, **more):
    return ct.ss([], [], [], k, inputs=source, outputs=target, **more)


def simple(channel=LINKS["lossy"], block=None, k=-0.5, **options):
    parts = [block or plant(), gain(k, "y", "c", name="law"), Link(channel, "c", "u")]
    return ncs.interconnect(parts, 0.1, **(options or {"inputs": "d"}))


def as_diagram(net, K):
    """Write a NetworkedSystem with output feedback as a diagram."""
    n, rule = net.nstates, net.actuator
    w, y, v = (tuple(f"{name}{i}" for i in range(2)) for name in "wyv")
    read, seen = ["r0", "r1"], ["s0", "s1"]
    parts = [
        ct.ss(net.A, np.hstack([net.B, np.eye(n)]), net.C, 0, net.dt,
              inputs=["u", *w], outputs=list(y), name="plant"),
        gain(np.hstack([np.eye(2)] * 2), [*y, *v], read),
        Link(net.uplink, read, seen),
        ct.ss(K.A, -K.B, K.C, -K.D, net.dt, inputs=seen, outputs="c"),
        Link(net.downlink, "c", "u", missing=rule),
    ]  # fmt: skip
    return ncs.interconnect(parts, net.dt, noise={w: net.process_noise, v: net.measurement_noise})


@pytest.mark.parametrize(
    ("uplink", "downlink"), [("lossy", "delayed"), ("bursts", "perfect"), ("late", "elliott")]
)
def test_a_networked_system_and_its_diagram_get_the_same_risk(uplink, downlink):
    net, K = random_loop(np.random.default_rng(3), LINKS[uplink], LINKS[downlink], dynamic=True)
    limits = 5 * np.sqrt(np.diag(net.augment(K).jump.steady_state().covariance))[:2]
    starts, names = limits / 20, ("plant.x[0]", "plant.x[1]")
    initial, safe = ncs.Box(-starts, starts), ncs.Box(-limits, limits)
    one = ncs.barrier_verify(net, K, SafetySpec(initial, safe=safe, horizon=30), effort=0.05)
    by_name = SafetySpec({names: initial}, safe={names: safe}, duration=3)
    other = ncs.barrier_verify(as_diagram(net, K), by_name, effort=0.05)
    assert other.risk == pytest.approx(one.risk, rel=0.1)
    assert other.barrier.risk == pytest.approx(one.barrier.risk, rel=0.1)
    assert other.mean_square_radius == pytest.approx(one.mean_square_radius)
    assert one.risk < 0.01


def test_names_on_a_networked_system_mean_its_outputs_and_applied_inputs():
    system = ct.ss(0, 1, 3, 0, 1, inputs="force", outputs="height", states="x")
    net = ncs.NetworkedSystem(system, downlink=Channel(loss=0.75), process_noise=1, actuator="zero")

    def risk(K, **parts):
        return ncs.barrier_verify(net, K, SafetySpec(horizon=1, **parts), method="pattern").risk

    tail = 0.022750131948
    assert risk(0, safe={"height": (None, 6)}) == pytest.approx(tail, rel=1e-5)
    assert risk(0, unsafe={"x": (2, np.inf)}) == pytest.approx(tail, rel=1e-5)
    # The command at step 1 is applied in a quarter of the runs, and `inputs` ends at step 0.
    assert risk(1, safe={"force": (-2, np.inf)}) == pytest.approx(tail / 4, rel=1e-5)
    both = risk(1, safe={"force": (-2, np.inf)}, inputs=ncs.Box(-0.1, 0.1))
    assert both == pytest.approx(tail / 4, rel=1e-5)


def test_synthesis_takes_limits_by_name():
    net = scalar(1.02, Channel(1, 0.1), Channel(loss=0.1), process_noise=0.02)
    spec = SafetySpec({"x[0]": (-0.1, 0.1)}, safe={"y[0]": (-1, 1)}, horizon=20)
    limited = spec.with_(safe={**spec.safe, "u[0]": (-0.2, 0.2)})
    free, cert = (ncs.barrier_synthesize(net, one, effort=0.02) for one in (spec, limited))
    assert cert.K < 0.6 * free.K
    assert cert.risk < 0.3


def test_a_step_of_the_set_point_starts_the_controller_at_rest():
    tank = ct.ss(-10, [[1, 1]], 5, 0, inputs=["u", "w"], outputs="y", name="tank")
    law = ct.tf(1, [1, -0.9], 0.1, inputs="e", outputs="c")
    parts = [tank, ct.summing_junction(["r", "-y"], "e"), law, Link(Channel(1, 0.1), "c", "u")]
    loop = ncs.interconnect(parts, 0.1, inputs="r", noise_intensity={"w": 1e-4})
    spec = SafetySpec(safe={"y": (None, 1.7)}, exogenous={"r": 1}, horizon=60)
    low, high = ncs.estimate_risk(loop, spec, runs=50_000, confidence=0.999, seed=0).interval
    assert low < 0.019 < high
    assert low <= ncs.barrier_verify(loop, spec, effort=0.3).risk < 0.2


@pytest.mark.parametrize(
    "name", quick_part(["cruise", "lane_change", "tanks"], ["cruise", "lane_change"])
)
def test_real_diagrams_are_certified_above_their_simulated_risk(name):
    cert = ncs.barrier_verify(*getattr(diagrams, name)(), method="pattern", effort=0.05)
    assert lower_limit(diagrams.VIOLATIONS[name], 10**6) <= cert.risk < 0.2


@pytest.mark.parametrize(
    "name", quick_part(diagrams.VIOLATIONS, ["cruise", "lane_change", "tanks"])
)
def test_the_estimates_of_real_diagrams_agree_with_their_counts(name):
    runs = 10_000 if name == "jittery_servo" else 30_000
    options = {"method": "monte_carlo", "runs": runs, "confidence": 0.9999, "seed": 0}
    low, high = ncs.estimate_risk(*getattr(diagrams, name)(), **options).interval
    assert 0 < low <= diagrams.VIOLATIONS[name] / 1e6 <= high


@pytest.mark.parametrize("name", [*diagrams.VIOLATIONS, "steering", "servo"])
def test_the_shared_use_cases_build_and_are_our_examples(name, use_cases):
    theirs, spec = use_cases.build(getattr(use_cases, name)())
    ours, _ = getattr(diagrams, name)()
    inputs = dict.fromkeys(spec.exogenous, 0.1)
    one, other = (ncs.simulate(loop, steps=60, exogenous=inputs, seed=0) for loop in (ours, theirs))
    assert np.abs(one.states).max() > 0
    assert_allclose(one.states, other.states, atol=1e-7)


@pytest.mark.parametrize("missing", ["hold", "zero"])
@pytest.mark.parametrize("level", [0.2, Uncertain(-0.1, 0.2), [0, 0, 0.4, 0.4, 0.1]])
def test_the_barrier_follows_the_inputs(level, missing):
    parts = [plant(0.5, inputs=["u", "w"]), ct.summing_junction(["r", "-y"], "e")]
    parts += [gain(0.4, "e", "c"), Link(LINKS["bursts"], "c", "u", missing=missing)]
    loop = ncs.interconnect(parts, 0.1, inputs="r", noise={"w": 1e-4})
    spec = SafetySpec(safe={"y": (-5, 6), "c": (-9, 9)}, exogenous={"r": level}, horizon=20)
    cert = ncs.barrier_verify(loop, spec, method="barrier")
    assert cert.risk < 0.3
    assert cert.check()
    crossed = spec.with_(exogenous={"r": Uncertain(0, 30)})
    assert ncs.barrier_verify(loop, crossed, method="barrier").risk == 1


def test_an_uncertain_input_in_the_middle_of_its_range_can_be_the_worst():
    spec = SafetySpec(unsafe={"y": (0.49, 0.51)}, exogenous={"d": Uncertain(0, 1)}, horizon=1)
    assert ncs.barrier_verify(simple(), spec).risk == 1


def test_a_certificate_of_a_diagram_is_saved_checked_and_worded_in_its_terms(tmp_path):
    loop = ncs.interconnect(
        [plant(-1, 0, inputs=["u", "w"]), ct.summing_junction(["r", "-y"], "e"),
         ct.tf([0.6, -0.3], [3, -3], 0.1, inputs="e", outputs="c"),
         Link(Channel({0: 0.7, 1: 0.2, 4: 0.1}, 0.05, playout=1), "c", "u", name="radio")],
        0.1, inputs="r", noise_intensity={"w": 0.01},
    )  # fmt: skip
    spec = SafetySpec(
        {"plant.x": (-0.1, 0.1)},
        [{"y": (0.8, 9), "c": (0, 9)}],
        {("y", "c"): ncs.Polytope([[1, -2]], [0.8]), "e": (-1, None)},
        exogenous={"r": Uncertain(0, 0.3, [0, 0.5, 1])},
        duration=2,
    )
    cert = ncs.barrier_verify(loop, spec, effort=0.05)
    cert.save(tmp_path / "diagram.json")
    loaded = ncs.load_certificate(tmp_path / "diagram.json")
    assert loaded.check()
    assert (loaded.spec, loaded.spec.horizon, loaded.K) == (spec, 20, None)
    assert (str(loaded), str(loaded.net)) == (str(cert), str(loop))
    assert cert.risk < 0.1
    for words in ("(2 s)", "every r", "safe: y - 2 c <= 0.8", "unsafe[0] in y, c", "radio"):
        assert words in str(cert)
    assert "face" not in str(cert)
    assert cert.closed_loop.input_labels == ["r"]


def test_margins_and_sweeps_vary_the_named_link_and_ignore_the_inputs():
    parts = [plant(1.2), Link(Channel(), "y", "seen"), gain(-0.7, "seen", "c")]
    loop = ncs.interconnect([*parts, Link(Channel(), "c", "u", name="down")], 0.1, inputs="d")
    assert ncs.loss_margin(loop, "down") == pytest.approx(0.431034, abs=1e-6)
    assert ncs.delay_margin(loop, link="y_to_seen") == ncs.delay_margin(scalar(1.2), ct.tf(0.7, 1))
    spec = SafetySpec(safe={"y": (-1, 1)}, exogenous={"d": 0.1}, horizon=10)
    result = ncs.sweep(loop, spec, [0, 8], [0, 0.2], link=("y_to_seen", "down"), effort=0.02)
    assert result.risks[0, 0] < 1e-100 < result.risks[0, 1] < result.risks[1, 0] == 1
    assert result.certificates[0, 1].net.links["down"].channel == Channel(0, 0.2)
    assert (
        ncs.loss_margin(loop, link="down", spec=spec, risk=1e-3, resolution=0.2, effort=0.02) > 0.05
    )


@pytest.mark.parametrize("loss", [0.1, ncs.GilbertLoss(0.1, 3)])
def test_a_playout_buffer_gives_one_delay_and_loses_later_packets(loss):
    channel = Channel({0: 0.5, 2: 0.3, 5: 0.2}, loss, playout=2)
    loop = ncs.interconnect([Link(channel, "r", "out", missing="zero")], 1, inputs="r")
    fates = {"r_to_out": [0, 2, 5, None, 0, 0, 0]}
    run = ncs.replay(loop, fates=fates, exogenous={"r": np.arange(1, 8)})
    assert run.signals["out"][0].tolist() == [0, 0, 1, 2, 0, 0, 5]
    assert ct.dcgain(loop.augment().sys) == pytest.approx(0.9 * 0.8)
    arrived = ncs.simulate(loop, 200, runs=200, exogenous={"r": 1}, seed=0).signals["out"][:, 2:]
    assert arrived.mean() == pytest.approx(0.72, abs=0.01)


def test_a_playout_buffer_makes_wide_jitter_certifiable():
    with pytest.raises(ValueError, match=r"512 modes.*playout"):
        ncs.barrier_verify(*diagrams.jittery_servo())
    assert diagrams.jittery_servo(playout=28)[0].augment().jump.nmodes == 3


def test_the_predictor_behind_a_playout_buffer_is_the_certified_one():
    channel = Channel({0: 0.6, 1: 0.3, 3: 0.1}, 0.1, playout=1)
    net = scalar(1.1, downlink=channel, process_noise=0.01)
    same = net.with_(downlink=Channel(1, 0.1 + 0.9 * 0.1))
    assert net.augment(0.6).jump.mean_square_radius() == pytest.approx(
        same.augment(0.6).jump.mean_square_radius()
    )
    response, controller = ncs.simulate(net, 0.6, 9, 1, seed=0), ncs.Predictor(net, 0.6, 1)
    commands = [controller.step(k, response.states[:, 0, k]) for k in range(9)]
    assert_allclose(commands, response.commands[0])


def nonlinear_copy(block):
    def update(t, x, u, params):
        return block.A @ x + block.B @ u

    def output(t, x, u, params):
        return block.C @ x + block.D @ u

    names = {"inputs": block.input_labels, "outputs": block.output_labels, "name": block.name}
    if not block.nstates:
        return ct.nlsys(None, output, **names)
    return ct.nlsys(update, output, states=block.state_labels, dt=block.dt, **names)


@pytest.mark.parametrize("which", range(3))
def test_a_linear_block_written_as_a_nonlinear_one_runs_alike(which):
    blocks = [
        ct.ss([[0, 1], [-4, -1]], [[0], [3]], [[1, 0]], 0, inputs="f", outputs="y", name="mass"),
        gain([[1, -2]], ["u", "y"], "f", name="spring"),  # closes a loop in continuous time
        ct.ss(1, [[0.1, -0.1]], 0.5, [[0.2, -0.2]], 0.1, inputs=["r", "y"], outputs="c", name="pi"),
    ]
    varied = [nonlinear_copy(one) if i == which else one for i, one in enumerate(blocks)]
    link = Link(LINKS["jitter"], "c", "u")
    linear, other = (ncs.interconnect([*b, link], 0.1, inputs="r") for b in (blocks, varied))
    given = {"exogenous": {"r": [0, 1]}, "initial_state": {"mass.x[0]": 1}}
    expected = ncs.simulate(linear, 30, seed=0, **given)
    found = ncs.replay(other, fates={link.name: expected.fates[link.name][0]}, **given)
    assert_allclose(found.outputs, expected.outputs, atol=1e-5)
    assert "closed in continuous time, through mass, spring" in str(other)


def test_white_noise_into_a_nonlinear_block_builds_up_its_variance():
    block = nonlinear_copy(ct.ss(-20, 1, 1, 0, inputs="w", outputs="y"))
    loop = ncs.interconnect([block], 0.1, noise_intensity={"w": 40})
    y = ncs.simulate(loop, 8, runs=100, seed=0).signals["y"][:, 2:]
    assert y.var() == pytest.approx(1, rel=0.17)


def test_the_nonlinear_cruise_car_stays_near_its_linearisation():
    nonlinear, linear, spec = nonlinear_cruise.loops()
    assert_allclose(linear.augment().jump.A, diagrams.cruise()[0].augment().jump.A, atol=2e-3)
    fates = {"v_read_to_v_seen": [1] * 200, "command_to_throttle": [0] * 200}

    def run(loop, degrees):
        return ncs.replay(loop, fates=fates, exogenous={"slope": np.radians(degrees)}).signals

    assert_allclose(run(nonlinear, 3)["v"], run(linear, 3)["v"], atol=0.01)
    assert run(nonlinear, 6)["opening"].max() == 1 - nonlinear_cruise.CRUISING
    steep = spec.with_(exogenous={"slope": Uncertain(0, 0.12)}, duration=6)
    estimate = ncs.estimate_risk(nonlinear, steep, runs=10, seed=0)
    assert (estimate.estimate, estimate.exogenous) == (1, {"slope": 0.12})


def test_a_run_that_escapes_counts_as_a_violation():
    block = ct.nlsys(lambda t, x, u, p: x**2 + u, inputs="w", outputs="y", states=1, name="b")
    loop = ncs.interconnect([block], 0.5, noise={"w": 1e-6})
    spec = SafetySpec({"b.x[0]": 1}, unsafe={"y": (-9, -8)}, horizon=4)
    assert ncs.estimate_risk(loop, spec, runs=3, seed=0).estimate == 1


def test_python_controls_own_estimator_is_a_block():
    model = ct.ss(0.9, 1, 1, 0, 0.1, inputs="u", outputs="y", name="plant")
    estimator = ct.create_estimator_iosystem(model, 0.01, 0.01, inputs=["y", "u"])
    parts = [model, estimator, gain(-0.5, "xhat[0]", "c"), Link(Channel(1), "c", "u")]
    y = ncs.simulate(ncs.interconnect(parts, 0.1), 60, {"plant.x[0]": 1}).signals["y"][0]
    assert abs(y[-1]) < 0.9**60


def test_a_limit_on_a_signal_that_is_always_zero_is_certified():
    parts = [plant(), gain(1, "y", "c"), Link(Channel(loss=1), "c", "u", missing="zero")]
    spec = SafetySpec(safe={"u": (-1, 1)}, horizon=3)
    assert ncs.barrier_verify(ncs.interconnect(parts, 0.1, noise={"d": 1}), spec).risk < 1e-100


def test_an_empty_link_on_its_limit_is_named_as_the_cause():
    spec = SafetySpec(safe={"u": (0, 1)}, exogenous={"d": -0.1}, horizon=5)
    reason = ncs.barrier_verify(simple(Channel(1, 0.1)), spec).reason
    assert "exactly on the limit 'safe: u >= 0' at step 0" in reason


def test_a_loop_that_needs_its_delay_has_a_delay_margin():
    direct = ct.ss(1, [[0.1, 1]], 1, [[0.1, 0]], 0.1, inputs=["u", "d"], outputs="y")
    assert ncs.delay_margin(simple(Channel(1), direct, k=-2)) >= 5


def test_a_diagram_with_no_states_has_its_gain_as_its_mean():
    link = Link(Channel(loss=0.25), "r", "y", missing="zero")
    sys, jump = ncs.interconnect([link], 1, inputs="r").augment()
    assert (ct.dcgain(sys), jump.mean_square_radius()) == (0.75, 0)


def test_a_diagram_with_one_state_and_no_input_has_a_mean():
    alone = ct.ss(1.2, 1, 1, 0, 0.1, inputs="u", outputs="y")
    loop = ncs.interconnect([alone, gain(-0.7, "y", "u")], 0.1)
    assert_allclose(loop.augment().sys.poles(), [0.5])


LOOP, RESTS = simple(), {"exogenous": {"d": 0}, "horizon": 5}
SATURATION = ct.nlsys(None, lambda t, x, u, p: u.clip(-1, 1), inputs="y", outputs="c", name="sat")
CLIPPED = ncs.interconnect([plant(), SATURATION, Link(Channel(), "c", "u")], 0.1, inputs="d")
WHITE = {"noise_intensity": {"d": 1}}


def verify(loop=LOOP, **parts):
    return ncs.barrier_verify(loop, SafetySpec(**{"safe": {"y": (-1, 1)}} | RESTS | parts))


MISTAKES = [
    ("'plant' has the period 0.2", lambda: simple(block=plant(dt=0.2))),
    ("'plant' has states but no timebase", lambda: simple(block=plant(dt=None))),
    (
        "signals [cuy] -> .* algebraic loop",
        lambda: simple(Channel({0: 0.5, 1: 0.5}), gain([[1, 1]], ["u", "d"], "y")),
    ),
    (
        "input 'dist' of block 'plant' has no source.*did you mean 'dst'",
        lambda: simple(block=plant(inputs=["u", "dist"]), inputs="dst"),
    ),
    ("inputs names 'e', which is no input", lambda: simple(inputs=["d", "e"])),
    ("'y' has two sources, block 'plant' and inputs", lambda: simple(inputs=["d", "y"])),
    ("'d' has two sources", lambda: simple(inputs="d", noise={"d": 1})),
    ("white noise 'd' feeds through block 'plant' to the signal 'y'", lambda: simple(**WHITE)),
    (
        "white noise 'd' feeds through",
        lambda: simple(
            Channel(1), ct.ss(-1, [[1, 1]], 1, [[0, 1]], inputs=["u", "d"], outputs="y"), **WHITE
        ),
    ),
    (r"noise\['d'\] is not positive", lambda: simple(noise={"d": -1})),
    ("two blocks are named 'law'", lambda: simple(block=plant(name="law"))),
    ("is a NetworkedSystem", lambda: ncs.interconnect([scalar(1)], 1)),
    ("one is a Channel", lambda: ncs.interconnect([plant(), Channel()], 0.1)),
    ("blocks must be a list", lambda: ncs.interconnect(plant(), 0.1)),
    ("one output for each input", lambda: Link(Channel(), ["a", "b"], "c")),
    ("among both", lambda: Link(Channel(), "a", "a")),
    ("channel must be a Channel", lambda: Link(0.1, "a", "b")),
    ("missing must be one of", lambda: Link(Channel(), "a", "b", missing="keep")),
    ("playout=1 is below the smallest delay", lambda: Channel({2: 0.5, 3: 0.5}, playout=1)),
    (
        "number of links is 101",
        lambda: ncs.interconnect(
            [Link(Channel(), "r", f"o{i}") for i in range(101)], 1, inputs="r"
        ),
    ),
    ("limit of 512 modes", lambda: diagrams.platoon(10)[0].augment()),
    ("forbids everything", lambda: verify(unsafe={"y": (None, None)})),
    ("give 1 to count in steps", lambda: ncs.interconnect([plant()], True)),
    ("low is 2, above high", lambda: Uncertain(2, 1)),
    ("either horizon.*or duration", lambda: SafetySpec(safe={"y": (0, 1)})),
    ("is a pair.*Uncertain", lambda: verify(exogenous={"d": (0, 1)})),
    ("no entry for the input 'd'", lambda: verify(exogenous={})),
    ("names 'e', which is no input", lambda: verify(exogenous={"d": 0, "e": 0})),
    ("names 'yy'.*did you mean 'y'", lambda: verify(safe={"yy": (-1, 1)})),
    ("names 'x'.*did you mean 'plant.x'", lambda: verify(initial={"x": (0, 0.1)})),
    (r"safe\['y'\] must be a pair", lambda: verify(safe={"y": 1})),
    (r"safe\['y'\] is empty", lambda: verify(safe={"y": (1, -1)})),
    ("must be a Box.*tuple of names", lambda: verify(safe={("y", "c"): (-1, 1)})),
    ("has 1 coordinates", lambda: verify(safe={("y", "c"): ncs.Box(-1, 1)})),
    ("initial must be bounded", lambda: verify(initial={"plant.x": (0, np.inf)})),
    ("initial touches.*'safe: y <= 1'", lambda: verify(initial={"plant.x": (0, 1)})),
    ("limit the command by its name", lambda: verify(inputs=ncs.Box(-1, 1))),
    ("goes by name", lambda: SafetySpec(safe={"y": (-1, 1)}, horizon=1).shifted(1)),
    ("'sat' is nonlinear.*control.linearize", lambda: verify(CLIPPED)),
    ("'sat' is nonlinear", lambda: ncs.loss_margin(CLIPPED)),
    ("takes no K", lambda: ncs.barrier_verify(LOOP, K=1, spec=None)),
    ("takes no K", lambda: ncs.barrier_verify(LOOP, 0.5, SafetySpec(safe={"y": (-1, 1)}, **RESTS))),
    ("already holds its controller", lambda: ncs.barrier_synthesize(LOOP, None)),
    ("link must name.*'v_read_to_v_seen'", lambda: ncs.loss_margin(diagrams.cruise()[0])),
    ("no link of the diagram.*'c_to_u'", lambda: ncs.delay_margin(LOOP, link="c_u")),
    ("definite values", lambda: ncs.simulate(LOOP, exogenous={"d": Uncertain(0, 1)})),
    ("no entry for the link 'c_to_u'", lambda: ncs.replay(LOOP, fates={}, exogenous={"d": 0})),
    ("needs a diagram", lambda: ncs.simulate(scalar(1), 0, exogenous={"d": 0})),
    (
        "names both a state and an output",
        lambda: ncs.barrier_verify(
            ncs.NetworkedSystem(ct.ss(0, 1, 2, 0, 1, states="h", outputs="h")),
            0,
            SafetySpec(safe={"h": (-1, 1)}, horizon=1),
        ),
    ),
]


@pytest.mark.parametrize(("message", "mistake"), MISTAKES, ids=[text for text, _ in MISTAKES])
def test_the_error_says_what_is_wrong(message, mistake):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake()


def test_an_unknown_name_is_offered_no_state_that_would_be_refused():
    lag = ct.tf(1, [1, 1], inputs="u", outputs="y", name="lag")
    law = ct.ss(0.5, 1, -0.1, 0, 0.1, inputs="y", outputs="u", states="memory", name="law")
    mixed = ncs.interconnect([lag, law], 0.1)
    with pytest.raises(ValueError, match=r"choose from 'law\.memory'$"):
        ncs.simulate(mixed, initial_state={"y": 1})
    with pytest.raises(ValueError, match="no signal or state") as error:
        ncs.barrier_verify(mixed, ncs.SafetySpec(safe={"lag.x": (-1, 1)}, horizon=1))
    assert "lag.x[0]" not in str(error.value)
    with pytest.raises(ValueError, match=r"all in transfer functions.*leave initial_state out"):
        ncs.simulate(ncs.interconnect([lag, gain(-1, "y", "u")], 0.1), initial_state={"y": 1})
