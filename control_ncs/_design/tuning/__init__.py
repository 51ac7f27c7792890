"""Tuning a few parameters of any loop. The manual's page on its method explains it.

Only `_claims` states anything. All other modules propose, and cannot make a certificate false.
"""

from ._result import TuneResult
from ._tune import tune

__all__ = ["TuneResult", "tune"]
