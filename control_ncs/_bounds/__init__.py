"""Bounds on the risk of a jump system. They know nothing of wiring or python-control."""

from . import barrier, moments, pattern, sampled

# By the name of the method, in the order in which they are tried.
KINDS = {
    "moments": moments.KIND,
    "pattern": pattern.KIND,
    "barrier": barrier.KIND,
    "sampled": sampled.KIND,
}
