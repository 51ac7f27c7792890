"""Certified safety of linear control loops over networks that delay and lose packets."""

from ._bounds.barrier._proof import Barrier
from ._bounds.pattern import PatternBound
from ._certificate._result import Certificate, load_certificate
from ._certificate._verify import barrier_verify
from ._design._margins import delay_margin, loss_margin
from ._design._sweep import SweepResult, sweep, sweep_plot
from ._design.synthesis import barrier_synthesize
from ._jump._system import JumpSystem
from ._loop._networked import NetworkedSystem
from ._loop._predictor import Predictor
from ._loop._sampling import sample_delayed
from ._network._channel import Channel
from ._network._loss import GilbertLoss, MarkovLoss
from ._network.traces import TraceFit
from ._plots._risk_response import RiskResponse, risk_plot, risk_response
from ._plots._runs import ensemble_plot, packet_plot, trajectory_plot
from ._simulation._estimate import RiskEstimate, estimate_risk
from ._simulation._simulate import NetworkResponse, replay, simulate
from ._spec._safety import SafetySpec
from ._spec._sets import Box, Ellipsoid, Polytope

__version__ = "0.1.0"

__all__ = [
    "Barrier",
    "Box",
    "Certificate",
    "Channel",
    "Ellipsoid",
    "GilbertLoss",
    "JumpSystem",
    "MarkovLoss",
    "NetworkResponse",
    "NetworkedSystem",
    "PatternBound",
    "Polytope",
    "Predictor",
    "RiskEstimate",
    "RiskResponse",
    "SafetySpec",
    "SweepResult",
    "TraceFit",
    "barrier_synthesize",
    "barrier_verify",
    "delay_margin",
    "ensemble_plot",
    "estimate_risk",
    "load_certificate",
    "loss_margin",
    "packet_plot",
    "replay",
    "risk_plot",
    "risk_response",
    "sample_delayed",
    "simulate",
    "sweep",
    "sweep_plot",
    "trajectory_plot",
]
