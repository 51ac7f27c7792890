"""From a packet trace to a certified PID loop and its margins.

A PID holds the speed of a DC motor, and the speed measurements cross a radio link that loses
packets in bursts. Give the path of your own trace of that link, with one packet every 20 ms, as a
CSV file or a ping log. Without one, the script writes a SYNTHETIC trace and uses that. It saves
dc_motor_pid.png in the current directory.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from cases import plant

import control_ncs as ncs

KP, KI, KD = 50, 80, 2
RISK = 1e-3  # The largest acceptable probability of leaving the safe set.
EFFORT = 0.1  # Any effort gives a proof. More gives a smaller bound, and takes longer.


def write_synthetic_trace(path: Path, packets: int = 3000) -> Path:
    """Make up a receiver's log, in which a lost packet is a gap in the sequence numbers."""
    rng, lost = np.random.default_rng(0), False
    rows = ["# Synthetic: drawn from a random generator, not measured.", "seq,delay_ms"]
    for number in range(packets):
        lost = rng.random() < (0.65 if lost else 0.03)
        if not lost:
            rows.append(f"{number},{22 + rng.gamma(3, 2):.1f}")
    path.write_text("\n".join(rows) + "\n")
    return path


def draw(cert: ncs.Certificate, grid: ncs.SweepResult, source: str) -> None:
    """Show one run's packets, the speed in many runs, and the networks that are good enough."""
    runs = ncs.simulate(
        cert.net, cert.K, cert.spec.horizon, cert.spec.initial.upper, runs=30, seed=1
    )
    figure, axes = plt.subplot_mosaic(
        [["packets", "grid"], ["speed", "grid"]], figsize=(12, 6), layout="constrained"
    )
    ncs.packet_plot(runs, ax=axes["packets"])
    ncs.ensemble_plot(runs, cert.spec, ["speed"], ax=axes["speed"])
    grid.plot(RISK, ax=axes["grid"])
    figure.suptitle(f"A DC motor with a PID, over a link fitted to {source}")
    figure.savefig("dc_motor_pid.png", dpi=110)
    print("Saved dc_motor_pid.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", nargs="?", type=Path, help="a CSV file or a ping log")
    parser.add_argument(
        "--max-delay", type=int, default=2, help="drop packets that take more steps (default: 2)"
    )
    options = parser.parse_args()
    trace = options.trace
    if trace is None:
        trace = write_synthetic_trace(Path("synthetic_trace.csv"))
        print(f"No trace was given. {trace} is SYNTHETIC: made up here, not measured.\n")

    # 1. From the trace to a channel.
    case = plant("dc_motor")
    spec, dt = case.spec, case.net.dt
    link = ncs.Channel.from_trace(trace, dt=dt, max_delay=options.max_delay)
    print(link.fit, end="\n\n")

    # 2. The loop. The PID sees only the speed, and is wired straight to the motor.
    motor = ct.ss(case.net.A, case.net.B, [1, 0], 0, dt, states=["speed", "current"])
    z = ct.tf([1, 0], 1, dt)
    pid = KP + KI * dt * z / (z - 1) + KD * (z - 1) / (dt * z)
    net = ncs.NetworkedSystem(
        motor, uplink=link, process_noise=case.net.process_noise, measurement_noise=1e-6
    )

    # 3. A certificate, which holds for the channel as fitted, and an estimate to compare.
    cert = ncs.barrier_verify(net, pid, spec, effort=EFFORT)
    print(cert)
    print(ncs.estimate_risk(net, pid, spec, seed=0), end="\n\n")

    # 4. How bad may the link get? One property varies at a time, and bursts keep their length.
    # A delay that varies is shifted as a whole, and counted by its smallest value.
    if isinstance(link.loss, ncs.GilbertLoss):
        burst = link.loss.mean_burst
        print(f"Bursts of this length allow no loss rate above {burst / (burst + 1):.1%}.")
    goals = {"Mean-square stable": {}}
    if cert.risk <= RISK:
        goals[f"Certified risk <= {RISK:g}"] = {"spec": spec, "risk": RISK, "effort": EFFORT}
    else:
        print(f"The link as fitted is not certified at a risk of {RISK:g}.")
    for title, goal in goals.items():
        loss = ncs.loss_margin(net, pid, "uplink", resolution=0.1, **goal)
        delay = ncs.delay_margin(net, pid, "uplink", **goal)
        print(f"{title}: up to {loss:.1%} loss, or a delay of {delay} steps")

    grid = ncs.sweep(net, pid, spec, delays=range(1, 5), losses=[0.05, 0.15, 0.25], effort=EFFORT)
    print(f"\n{grid}\n")
    draw(cert, grid, trace.name)


if __name__ == "__main__":
    main()
