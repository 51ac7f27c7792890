"""The compiled simulator: its random numbers, its links and equations, and how it runs."""

import ast
import functools
import math
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import control as ct
import joblib
import numpy as np
import pytest
from loops import LINKS, random_loop, scalar, violated
from modes import only_if_full
from scipy.stats import binom, norm

import control_ncs as ncs
from control_ncs._loop._binding import bind
from control_ncs._loop._closed import close
from control_ncs._loop._equation import Nonlinear, Switch
from control_ncs._problem._tally import Tally
from control_ncs._simulation.compiled import (
    _batch,
    _simulator,
    from_every_start,
    from_one_start,
    kernel,
)
from control_ncs._simulation.compiled.kernel import _jit, _random

MASK = 2**64 - 1


def simulator(net, K, spec, start):
    loop = close(net, K)
    wiring = loop.wire(buffered=True)
    return from_one_start(wiring, bind(loop, wiring, spec), np.array(start, float), np.zeros(0))


def count(simulator, runs, seed=0, **options):
    runs = range(runs) if isinstance(runs, int) else runs
    return functools.reduce(Tally.plus, simulator.tallies(seed, runs, **options))


def busy_loop(horizon=20):
    net = scalar(1.0, LINKS["jitter+bursts"], LINKS["elliott"], process_noise=0.04)
    return net, 0.5, ncs.SafetySpec(ncs.Box(-0.2, 0.2), safe=ncs.Box(-1, 1), horizon=horizon)


def test_the_generator_is_xoshiro256_plus_plus():
    def rotated(x, k):
        return (x << k | x >> 64 - k) & MASK

    state, generators, bits = [1, 2, 3, 4], np.uint64([[1], [2], [3], [4]]), np.uint64([0])
    draw = _jit.entry_point(_random.fill_bits.py_func, _jit.fingerprint())
    for _ in range(20):
        expected, shifted = (rotated(state[0] + state[3] & MASK, 23) + state[0]) & MASK, state[1]
        for target, source in [(2, 0), (3, 1), (1, 2), (0, 3)]:
            state[target] ^= state[source]
        state[2:] = state[2] ^ (shifted << 17 & MASK), rotated(state[3], 45)
        draw(generators, bits)
        assert int(bits[0]) == expected


def test_the_ziggurat_layers_have_equal_areas():
    edges = _random.layer_edges()
    areas = edges[1:-1] * np.diff(np.exp(-(edges[1:] ** 2) / 2))
    base = edges[1] * norm.pdf(edges[1]) + norm.sf(edges[1])
    np.testing.assert_allclose(areas, base * math.sqrt(2 * math.pi), rtol=1e-9)


@pytest.mark.parametrize(
    ("low", "high", "horizon"),
    [(0.01, 0.05, 5), (0.5, np.inf, 1), (-3.1, -3, 100), (4.1, np.inf, 200), (-np.inf, -4.5, 500)],
)
def test_normal_numbers_have_the_right_mass_also_in_the_tails(low, high, horizon):
    spec = ncs.SafetySpec(ncs.Box(0, 0), unsafe=ncs.Box(low, high), horizon=horizon)
    runs, chance = 200_000, 1 - (1 - norm.cdf(high) + norm.cdf(low)) ** horizon
    bad = count(simulator(scalar(0, process_noise=1), 0, spec, [0]), runs).by_cell[0]
    assert binom.ppf(1e-5, runs, chance) <= bad <= binom.isf(1e-5, runs, chance)


def test_a_seed_keeps_its_meaning():
    """Saved certificates are rechecked from their seeds, so these counts may never change."""
    tally = count(from_every_start(close(*busy_loop()[:2]), busy_loop()[2]), 10_000, splits=[0])
    assert tally.by_cell.tolist() == [963, 957]


THREE_STATES = ncs.MarkovLoss([[0.8, 0.15, 0.05], [0.3, 0.5, 0.2], [0.2, 0, 0.8]], [0, 0.4, 1])
CHANNELS = [
    *LINKS.values(),
    ncs.Channel({0: 0.3, 2: 0.3, 5: 0.4}, THREE_STATES),
    ncs.Channel({1: 0.5, 2: 0.3, 4: 0.2}, ncs.GilbertLoss(0.2, 3), playout=2),
]


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize("i", range(len(CHANNELS)))
def test_violations_by_step_agree_with_simulate(i, dynamic):
    rng, runs, horizon = np.random.default_rng([i, dynamic]), 20_000, 12
    net, K = random_loop(rng, CHANNELS[i], CHANNELS[(3 * i + 1) % len(CHANNELS)], dynamic=dynamic)
    K = K * 4  # so that every packet matters
    response = ncs.simulate(net, K, horizon, [1, -1], runs=runs, seed=0)
    reach = np.maximum(np.quantile(np.abs(response.states).max(axis=2), 0.8, axis=1), 1.01)
    effort = np.quantile(np.abs(response.commands).max(axis=1), 0.8) * 1.001
    limits = {"safe": ncs.Box(-reach, reach), "inputs": ncs.Box(-effort, effort)}
    spec = ncs.SafetySpec(ncs.Box([1, -1], [1, -1]), **limits, horizon=horizon)
    found = count(simulator(net, K, spec, [1, -1]), 5 * runs).by_step.cumsum() / (5 * runs)
    bad = (np.abs(response.states) > reach[:, None, None]).any(axis=0)
    bad[:, 1:] |= (np.abs(response.commands) > effort).any(axis=2)
    expected = np.logical_or.accumulate(bad, axis=1).mean(axis=0)
    assert expected[-1] == violated(response, spec).mean() > 0.1
    np.testing.assert_allclose(found, expected, atol=4.5 * math.sqrt(0.3 / runs))


