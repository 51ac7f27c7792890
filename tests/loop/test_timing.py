"""Tasks, clocks and plans, on runs that are short enough to follow by hand."""

import pickle

import control as ct
import numpy as np
import pytest

import control_ncs as ncs
from control_ncs import Channel, Link, Task

RAMP = {"r": np.arange(1.0, 40)}  # the step's number plus 1, so that 0 means "nothing yet"
ANY = Channel({0: 0.4, 1: 0.2, 3: 0.2, 7: 0.2}, 0.1)


def counter(dt, inputs="r", outputs="n", name="counter"):
    """Return a block that puts out 100 times the number of its earlier ticks, plus its input."""

    def update(t, x, u, params):
        return x + 100

    def output(t, x, u, params):
        return x + u

    names = {"inputs": inputs, "outputs": outputs, "name": name}
    return ct.nlsys(update, output, states=1, dt=dt, **names)


def adder(dt, inputs="r", outputs="n", name="adder"):
    """Return a block that puts out the sum of its inputs at all ticks so far."""
    return ct.ss(1, 1, 1, 1, dt, inputs=inputs, outputs=outputs, name=name)


def path(parts, signal, steps=None, exogenous=RAMP, **fates):
    loop = ncs.interconnect(parts, 0.1, inputs=list(exogenous))
    if steps is not None:
        return ncs.simulate(loop, steps, exogenous=exogenous).signals[signal][0].tolist()
    return ncs.replay(loop, fates=fates, exogenous=exogenous).signals[signal][0].tolist()


def test_a_slow_block_holds_its_output_and_its_state():
    assert path([adder(0.3)], "n", 7) == [1, 1, 1, 5, 5, 5, 12, 12]
    assert path([adder(0.3)], "adder.x[0]", 7) == [0, 1, 1, 1, 5, 5, 5, 12]


def test_a_task_puts_out_zero_before_its_offset_which_may_exceed_its_period():
    assert path([Task(adder(0.2), offset=0.3)], "n", 7) == [0, 0, 0, 4, 4, 10, 10, 18]


def test_a_nonlinear_block_is_called_only_at_its_ticks():
    times = set()
    spy = ct.nlsys(None, lambda t, x, u, p: times.add(t) or u, inputs="r", outputs="n", dt=0.3)
    assert path([Task(spy, offset=0.1)], "n", 7) == [0, 2, 2, 2, 5, 5, 5, 8]
    assert sorted(times) == pytest.approx([0.1, 0.4, 0.7])


@pytest.mark.parametrize("on", ["up", Link(ANY, "r", "s", name="up")])
def test_a_task_acts_on_each_fresh_packet_and_not_on_an_overtaken_one(on):
    parts = [Link(ANY, "r", "s", period=0.2, name="up"), Task(counter(0.2, "s"), on=on)]
    # The packets of the steps 0 to 8 arrive at 3, at 2, never, at 9 and at 9.
    assert path(parts, "n", up=[3, 0, None, 3, 1]) == [0, 0, *[3] * 7, 109]


def test_a_link_sends_when_its_source_ticks_and_takes_one_fate_for_each_packet():
    parts = [
        Link(ANY, "r", "s", period=0.3, name="up"),
        Task(adder(0.3, "s"), on="up"),
        Link(ANY, "n", "u", name="down"),
    ]
    # The adder ticks at the steps 1, 7 and 9, with the sums 1, 8 and 18.
    fates = {"up": [1, None, 1, 0], "down": [3, 1, None, 0, 0]}
    assert path(parts, "u", **fates) == [0, 0, 0, 0, 1, 1, 1, 1, 8, 8, 8, 8]
    with pytest.raises(ValueError, match=r"fates\['down'\] needs an entry for each of 3 packets"):
        path(parts, "u", **fates | {"down": [3, 1]})


def test_without_a_plan_a_value_lasts_one_period_from_its_arrival():
    link = Link(ANY, "r", "u", period=0.3, missing="zero", name="L")
    assert path([link], "u", L=[1, None, 0, 1]) == [0, 1, 1, 1, 0, 0, 7, 7, 7, 0, 10, 10]


@pytest.mark.parametrize(("missing", "last"), [("hold", 20), ("zero", 0)])
def test_a_plan_counts_from_the_step_of_sending(missing, last):
    given = {"a0": 1, "b0": 10, "a1": 2, "b1": 20}
    link = Link(ANY, list(given), ["a", "b"], period=0.2, plan=2, missing=missing, name="L")
    expected = [0, 10, 20, 20, last, last, 10, 10]
    assert path([link], "b", exogenous=given, L=[1, None, None, 0]) == expected


