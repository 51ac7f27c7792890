"""Certified safety of control loops over networks that delay and lose packets."""

from ._bounds.barrier import Barrier
from ._bounds.moments import MomentBound
from ._bounds.pattern import PatternBound
from ._bounds.sampled import SampledBound
from ._certificate._result import Certificate, load_certificate
from ._certificate._verify import barrier_verify
from ._cost._quadratic import quadratic_cost
from ._design._limit_margin import limit_margin
from ._design._margins import delay_margin, loss_margin
from ._design._sweep import SweepResult, sweep, sweep_plot
from ._design.synthesis import barrier_synthesize
from ._design.tuning import TuneResult, tune
from ._jump._system import JumpSystem, Moments
from ._loop._diagram import Diagram, interconnect
from ._loop._networked import NetworkedSystem
from ._loop._observer import ObserverFeedback
from ._loop._predictor import Predictor
from ._loop._sampling import sample_delayed
from ._loop._task import Task
from ._network._channel import Channel
from ._network._link import Link
from ._network._loss import GilbertLoss, MarkovLoss
from ._network.traces import TraceFit
from ._plots._ensemble import ensemble_plot
from ._plots._packets import packet_plot
from ._plots._risk_response import RiskResponse, risk_plot, risk_response
from ._plots._trajectory import trajectory_plot
from ._released import register_old_names as _register_old_names
from ._simulation._estimate import estimate_risk
from ._simulation._failure import Failure
from ._simulation._replay import replay
from ._simulation._response import NetworkResponse
from ._simulation._result import RiskEstimate
from ._simulation._simulate import simulate
from ._spec._exogenous import Bounded, Uncertain
from ._spec._safety import SafetySpec
from ._spec._sets import Box, Ellipsoid, Polytope
from ._spec._window import Window
from ._tools._naming import adopt_public_names as _adopt_public_names

__version__ = "0.1.0"

__all__ = [
    "Barrier",
    "Bounded",
    "Box",
    "Certificate",
    "Channel",
    "Diagram",
    "Ellipsoid",
    "Failure",
    "GilbertLoss",
    "JumpSystem",
    "Link",
    "MarkovLoss",
    "MomentBound",
    "Moments",
    "NetworkResponse",
    "NetworkedSystem",
    "ObserverFeedback",
    "PatternBound",
    "Polytope",
    "Predictor",
    "RiskEstimate",
    "RiskResponse",
    "SafetySpec",
    "SampledBound",
    "SweepResult",
    "Task",
    "TraceFit",
    "TuneResult",
    "Uncertain",
    "Window",
    "barrier_synthesize",
    "barrier_verify",
    "delay_margin",
    "ensemble_plot",
    "estimate_risk",
    "interconnect",
    "limit_margin",
    "load_certificate",
    "loss_margin",
    "packet_plot",
    "quadratic_cost",
    "replay",
    "risk_plot",
    "risk_response",
    "sample_delayed",
    "simulate",
    "sweep",
    "sweep_plot",
    "trajectory_plot",
    "tune",
]

_adopt_public_names(__name__)
_register_old_names(__name__)
