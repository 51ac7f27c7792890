"""Runs that are judged for all starts, parameters and bounded inputs at once, by enclosing them.

See doc/theory_enclosures.rst. A loop becomes instructions, which one generic kernel reads.
"""

from ._counter import EnclosedRuns, enclosed_runs

__all__ = ["EnclosedRuns", "enclosed_runs"]
