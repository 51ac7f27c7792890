"""Use each requirement that the README's example does not: design, sample, tune and draw."""

import io
import sys

import control as ct
import matplotlib

import control_ncs as ncs


def require(holds: bool, failure: str) -> None:
    if not holds:
        sys.exit(failure)


def main() -> None:
    matplotlib.use("Agg")
    plant = ct.ss(1.05, 1, 1, 0, dt=0.1)
    net = ncs.NetworkedSystem(plant, ncs.Channel(1, 0.1), process_noise=0.02)
    spec = ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-1, 1), horizon=20)
    weak = ncs.barrier_verify(net, 0.1, spec, effort=0.05)

    designed = ncs.barrier_synthesize(net, spec, effort=0.05)
    print(designed)
    require(designed.risk < weak.risk / 10, "synthesis did not improve on a weak gain")

    tuned = ncs.tune(lambda gain: (net, gain), {"gain": 0.1}, spec, effort=0.05)
    print(tuned)
    require(tuned.certificate.risk < weak.risk / 10, "tuning did not improve on a weak gain")

    options = {"confidence": 0.999, "effort": 0.01, "seed": 0, "n_jobs": 2}
    sampled = ncs.barrier_verify(net, 0.1, spec, method="sampled", **options)
    print(sampled)
    require(sampled.risk < 1, "the sampled bound says nothing")

    runs = ncs.simulate(net, designed.K, 20, runs=3, seed=0)
    for plot in (ncs.ensemble_plot(runs, designed), ncs.packet_plot(runs), runs.plot()):
        plot.figure.savefig(io.BytesIO())


if __name__ == "__main__":
    main()
