"""The method of Akbarzadeh, Mamduhi and Lavaei, as printed.

It is here to reproduce, teach and compare with "Safety Controller Synthesis for Stochastic
Networked Systems under Communication Constraints". Its model differs from the loop that
`control_ncs.NetworkedSystem` describes, so nothing here is a certificate for that loop.
"""

from .._tools._naming import adopt_public_names as _adopt_public_names
from ._alternation import alternate
from ._assumption import solve_assumption
from ._claim import Claim, algorithm2
from ._model import AugmentedModel
from ._solution import NoSolutionError, Solution
from ._split import algorithm1

__all__ = [
    "AugmentedModel",
    "Claim",
    "NoSolutionError",
    "Solution",
    "algorithm1",
    "algorithm2",
    "alternate",
    "solve_assumption",
]

_adopt_public_names(__name__)
