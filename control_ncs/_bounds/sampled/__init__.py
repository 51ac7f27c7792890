"""The sampled bound: count runs that are not safe for every start. See doc/theory_sampled.rst."""

from .._kind import Kind
from ._bound import (
    SampledBound,
    check_size,
    confidence_of,
    draw_of,
    find_sampled_bound,
    promises_better,
)
from ._record import confidence_text, decode, describe, encode, recheck

KIND = Kind(check_size, find_sampled_bound, recheck, encode, decode, describe, is_proof=False)

__all__ = ["KIND", "SampledBound", "confidence_of", "confidence_text", "draw_of", "promises_better"]
