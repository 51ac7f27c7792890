"""Warnings that point at the user's own line."""

from __future__ import annotations

import inspect
import warnings

_OURS = ("control_ncs", "contextlib")


def warn(message: str) -> None:
    """Give a UserWarning, however deep in the package the caller is."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] in _OURS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
