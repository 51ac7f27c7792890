"""Measure the sampled bound and the compiled simulator, and print tables (about five minutes)."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import control as ct
import numpy as np
from run import EXAMPLES, against, table, timed

import control_ncs as ncs

sys.path.insert(0, str(EXAMPLES))
import diagrams
import timed as timed_loops

ROOT = EXAMPLES.parent
BASELINE = "d3e91f3"
CONFIDENCE = 1 - 1e-9

# Prints seconds on one core, with either version of the package. A run's time is the best of three.
SECONDS = """
import json, time, control as ct, control_ncs as ncs, cases, diagrams
def estimated(case, runs, *start):
    return ncs.estimate_risk(*case, *start, method="monte_carlo", runs=runs, seed=0, n_jobs=1).runs
def sampled(case, effort):
    options = dict(method="sampled", confidence=0.99, effort=effort, seed=0, n_jobs=1)
    return ncs.barrier_verify(*case, **options).sampled.runs
def per_run(function, *arguments, repeats=3):
    def once():
        began = time.process_time()
        runs = function(*arguments)
        return (time.process_time() - began) / runs
    return min(once() for _ in range(repeats))
def pi(delay):
    link = ncs.Channel(delay, 0.1)
    net = ncs.NetworkedSystem(ct.ss(0.98, 0.02, 1, 0, 0.1), link, process_noise=0.01)
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-2.5, 2.5), horizon=200)
    return net, ct.tf([0.5, -0.49], [1, -1], 0.1), spec
rlc = cases.rlc(full=True)
print(json.dumps({
    "first": per_run(lambda: bool(estimated(rlc, 10) + sampled(rlc, 1e-4)), repeats=1),
    "RLC Full, Monte Carlo": per_run(estimated, rlc, 1_000_000, [0.4, 0.4]),
    "RLC Full, sampled bound": per_run(sampled, rlc, 0.05),
    "PI loop, delay 3": per_run(estimated, pi(3), 500_000, [0]),
    "PI loop, delay 30": per_run(estimated, pi(30), 500_000, [0]),
    "lane_change": per_run(estimated, diagrams.lane_change(), 200_000),
    "platoon": per_run(estimated, diagrams.platoon(), 100_000),
}))
"""


def seconds_in(checkout: Path) -> dict[str, float]:
    """Return the figures of SECONDS for the package in a folder, with nothing compiled before."""
    paths = os.pathsep.join([str(checkout), str(checkout / "examples")])
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-c", SECONDS]
        return json.loads(subprocess.check_output(command, cwd=checkout, env=environment))


def speed() -> None:
    ours = seconds_in(ROOT)
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", BASELINE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        theirs = seconds_in(Path(folder))
    rows = [["Case", "Time", f"At commit {BASELINE}", "Speed-up (at least)"]]
    for name in ours:
        title, unit = ("First compile, s", 1) if name == "first" else (f"{name}, us a run", 1e-6)
        ratio = against(theirs[name] / ours[name], 2 if "RLC" in name else 1, least=True)
        rows.append([title, f"{ours[name] / unit:.3g}", f"{theirs[name] / unit:.3g}", ratio])
    table("The simulator on one core:", rows)


def resting_parts() -> None:
    """Time a plant beside a controller with 30 states, which acts ever more rarely."""
    plant = ct.ss(0.9, [[1, 1]], 1, 0, 1, inputs=["u", "w"], outputs="y", name="plant")
    spec, runs = ncs.SafetySpec(safe={"y": (-12, 12)}, horizon=2000), 20_000
    A, B, C = np.full((30, 30), 0.01), np.ones((30, 1)), np.full((1, 30), -1e-4)
    rows = [["Period of the controller, steps", "ns a step"]]
    for period in (1, 10, 100, 1000):
        law = ct.ss(A, B, C, 0, period, inputs="y", outputs="u", name="law")
        loop = ncs.interconnect([plant, law], 1, noise={"w": 1})
        options = {"method": "monte_carlo", "runs": runs, "seed": 0, "n_jobs": 1}
        _, seconds = timed(ncs.estimate_risk, loop, spec, **options)
        rows.append([str(period), f"{1e9 * seconds / runs / 2000:.3g}"])
    table("A part rests between its ticks:", rows)


def certified(loop: ncs.Diagram, spec: ncs.SafetySpec) -> tuple[ncs.Certificate, float, str]:
    """Return the certificate at the default effort on two cores, its seconds and its count."""
    cert, seconds = timed(ncs.barrier_verify, loop, spec, confidence=CONFIDENCE, seed=0, n_jobs=2)
    return cert, seconds, f"{cert.sampled.bad_runs:,} of {cert.sampled.runs:,}"


def tightness() -> None:
    rows = [["Case", "Sampled bound", "Bad runs", "Simulated", "Ratio", "Seconds"]]
    for module, runs in [(diagrams, 1e6), (timed_loops, timed_loops.RUNS)]:
        for name, violations in module.VIOLATIONS.items():
            cert, seconds, count = certified(*getattr(module, name)())
            simulated = violations / runs
            figures = f"{simulated:.3g}", against(cert.risk / simulated, 2.5), against(seconds, 60)
            rows.append([name, f"{cert.risk:.3g}", count, *figures])
    table("The sampled bound at a confidence of 1 - 1e-9, with the quick proofs:", rows)


def rod(nodes: int = 50, delay: int = 50) -> tuple[ncs.Diagram, ncs.SafetySpec]:
    """A rod is heated at one end under PI control, from a sensor that reports over a slow link."""
    A = np.eye(nodes, k=1) + np.eye(nodes, k=-1) - 2 * np.eye(nodes)
    A[0, 0] = A[-1, -1] = -1
    A, B = 0.2 * A + 0.99 * np.eye(nodes), np.eye(nodes)[:, [0, 8]]
    names = {"inputs": ["heat", "draught"], "outputs": "reading", "name": "rod"}
    plant = ct.ss(A, B, np.eye(nodes)[4], 0, 1, **names)
    pi = ct.ss(1, 1, -4e-4, -0.03, 1, inputs="seen", outputs="heat", name="pi")
    link = ncs.Link(ncs.Channel(delay, ncs.GilbertLoss(0.05, 4)), "reading", "seen")
    loop = ncs.interconnect([plant, link, pi], dt=1, noise={"draught": 0.01})
    starts = {f"rod.x[{i}]": (-0.05, 0.05) for i in range(nodes)}
    return loop, ncs.SafetySpec(starts, safe={"reading": (-0.125, 0.125)}, horizon=300)


def large_loops() -> None:
    loops = {"50 states, delay of 50 steps": rod(), "20 cars, 20 links": diagrams.platoon(20)}
    rows = [["Case", "Sampled bound", "Bad runs", "Estimate", "Ratio", "Seconds"]]
    for name, case in loops.items():
        cert, seconds, count = certified(*case)
        found = ncs.estimate_risk(*case, method="monte_carlo", runs=100_000, seed=0, n_jobs=2)
        figures = f"{found.estimate:.3g}", f"{cert.risk / found.estimate:.2f}", f"{seconds:.3g}"
        rows.append([name, f"{cert.risk:.3g}", count, *figures])
    table("Large loops:", rows)


def main() -> None:
    # These two compile the simulator.
    ncs.barrier_verify(*diagrams.cruise(), method="sampled", confidence=0.5, effort=1e-4)
    ncs.estimate_risk(*diagrams.cruise(), method="monte_carlo", runs=10)
    tightness()
    large_loops()
    resting_parts()
    speed()


if __name__ == "__main__":
    main()
