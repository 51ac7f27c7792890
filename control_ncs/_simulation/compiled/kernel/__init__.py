"""The code that Numba compiles. Importing this package imports Numba.

Inner loops run over lanes, so that they vectorise. No fast-math flag is set: NaN stays visible, and
each operation rounds in the same way on every machine.
"""

from ._block import advance

__all__ = ["advance"]
