"""A bound for a safe ellipsoid as a whole. doc/theory_pattern.rst proves it."""

from ._search import EllipsoidBound, EllipsoidTree, derive_ellipsoid_bound, find_ellipsoid_bounds

__all__ = ["EllipsoidBound", "EllipsoidTree", "derive_ellipsoid_bound", "find_ellipsoid_bounds"]
