"""The search for a pattern bound. It affects tightness only, and no check imports it."""

from ._mission import check_size, find, fixed_work, work

__all__ = ["check_size", "find", "fixed_work", "work"]
