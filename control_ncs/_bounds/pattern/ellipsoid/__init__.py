"""A bound for a safe ellipsoid as a whole. The manual's page on ellipsoids proves it."""

from ._search import EllipsoidBound, EllipsoidTree, derive_ellipsoid_bound, find_ellipsoid_bounds

__all__ = ["EllipsoidBound", "EllipsoidTree", "derive_ellipsoid_bound", "find_ellipsoid_bounds"]
