"""The numbers of Akbarzadeh, Mamduhi and Lavaei, and a simulation of their model as printed."""

import numpy as np

import control_ncs as ncs
from control_ncs import published

BETA, C = 0.3131, 7.6307e-5
CORNER = np.array([0.4, 0.4])
# The paper gives no input set. No set that contains 0 gives a better claim than this one.
U = ncs.Box([0, 0], [0, 0])


def printed_model_risk(model: published.AugmentedModel, spec: ncs.SafetySpec, runs: int) -> float:
    """Return the share of runs of the printed model in which x enters an unsafe set.

    All states and estimates in Z start at a corner of the initial set, and all inputs at zero.
    """
    rng, jump = np.random.default_rng(0), model.jump
    history = np.tile(CORNER, model.net.uplink.delay + 3)
    Z = np.tile(np.pad(history, (0, model.kappa - len(history))), (runs, 1))
    push = model.D @ np.linalg.cholesky(jump.noise_covariance)
    entered = np.zeros(runs, dtype=bool)
    for _ in range(spec.horizon):
        lost = rng.random((runs, 1)) < model.net.downlink.loss_rate
        Z = np.where(lost, Z @ jump.A[1].T, Z @ jump.A[0].T)
        Z += rng.standard_normal((runs, push.shape[1])) @ push.T
        for region in spec.unsafe:
            entered |= region.contains(Z[:, :2])
    return float(entered.mean())
