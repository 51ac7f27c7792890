"""The compiled simulator of linear loops. It lists no modes, and imports Numba when first run.

A loop becomes tables (`_tables`), which one generic kernel reads, so nothing is compiled per loop.
"""

from ._build import from_every_start, from_one_start
from ._simulator import CompiledSimulator

__all__ = ["CompiledSimulator", "from_every_start", "from_one_start"]
