"""The search for a gain. It only proposes; `barrier_verify` certifies."""

from ._search import barrier_synthesize

__all__ = ["barrier_synthesize"]
