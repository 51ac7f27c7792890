"""Find and certify a gain for the RLC circuit, and draw some runs."""

import cases
import control as ct
import numpy as np

import control_ncs as ncs

net, _, spec = cases.rlc(full=True)
cert = ncs.barrier_synthesize(net, spec)
print(cert)

poles = ct.poles(cert.closed_loop)
print("\nClosed-loop poles of the mean:")
print(np.round(poles[np.argsort(-np.abs(poles))], 3) + 0)

response = ncs.simulate(net, cert.K, spec.horizon, [0.4, 0.4], runs=20, seed=0)
figure = ncs.trajectory_plot(response, cert).figure
figure.set_size_inches(5.6, 3.6)
figure.savefig("rlc.png", dpi=100)
print("\nSaved rlc.png")
