"""Certified safety of linear control loops over networks that delay and lose packets."""

from ._channel import Channel
from ._jump import JumpSystem
from ._loss import GilbertLoss, MarkovLoss
from ._predictor import Predictor
from ._sampling import sample_delayed
from ._sets import Box, Ellipsoid, Polytope
from ._simulate import NetworkResponse, replay, simulate
from ._spec import SafetySpec
from ._system import NetworkedSystem

__version__ = "0.1.0"

__all__ = [
    "Box",
    "Channel",
    "Ellipsoid",
    "GilbertLoss",
    "JumpSystem",
    "MarkovLoss",
    "NetworkResponse",
    "NetworkedSystem",
    "Polytope",
    "Predictor",
    "SafetySpec",
    "replay",
    "sample_delayed",
    "simulate",
]
