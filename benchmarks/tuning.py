"""Measure tuning on three diagrams, and print tables (about five minutes)."""

from __future__ import annotations

import itertools
import sys
import time
from collections.abc import Callable

import numpy as np
from run import EXAMPLES, against, table, timed

import control_ncs as ncs

sys.path.insert(0, str(EXAMPLES))
import cases
import diagrams
from timed import WEIGHTS, settling_cruise

Parameters = dict[str, float]
OPTIONS = {"confidence": 1 - 1e-9, "seed": 0, "n_jobs": 2}
TANK_START = {"k1": 3.0, "t1": 30.0, "k2": 2.7, "t2": 40.0}  # Johansson's own
TANK_BOUNDS = {"k1": (0.5, 10), "t1": (5, 300), "k2": (0.5, 10), "t2": (5, 300)}
GRID_KP, GRID_KI = np.geomspace(0.3, 1.5, 15).tolist(), np.geomspace(0.03, 0.5, 15).tolist()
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


def settling_loop(kp: float, ki: float) -> ncs.Diagram:
    return settling_cruise(kp, ki)[0]


def settling_cost(loop: ncs.Diagram) -> float:
    return ncs.quadratic_cost(loop, WEIGHTS["settling_cruise"])


def grid_search(risk: float, effort: float) -> tuple[Parameters, float, int]:
    """Certify a grid's cells from the cheapest on. Return the first that passes, and the count."""
    cells = [{"kp": kp, "ki": ki} for kp, ki in itertools.product(GRID_KP, GRID_KI)]
    cells.sort(key=lambda gains: settling_cost(settling_loop(**gains)))
    confidence = 1 - (1 - OPTIONS["confidence"]) / len(cells)
    for count, gains in enumerate(cells, 1):
        options = OPTIONS | {"confidence": confidence, "seed": count, "effort": effort}
        cert = ncs.barrier_verify(*settling_cruise(**gains), method="sampled", **options)
        if cert.risk <= risk:
            return gains, cert.risk, count
    raise ValueError("no cell of the grid is certified")


def least_cost(risk: float = 1e-3, effort: float = 1) -> None:
    start = {"kp": 0.5, "ki": 0.1}
    found, seconds = tuned(settling_cruise, start, cost=settling_cost, risk=risk, effort=effort)
    (gains, grid_risk, count), grid_seconds = timed(grid_search, risk, effort)
    grid_cost, cells = settling_cost(settling_loop(**gains)), len(GRID_KP) * len(GRID_KI)
    rows = [
        ["Design", "kp, ki", "Cost", "Certified risk", "Seconds"],
        ["start", shown(start), f"{found.start_cost:.4g}", f"{found.start_risk:.3g}", "--"],
        ["tune", shown(found.parameters), f"{found.cost:.4g}", against(found.risk, risk)],
        [f"grid, {count} of {cells} cells", shown(gains), f"{grid_cost:.4g}", f"{grid_risk:.3g}"],
    ]
    rows[2].append(f"{seconds:.3g}")
    rows[3].append(f"{grid_seconds:.3g}")
    table(f"The least cost of a cruise control that settles, at a risk of {risk:g}:", rows)


def limit_margins(effort: float = 1) -> None:
    rows = [["Case", "Bounds", "Risk", "Factor", "Seconds", "In certificates"]]
    rlc = cases.rlc(full=True)
    for name, case, risk, options in [
        ("RLC Full", rlc, 1e-4, {}),
        ("cart_pole", cases.plant("cart_pole"), 1e-6, {}),
        ("settling_cruise", settling_cruise(), 1e-3, OPTIONS),
    ]:
        one = timed(ncs.barrier_verify, *case, effort=effort, **options)[1]
        factor, seconds = timed(ncs.limit_margin, *case, risk=risk, effort=effort, **options)
        figures = f"{risk:g}", f"{factor:.3g}", f"{seconds:.3g}", against(seconds / one, 8)
        rows.append([name, "all" if options else "proofs", *figures])
    table("How far the limits can be scaled:", rows)


def main() -> None:
    tuned(diagrams.cruise, {"kp": 0.5}, method="sampled", effort=1e-4)  # compiles
    cruise()
    tanks()
    least_cost()
    limit_margins()


if __name__ == "__main__":
    main()
