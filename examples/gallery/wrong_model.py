"""
A predictor with the wrong model
================================

The paper's controller bridges its delay with a predictor, which runs a model of
the RLC circuit. Real coils and capacitors are off by a tenth or more. **What is
left of the guarantee if the circuit differs from the model?**

The circuit, the network and the gain are those of the :doc:`paper <../paper>`.
The tolerances and the limit are made up.
"""

# %%
# The circuit and its model
# -------------------------
# One function describes the circuit for any values of its parts. The model is
# that function at the nominal values.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_ncs as ncs

dt = 0.05


def update(t, x, u, params):
    R, L, C = params["R"], params["L"], params["C"]
    A = np.array([[1 - dt * R / L, -dt / L], [dt / C, 1]])
    return A @ x + u


names = ["current", "voltage"]
circuit = ct.nlsys(
    update, dt=dt, params={"R": 2, "L": 9, "C": 0.5},
    inputs=2, states=names, outputs=names, name="rlc",
)  # fmt: skip
model = ct.linearize(circuit, [0, 0], [0, 0], copy_names=True)
links = ncs.Channel(3, loss=0.07), ncs.Channel(loss=0.10)
net = ncs.NetworkedSystem(model, *links, process_noise=0.1)
K = np.array([[0.2634, 0.09317], [0.09047, 0.2761]])

# %%
# If the circuit is its model, there is a proof that the voltage keeps within 3.

start = {"current": (-0.4, 0.4), "voltage": (-0.4, 0.4)}
spec = ncs.SafetySpec(start, safe={"voltage": (-3, 3)}, horizon=100)
print(ncs.barrier_verify(net, K, spec, effort=0.3))

# %%
# The same controller around the real circuit
# -------------------------------------------
# ``net.diagram`` keeps the links, the noise and the predictor with its model,
# and puts them around another plant. Which part matters?

loop = net.diagram(K, plant=circuit)
start = {f"rlc.{name}": ends for name, ends in start.items()}
spec = spec.with_(initial=start)

_, axes = plt.subplots(layout="constrained")
factors = np.array([0.6, 0.8, 1, 1.4])
for part, nominal in circuit.params.items():
    estimates = [
        ncs.estimate_risk(
            loop, spec, {}, parameters={f"rlc.{part}": value}, seed=0
        ).estimate
        for value in nominal * factors
    ]
    axes.semilogy(factors, estimates, "o-", label=part)
axes.set(xlabel="real value / the model's", ylabel="estimated risk")
axes.legend()
plt.show()

# %%
# The resistor and the coil hardly matter. A smaller capacitor charges faster
# than the predictor expects, and the risk rises steeply.
#
# A guarantee for all circuits
# ----------------------------
# Those are estimates at a few values. This certificate holds for every circuit
# whose three parts are within 20% of the model's, and for every start.

tolerances = {
    f"rlc.{part}": (0.8 * nominal, 1.2 * nominal)
    for part, nominal in circuit.params.items()
}
real = spec.with_(parameters=tolerances)
options = {"confidence": 1 - 1e-9, "effort": 0.15, "seed": 0}
print(ncs.barrier_verify(loop, real, **options))
print(ncs.estimate_risk(loop, real, seed=0))

# %%
# The worst of these circuits has a risk above the bound that was proven for the
# model. That proof is not wrong, but it is about a circuit that nobody has. The
# second certificate is about all that we might have, and is still within a
# factor of about two of the worst.
