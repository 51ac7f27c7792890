"""The code that Numba compiles. Importing this package imports Numba.

No fast-math flag is set, so NaN stays visible and no lane's result depends on the other lanes.
"""

from ._step import advance

__all__ = ["advance"]
