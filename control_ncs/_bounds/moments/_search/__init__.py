"""The search for a moment bound. It affects tightness only, and no check imports it."""

from ._budget import optional_work
from ._choices import check_size, find

__all__ = ["check_size", "find", "optional_work"]
