"""Measure tightness and speed, and print the tables that the manual holds (about ten minutes)."""

from __future__ import annotations

import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import control as ct
import numpy as np

import control_ncs as ncs

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
sys.path.insert(0, str(EXAMPLES))
import cases  # noqa: E402
import diagrams  # noqa: E402


def timed(function: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*args, **options), time.perf_counter() - start


def against(value: float, target: float | None, *, least: bool = False) -> str:
    """Show a figure with its target, and mark a miss."""
    if target is None:
        return f"{value:.3g}"
    missed = value < target if least else value > target
    return f"{value:.3g} ({target:.3g}){' MISSED' * missed}"


def table(title: str, rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["=" * width for width in widths]
    print(f"{title}\n")
    for row in [rule, rows[0], rule, *rows[1:], rule]:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )
    print(flush=True)


def certificates() -> dict[str, float]:
    net, K, spec = full = cases.rlc(full=True)
    bursty = net.with_(downlink=ncs.Channel(loss=ncs.GilbertLoss(0.1, 3)))
    # Each case with its targets for the bound and for the time.
    loops: dict[str, tuple[cases.Case, float | None, float | None]] = {
        "RLC Avoid": (cases.rlc(), 2e-6, 3),
        "RLC Full": (full, 4e-5, 3),
        "RLC Full, bursts": (cases.Case(bursty, K, spec), None, None),
        "far start": (cases.far_start(), 5e-3, None),
    }
    for name, data in cases.PLANTS.items():
        rate = data["simulated"]["violations"] / data["simulated"]["runs"]
        target = 1.5 * data["prototype_bound"] if data["prototype_bound"] else 20 * rate
        loops[name] = cases.plant(name), target, 20
    unions = [1e-15, 1.05 * 3.456e-4, 1.05 * 1.386e-4, 1.05 * 0.2836]
    for (name, case), target in zip(cases.peers().items(), unions, strict=True):
        loops[name] = case, target, 0.3
    rows, risks = [["Case", "Barrier", "Certified risk", "Estimate", "Ratio", "Seconds"]], {}
    for name, (case, target, limit) in loops.items():
        cert, seconds = timed(ncs.barrier_verify, *case)
        estimate = ncs.estimate_risk(*case, method="importance", runs=100_000, seed=0).estimate
        figures = f"{cert.barrier.risk:.3g}", against(cert.risk, target), f"{estimate:.3g}"
        rows.append([name, *figures, f"{cert.risk / estimate:.2f}", against(seconds, limit)])
        risks[name] = cert.risk
    table("Certifying the given gain:", rows)
    return risks


def real_diagrams() -> None:
    rows = [["Case", "States", "Modes", "Certified risk", "Simulated", "Ratio", "Seconds"]]
    for name, count in diagrams.VIOLATIONS.items():
        if name == "jittery_servo":  # too many modes for a proof
            continue
        loop, spec = getattr(diagrams, name)()
        cert, seconds = timed(ncs.barrier_verify, loop, spec)
        jump, rate = loop.augment().jump, count / 1e6
        figures = f"{cert.risk:.3g}", f"{rate:.3g}", against(cert.risk / rate, 10)
        rows.append([name, str(jump.nstates), str(jump.nmodes), *figures, against(seconds, 120)])
    for name in ("steering", "servo"):
        loop, spec = getattr(diagrams, name)()
        cert, seconds = timed(ncs.barrier_verify, loop, spec)
        jump = loop.augment().jump
        sizes = str(jump.nstates), str(jump.nmodes)
        rows.append([name, *sizes, f"{cert.risk:.3g}", "--", "--", against(seconds, 120)])
    table("Proofs for diagrams:", rows)


def synthesis(given: dict[str, float]) -> None:
    loops = {"RLC Full": (cases.rlc(full=True), 2.5e-5, 15)}
    loops |= {name: (cases.plant(name), given[name], 120) for name in cases.PLANTS}
    rows = [["Case", "Certified risk", "Estimate", "Largest entry of K", "Seconds"]]
    for name, ((net, _, spec), target, limit) in loops.items():
        cert, seconds = timed(ncs.barrier_synthesize, net, spec)
        estimate = ncs.estimate_risk(net, cert.K, spec, method="importance", runs=100_000, seed=0)
        figures = against(cert.risk, target), f"{estimate.estimate:.2g}", f"{abs(cert.K).max():.4g}"
        rows.append([name, *figures, against(seconds, limit)])
    table("Synthesis with no starting gain:", rows)