def timed_loop():
    plant = ct.ss(-1, [[1, 1]], 1, 0, inputs=["u", "w"], outputs="y", name="plant")
    parts = [
        plant,
        Link(ANY, "y", "s", period=0.3, offset=0.1, name="up"),
        Task(ct.tf([-1, 0.5], [1, 0], 0.3, inputs="s", outputs="c", name="law"), on="up"),
        Link(Channel({0: 0.5, 2: 0.5}, ncs.GilbertLoss(0.2, 2)), "c", "u", name="down"),
    ]
    return ncs.interconnect(parts, 0.1, noise_intensity={"w": 1})


def test_every_simulated_run_can_be_replayed_also_by_a_pickled_loop():
    loop = timed_loop()
    runs, again = ncs.simulate(loop, 40, runs=6, seed=0), pickle.loads(pickle.dumps(loop))
    assert runs.fates["up"].shape == (6, 14)
    for run in range(6):
        fates = {name: one[run] for name, one in runs.fates.items()}
        noise = {name: one[run] for name, one in runs.noise.items()}
        replayed = ncs.replay(again, fates=fates, noise=noise)
        assert replayed.y[:, 0] == pytest.approx(runs.y[:, run], abs=1e-12)


def test_printing_says_when_each_part_acts():
    text = str(timed_loop())
    assert "sends every 0.3 s, first at 0.1 s" in text
    assert "acts when a fresh packet arrives on 'up'" in text
    assert "sends when a fresh packet arrives on 'up'" in text


def test_a_task_pickles_with_a_state_space_block():
    task = pickle.loads(pickle.dumps(Task(adder(0.2), offset=0.3)))
    assert path([task], "n", 5) == [0, 0, 0, 4, 4, 10]


def test_a_delay_of_ten_thousand_steps_is_simulated():
    found = path([Link(Channel(10_000), "r", "u", period=10)], "u", 10_100)
    assert (found[9_999], found[10_000], found[10_100]) == (0, 1, 39)


UP = Link(ANY, "r", "s", period=0.2, name="up")


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([adder(0.25)], "block 'adder' has the period 0.25, which is no multiple.*choose a dt"),
        ([adder(0.05)], "block 'adder' has the period 0.05, which is no multiple"),
        ([Task(adder(0.2), offset=0.05)], "block 'adder' has the offset 0.05"),
        ([Link(ANY, "r", "s", period=0.15, name="L")], "link 'L' has the period 0.15"),
        ([adder(1e9)], "block 'adder'.*above the limit"),
        ([UP, Task(adder(0.4, "s"), on="up")], "'adder' has the period 0.4.*every 0.2 s"),
        ([UP, Task(adder(0.2, "s"), on="upp")], "on= of block 'adder'.*did you mean 'up'"),
        ([adder(0.2), Link(ANY, "r", "s", name="L")], "link 'L' does not say when.*period="),
        ([Task(ct.ss(-1, 1, 1, 0, inputs="r", name="P"))], "'P' is continuous.*sample it"),
        ([Link(ANY, "r", "s", on="L", name="L")], "circle.*link 'L' waits for link 'L'"),
        (
            [Task(adder(True), on="L"), Link(ANY, "n", "s", name="L")],
            "circle.*block 'adder' waits for link 'L' waits for block 'adder'; give",
        ),
    ],
)
def test_bad_timing_names_the_part_and_the_remedy(parts, message):
    with pytest.raises(ValueError, match=message):
        ncs.interconnect(parts, 0.1, inputs="r")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Task(UP, on="up"), "a Link takes on= and offset= itself"),
        (lambda: Task(adder(1), on="up", offset=1), "has no offset"),
        (lambda: Task(adder(1), offset=-1), "offset is -1"),
        (lambda: Task(adder(1), on=3), "on must be a Link or its name"),
        (lambda: Link(ANY, "r", "s", on="up", period=1), "leave period out"),
        (lambda: Link(ANY, "r", "s", period=0), "period"),
        (lambda: Link(ANY, ["a", "b"], "s"), "give plan="),
        (lambda: Link(ANY, ["a", "b"], "s", plan=3), "needs 3 inputs for each output"),
        (lambda: Link(ANY, "a", "s", plan=0), "plan"),
    ],
)
def test_bad_arguments_are_refused_at_once(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_rounding_that_changes_delays_greatly_points_to_a_finer_step(recwarn):
    Channel.from_seconds({0.0015: 0.7, 0.0025: 0.3}, dt=0.0005)
    assert not recwarn.list
    with pytest.warns(UserWarning, match="from 0.0018 s to 0.01 s.*finer dt"):
        assert Channel.from_seconds({0.0015: 0.7, 0.0025: 0.3}, dt=0.01).delay == 1
