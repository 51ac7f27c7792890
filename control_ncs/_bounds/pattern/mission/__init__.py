"""The pattern bound for any horizon. doc/theory_pattern.rst proves it.

A short horizon is followed step by step. A long one is divided into the start, which is such a
short horizon, and steady running, whose steps all share one tree.
"""