def monte_carlo_rates() -> tuple[float, float]:
    """Return the steps per second of estimate_risk, and of python-control on the same loop."""
    net, K, spec = cases.rlc(full=True)
    jump, rng, steps = net.augment(K).jump, np.random.default_rng(0), spec.horizon
    loop = ct.nlsys(
        lambda t, z, u, params: jump.A[round(u[0])] @ z + jump.D[round(u[0])] @ u[1:],
        states=jump.nstates, inputs=3, dt=net.dt,
    )  # fmt: skip
    times, start = np.arange(steps + 1) * net.dt, np.pad([0.4, 0.4], (0, jump.nstates - 2))

    def baseline() -> None:
        for _ in range(300):
            modes = rng.choice(jump.nmodes, steps + 1, p=jump.initial_distribution)
            noise = rng.multivariate_normal([0, 0], net.process_noise, steps + 1).T
            ct.input_output_response(loop, times, np.vstack([modes, noise]), start)

    runs = 1_000_000
    _, ours = timed(ncs.estimate_risk, net, K, spec, start[:2], method="monte_carlo", runs=runs)
    return runs * steps / ours, 300 * steps / timed(baseline)[1]


def in_new_process(setup: str, statement: str, report: str = "") -> list[float]:
    """Return a statement's seconds, and the numbers in `report`."""
    code = f"import time; {setup}; t = time.perf_counter(); {statement}\n"
    code += f"print(time.perf_counter() - t, {report})"
    return [
        *map(float, subprocess.check_output([sys.executable, "-c", code], cwd=EXAMPLES).split())
    ]


def import_times() -> tuple[float, float]:
    """Return the seconds to import the package if Python must compile it, and if it need not."""
    with tempfile.TemporaryDirectory() as folder:
        setup = f"import control, sys; sys.pycache_prefix = {folder!r}; sys.dont_write_bytecode = "
        source, cached = (
            [in_new_process(f"{setup}{flag}", "import control_ncs")[0] for _ in range(5)]
            for flag in (True, False)
        )
    return float(np.median(source)), float(np.median(cached))


def scaling() -> None:
    ours, theirs = monte_carlo_rates()
    rows = [
        ["Measurement", "Value"],
        ["Monte Carlo, million steps per second", against(ours / 1e6, None)],
        ["... over input_output_response (at least)", against(ours / theirs, 300, least=True)],
    ]
    rare, seconds = timed(ncs.estimate_risk, *cases.rlc(), [0.4, 0.4], seed=0)
    rows.append([f"RLC Avoid estimated as {rare.estimate:.3g}, seconds", against(seconds, 30)])
    for name, (net, K, spec) in [
        ("RLC", cases.rlc()),
        ("batch_reactor", cases.plant("batch_reactor")),
    ]:
        short, long = (
            timed(ncs.barrier_verify, net, K, spec.with_(horizon=T))[1] for T in (100, 1000)
        )
        rows.append([f"{name}, time at horizon 1000 over 100", against(long / short, 10)])
    seconds, risk, kilobytes = in_new_process(
        "import cases, resource, control_ncs as ncs",
        "cert = ncs.barrier_verify(*cases.rlc(delay=30))",
        "cert.risk, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss",
    )
    gigabytes = kilobytes * (1 if sys.platform == "darwin" else 1024) / 1e9
    rows.append([f"RLC Avoid at delay 30, certified as {risk:.3g}, seconds", against(seconds, 60)])
    rows.append(["... peak memory, GB", against(gigabytes, 2)])
    for title, seconds in zip(("from source", "from cached bytecode"), import_times(), strict=True):
        rows.append([f"Import after control, {title}, seconds", against(seconds, 0.3)])
    table("Speed and scaling:", rows)


def main() -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    cpu = next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "control", "picos")
    )
    print(f"Measured on {os.cpu_count()} cores of {cpu}, {platform.system()},")
    print(f"Python {platform.python_version()}, {packages}.\n")
    ncs.barrier_verify(*cases.peers()["rlc_perfect"])  # loads the solver
    ncs.estimate_risk(*cases.rlc(), method="monte_carlo", runs=10)  # compiles the simulator
    synthesis(certificates())
    real_diagrams()
    scaling()


if __name__ == "__main__":
    main()
