"""Prove bounds for loops with real timing, and print the manual's table (about two minutes)."""

from __future__ import annotations

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from run import against, table, timed

import control_ncs as ncs

import timed as loops  # isort: skip  # `run` puts the examples on the path

RUNS = 400_000  # behind each simulated count, which is from a simulator that shares no code
HOUR = 7_200_000

# Each case with its simulated violations, or else its target for the bound.
CASES = {
    "jitter_servo": (loops.jitter_servo, 1053, None),
    "robot": (loops.robot, 549, None),
    "jitter_servo, no loss, an hour": (
        lambda: loops.jitter_servo(loss=0, limit=6, horizon=HOUR),
        None,
        1e-6,
    ),
}


def row(name: str) -> list[str]:
    import resource

    build, violations, target = CASES[name]
    loop, spec = build()
    cert, seconds = timed(ncs.barrier_verify, loop, spec)
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = kilobytes * (1 if sys.platform == "darwin" else 1024) / 1e9
    _, check_seconds = timed(cert.check)
    ratio = "--" if violations is None else against(cert.risk * RUNS / violations, 10)
    figures = against(cert.risk, target or 1), ratio, against(seconds, 60), f"{check_seconds:.3g}"
    return [name, f"{spec.horizon:,}", *figures, against(gigabytes, 2)]


def refusal() -> None:
    """Show how soon a loop with too many modes is turned away."""
    case, start = loops.bus_servo(), time.perf_counter()
    try:
        outcome = f"has the risk {ncs.barrier_verify(*case).risk:.3g}"
    except ValueError:
        outcome = "is refused"
    print(f"bus_servo {outcome} after {against(time.perf_counter() - start, 1)} seconds.\n")


def main(*names: str) -> None:
    rows = [["Case", "Steps", "Proven risk", "Over simulated", "Seconds", "Check", "Memory, GB"]]
    for name in names or CASES:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # for its own peak memory
            rows.append(fresh.submit(row, name).result())
    table("Proofs with real timing:", rows)
    refusal()


if __name__ == "__main__":
    main(*sys.argv[1:])
