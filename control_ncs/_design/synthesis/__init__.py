"""The search for gains. It only proposes; `barrier_verify` certifies."""

from ._search import synthesize
from ._synthesize import barrier_synthesize, open_loop

__all__ = ["barrier_synthesize", "open_loop", "synthesize"]
