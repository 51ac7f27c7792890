"""Choosing a plan on trial runs, and explaining a loose count. A check needs neither."""

from ._blame import why_undecided
from ._cells import find_plan

__all__ = ["find_plan", "why_undecided"]
