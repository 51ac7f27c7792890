"""A bound for a safe ellipsoid as a whole. doc/theory_pattern.rst proves it."""
