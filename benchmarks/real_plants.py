"""Certify plants that are not exactly known, and print the manual's table (about three minutes)."""

from __future__ import annotations

from run import against, table, timed

import control_ncs as ncs

import real_plants as loops  # isort: skip  # `run` puts the examples first on the path

CONFIDENCE = 1 - 1e-9

# Each case with its risk at the worst corner, from a simulator that shares no code, and the target
# for the ratio. The crane's is under each run's worst wind.
CASES = {
    "real_cruise": (860 / 400_000, 5),
    "real_cart_pole": (1267 / 400_000, 5),
    "crane": (281 / 100_000, 6),
}


def sampled() -> None:
    rows = [["Case", "Sampled bound", "Bad runs", "Simulated", "Ratio", "Seconds", "Check, s"]]
    for name, (simulated, target) in CASES.items():
        case = getattr(loops, name)()
        cert, seconds = timed(ncs.barrier_verify, *case, confidence=CONFIDENCE, seed=0, n_jobs=2)
        _, check_seconds = timed(cert.check)
        count = f"{cert.sampled.bad_runs:,} of {cert.sampled.runs:,}"
        figures = against(cert.risk / simulated, target), against(seconds, 120)
        rows.append(
            [name, f"{cert.risk:.3g}", count, f"{simulated:.3g}", *figures, f"{check_seconds:.3g}"]
        )
    table("Every start, parameter and bounded input, at a confidence of 1 - 1e-9:", rows)


def proven() -> None:
    cert, seconds = timed(ncs.barrier_verify, *loops.crane(limit=6))
    rows = [["Case", "Proven risk", "Seconds"]]
    rows.append(["crane, with a limit of 6", against(cert.risk, 1e-2), f"{seconds:.3g}"])
    table("A proof for every bounded input:", rows)


def plain_runs() -> None:
    """Compare runs of the record with runs that call the same function."""
    loop, spec = loops.real_cart_pole()
    start, calls = {"cart.angle": 0.05}, []

    def with_memory(*arguments):  # so that it is not recorded
        calls.append(None)
        return update(*arguments)

    update, loops.pole_update = loops.pole_update, with_memory
    called = loops.real_cart_pole()[0]
    loops.pole_update = update
    speeds = [
        runs * spec.horizon / timed(ncs.simulate, one, spec.horizon, start, runs=runs, seed=0)[1]
        for one, runs in [(loop, 4000), (called, 40)]
    ]
    rows = [["Case", "Recorded", "Called", "Ratio"]]
    figures = [f"{speed:,.0f}" for speed in (*speeds, speeds[0] / speeds[1])]
    table("Steps per second of simulate, on one core:", [*rows, ["real_cart_pole", *figures]])


def main() -> None:
    ncs.barrier_verify(*loops.crane(), method="sampled", confidence=0.5, effort=1e-4)  # compiles
    sampled()
    proven()
    plain_runs()


if __name__ == "__main__":
    main()
