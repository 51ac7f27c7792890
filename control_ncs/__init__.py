"""Certified safety of linear control loops over networks that delay and lose packets."""

from ._barrier import Barrier
from ._certificate import Certificate, load_certificate
from ._channel import Channel
from ._estimate import RiskEstimate, estimate_risk
from ._jump import JumpSystem
from ._loss import GilbertLoss, MarkovLoss
from ._pattern import PatternBound
from ._predictor import Predictor
from ._sampling import sample_delayed
from ._sets import Box, Ellipsoid, Polytope
from ._simulate import NetworkResponse, replay, simulate
from ._spec import SafetySpec
from ._system import NetworkedSystem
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
    "SafetySpec",
    "barrier_verify",
    "estimate_risk",
    "load_certificate",
    "replay",
    "sample_delayed",
    "simulate",
]
