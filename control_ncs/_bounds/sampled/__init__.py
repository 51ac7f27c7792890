"""The sampled bound: count runs that are not safe for every start. See doc/theory_sampled.rst."""

from .._kind import Kind, from_search
from ._bound import SampledBound, confidence_of, doubt_of, draw_of, with_doubt
from ._record import confidence_text, decode, describe, encode, recheck

KIND = Kind(
    from_search(__name__, "check_size"),
    from_search(__name__, "find"),
    recheck,
    encode,
    decode,
    describe,
    is_proof=False,
    doubt_of=doubt_of,
    with_doubt=with_doubt,
)

__all__ = ["KIND", "SampledBound", "confidence_of", "confidence_text", "doubt_of", "draw_of"]
