"""The search for a gain. It only proposes; `barrier_verify` certifies."""

from ._search import barrier_synthesize, open_loop, synthesize

__all__ = ["barrier_synthesize", "open_loop", "synthesize"]