@pytest.mark.parametrize("backend", ["threading", only_if_full("loky")])
def test_counts_do_not_depend_on_blocks_tasks_pauses_or_workers(backend, monkeypatch):
    net, K, spec = busy_loop()
    every = from_every_start(close(net, K), spec)
    whole = count(every, 3000, splits=[0, 0])
    monkeypatch.setattr(_batch, "_MOST_LANES", 48)
    monkeypatch.setattr(_simulator, "_TASK_WORK", 1e5)
    monkeypatch.setattr(_simulator, "_CALL_WORK", 5e3)
    pieces = [count(every, runs, splits=[0, 0], n_jobs=2) for runs in (1001, range(1001, 3000))]
    with joblib.parallel_config(backend=backend):
        in_workers = count(every, 3000, splits=[0, 0], n_jobs=2)
    for other in (Tally.plus(*pieces), in_workers):
        assert other.by_cell.tolist() == whole.by_cell.tolist()
        assert other.by_step.tolist() == whole.by_step.tolist()
    assert count(every, 3000, seed=1).by_step.tolist() != whole.by_step.tolist()


@pytest.mark.parametrize("limit", [ncs.Box(-2, -1), ncs.Ellipsoid(-2, 1)])
def test_overflow_is_bad(limit):
    net, spec = scalar(1e20), ncs.SafetySpec(ncs.Box(1, 1), unsafe=limit, horizon=30)
    assert count(simulator(net, 0, spec, [1]), 10).by_cell[0] == 10
    assert count(from_every_start(close(net, 0), spec), 10).by_cell[0] == 10


def test_a_delay_adds_no_operations():
    def operations(delay):
        net = scalar(0.9, ncs.Channel(delay, 0.1), process_noise=1)
        return len(simulator(net, ct.tf(0.1, 1), busy_loop()[2], [0]).program.code.sources)

    assert operations(3) == operations(200)


def test_memory_does_not_grow_with_runs_or_horizon():
    def peak(runs, horizon):
        net, K, spec = busy_loop(horizon)
        every = from_every_start(close(net, K), spec.with_(safe=ncs.Box(-99, 99)))
        count(every, 1)
        tracemalloc.start()
        count(every, runs)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert max(peak(200_000, 10), peak(500, 20_000)) < 1.5 * peak(500, 10)


def test_an_interrupt_also_ends_the_tasks_in_other_threads(monkeypatch):
    real, calls, guard = kernel.advance, [], threading.Lock()

    def interrupted(*arguments):
        with guard:
            calls.append(threading.current_thread())
            if len(calls) == 4:
                raise KeyboardInterrupt
        real(*arguments)

    net, K, spec = busy_loop(100_000)
    long = simulator(net, K, spec.with_(safe=ncs.Box(-1e9, 1e9)), [0])
    monkeypatch.setattr(_simulator, "_TASK_WORK", 1e12)
    monkeypatch.setattr(kernel, "advance", interrupted)
    with pytest.raises(KeyboardInterrupt):
        count(long, 10**7, n_jobs=2)
    for thread in set(calls):
        thread.join(30)
        assert not thread.is_alive()


def test_code_is_compiled_even_where_nothing_can_be_cached():
    names = {}
    exec("def twice(x): return 2 * x", names)  # Numba has no folder for code without a file
    assert _jit.entry_point(names["twice"], 0)(4) == 8


def test_the_cache_is_keyed_by_every_source_that_is_compiled_in():
    read, sources = set(), _jit.source_files()
    for path in Path(_jit.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                read.add(path.parents[node.level - 1].joinpath(*node.module.split(".")))
    assert {path.name for path in read if path.with_suffix(".py") not in sources} == {"_checks"}
    assert _jit.fingerprint() in [cell.cell_contents for cell in kernel.advance.py_func.__closure__]
    assert str(_jit.fingerprint()) in kernel.advance.py_func.__qualname__


@pytest.mark.parametrize("is_case", [False, True])
def test_an_unknown_equation_is_refused(is_case):
    net, K, spec = busy_loop()
    loop = close(net, K)
    wiring = loop.wire(buffered=True)
    binding, target = bind(loop, wiring, spec), wiring.add_signals(1)
    unknown = Nonlinear(target, wiring.states[:1], lambda time, values: values**2)
    cases = dict.fromkeys(range(-1, 9), unknown)
    wiring.equations.append(Switch(0, cases) if is_case else unknown)
    with pytest.raises(NotImplementedError, match="does not know Nonlinear equations"):
        from_one_start(wiring, binding, np.zeros(1), np.zeros(0))


def test_a_proof_does_not_load_numba():
    code = (
        "import sys, control as ct, control_ncs as ncs\n"
        "net = ncs.NetworkedSystem(ct.ss(0.5, 1, 1, 0, dt=1), process_noise=0.01)\n"
        "spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-1, 1), horizon=5)\n"
        "repr(ncs.barrier_verify(net, 0, spec, confidence=0.99)), "
        "repr(ncs.barrier_verify(net, 0, spec)); print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
