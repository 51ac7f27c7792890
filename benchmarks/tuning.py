"""Measure tuning on two diagrams, and print tables (about four minutes)."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable

import numpy as np
from run import EXAMPLES, against, table, timed

import control_ncs as ncs

sys.path.insert(0, str(EXAMPLES))
import diagrams

Parameters = dict[str, float]
OPTIONS = {"confidence": 1 - 1e-9, "seed": 0, "n_jobs": 2}
TANK_START = {"k1": 3.0, "t1": 30.0, "k2": 2.7, "t2": 40.0}  # Johansson's own
TANK_BOUNDS = {"k1": (0.5, 10), "t1": (5, 300), "k2": (0.5, 10), "t2": (5, 300)}
TRIAL_EFFORT = 0.02  # about 20,000 runs, or fewer where the risk is plainly large


def tuned(
    case: Callable[..., diagrams.Case], start: Parameters, **options: object
) -> tuple[ncs.TuneResult, float]:
    def build(**parameters: float) -> ncs.Diagram:
        return case(**parameters)[0]

    return timed(ncs.tune, build, start, case()[1], **OPTIONS | options)


def simulated(case: Callable[..., diagrams.Case], parameters: Parameters) -> float:
    """Count a million runs from the worst start, on numbers that no search has seen."""
    options = {"method": "monte_carlo", "runs": 1_000_000, "seed": 1, "n_jobs": 2}
    return ncs.estimate_risk(*case(**parameters), **options).estimate


def shown(parameters: Parameters) -> str:
    return ", ".join(f"{value:.3g}" for value in parameters.values())


def cruise() -> None:
    start = {"kp": 1.2, "ki": 0.4}
    rows = [["Design", "kp, ki", "Certified risk", "Simulated", "Seconds"]]
    for effort, most_risk, most_seconds in [(1, 1e-3, 180), (0.05, None, None)]:
        found, seconds = tuned(diagrams.cruise, start, effort=effort)
        if effort == 1:
            figures = f"{found.start_risk:.3g}", f"{simulated(diagrams.cruise, start):.3g}"
            rows.append(["start", shown(start), *figures, "--"])
        risk = against(simulated(diagrams.cruise, found.parameters), most_risk)
        figures = f"{found.risk:.3g}", risk, against(seconds, most_seconds)
        rows.append([f"tune, effort {effort:g}", shown(found.parameters), *figures])
    table("Tuning the cruise control, at a confidence of 1 - 1e-9:", rows)


def random_search(seconds: float) -> tuple[Parameters, int]:
    """Return the tanks' gains with the lowest rate of bad runs, and how many were tried.

    It tries the start, and then gains that are spread evenly over the logarithms of the bounds.
    All share their random numbers, which makes them easier to compare.
    """
    rng, end = np.random.default_rng(0), time.perf_counter() + seconds
    low, high = np.log(list(TANK_BOUNDS.values())).T
    tried, gains = [], TANK_START
    while time.perf_counter() < end:
        case = diagrams.tanks(**gains)
        count = ncs.barrier_verify(*case, method="sampled", effort=TRIAL_EFFORT, **OPTIONS).sampled
        tried.append((count.bad_runs / count.runs, gains))
        gains = dict(zip(TANK_BOUNDS, np.exp(rng.uniform(low, high)).tolist(), strict=True))
    return min(tried, key=lambda one: one[0])[1], len(tried)


def tanks() -> None:
    """The random search gets all of tuning's time, and its certificate on top of that."""
    found, seconds = tuned(diagrams.tanks, TANK_START, bounds=TANK_BOUNDS)
    (gains, tried), searching = timed(random_search, seconds)
    cert, certifying = timed(ncs.barrier_verify, *diagrams.tanks(**gains), **OPTIONS | {"seed": 2})
    designs = [
        ("start", TANK_START, "--", found.start_risk, "--"),
        ("tune", found.parameters, str(found.tried), found.risk, f"{seconds:.3g}"),
        ("random search", gains, str(tried), cert.risk, f"{searching + certifying:.3g}"),
    ]
    rows = [["Design", "k1, t1, k2, t2", "Tried", "Certified risk", "Simulated", "Seconds"]]
    for name, parameters, count, risk, cost in designs:
        estimate = simulated(diagrams.tanks, parameters)
        rows.append([name, shown(parameters), count, f"{risk:.3g}", f"{estimate:.3g}", cost])
    table("Tuning the four gains of the tanks, at a confidence of 1 - 1e-9:", rows)


def main() -> None:
    tuned(diagrams.cruise, {"kp": 0.5}, method="sampled", effort=1e-4)  # compiles
    cruise()
    tanks()


if __name__ == "__main__":
    main()
