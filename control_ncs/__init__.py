"""Certified safety of linear control loops over networks that delay and lose packets."""

from ._barrier import Barrier
from ._certificate import Certificate, load_certificate
from ._channel import Channel
from ._estimate import RiskEstimate, estimate_risk
from ._jump import JumpSystem
from ._loss import GilbertLoss, MarkovLoss
from ._margins import delay_margin, loss_margin
from ._pattern import PatternBound
from ._plots import ensemble_plot, packet_plot, trajectory_plot
from ._predictor import Predictor
from ._risk_response import RiskResponse, risk_plot, risk_response
from ._sampling import sample_delayed
from ._sets import Box, Ellipsoid, Polytope
from ._simulate import NetworkResponse, replay, simulate
from ._spec import SafetySpec
from ._sweep import SweepResult, sweep, sweep_plot
from ._synthesis import barrier_synthesize
from ._system import NetworkedSystem
from ._traces import TraceFit
from ._verify import barrier_verify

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
