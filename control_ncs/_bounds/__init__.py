"""Bounds on the risk of a jump system. They know nothing of wiring or python-control."""

from . import barrier, moments, pattern, sampled

# By the name of the method, in the order in which reports show them.
KINDS = {
    "pattern": pattern.KIND,
    "moments": moments.KIND,
    "barrier": barrier.KIND,
    "sampled": sampled.KIND,
}
