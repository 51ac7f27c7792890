"""Measure the sampled bound and the compiled simulator, and print tables (about five minutes)."""

from __future__ import annotations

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

ROOT = EXAMPLES.parent
BASELINE = "070f5bc"
CONFIDENCE = 1 - 1e-9

# Prints the best of three rates on one core, in steps per second, with either version's interface.
RATE = """
import sys, time, control as ct, control_ncs as ncs, cases
name, runs = sys.argv[1], int(sys.argv[2])
if name == "rlc":
    case, start = cases.rlc(full=True), [0.4, 0.4]
else:
    link = ncs.Channel(int(name), 0.1)
    net = ncs.NetworkedSystem(ct.ss(0.98, 0.02, 1, 0, 0.1), link, process_noise=0.01)
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-2.5, 2.5), horizon=200)
    case, start = (net, ct.tf([0.5, -0.49], [1, -1], 0.1), spec), [0]
def seconds(runs):
    began = time.perf_counter()
    ncs.estimate_risk(*case, start, method="monte_carlo", runs=runs, seed=0, n_jobs=1)
    return time.perf_counter() - began
seconds(100)
print(runs * case[2].horizon / min(seconds(runs) for _ in range(3)))
"""


def rate(checkout: Path, case: str, runs: int) -> float:
    """Return the steps per second of Monte Carlo, with the package in that folder."""
    paths = os.pathsep.join([str(checkout), str(checkout / "examples")])
    command = [sys.executable, "-c", RATE, case, str(runs)]
    environment = os.environ | {"PYTHONPATH": paths}
    return float(subprocess.check_output(command, cwd=checkout, env=environment))


def speed() -> None:
    ours = {case: rate(ROOT, case, 1_000_000) for case in ("rlc", "3", "30")}
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", BASELINE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        theirs = rate(Path(folder), "rlc", 400_000)
    rows = [
        ["Measurement", "Value"],
        ["RLC Full, million steps per second", against(ours["rlc"] / 1e6, None)],
        [f"... at commit {BASELINE}", against(theirs / 1e6, None)],
        ["... ratio (at least)", against(ours["rlc"] / theirs, 3, least=True)],
        ["PI loop, time at delay 30 over delay 3", against(ours["3"] / ours["30"], 1.5)],
    ]
    table("Monte Carlo on one core:", rows)


def certified(loop: ncs.Diagram, spec: ncs.SafetySpec) -> tuple[ncs.Certificate, float, str]:
    """Return the certificate at the default effort on two cores, its seconds and its count."""
    cert, seconds = timed(ncs.barrier_verify, loop, spec, confidence=CONFIDENCE, seed=0, n_jobs=2)
    return cert, seconds, f"{cert.sampled.bad_runs:,} of {cert.sampled.runs:,}"


def tightness() -> None:
    rows = [["Case", "Sampled bound", "Bad runs", "Simulated", "Ratio", "Seconds"]]
    for name, violations in diagrams.VIOLATIONS.items():
        cert, seconds, count = certified(*getattr(diagrams, name)())
        simulated = violations / 1e6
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
    ncs.barrier_verify(
        *diagrams.cruise(), method="sampled", confidence=0.5, effort=1e-4
    )  # compiles
    tightness()
    large_loops()
    speed()


if __name__ == "__main__":
    main()
