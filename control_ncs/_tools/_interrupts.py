"""Ctrl-C that comes where Python cannot raise it."""

from __future__ import annotations

import _thread
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SECONDS_TO_LEAVE_CALLBACK = 0.05


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise a Ctrl-C again if it is swallowed within the block; also a decorator.

    Python prints and drops an exception in a ctypes callback or a finaliser, and Numba's compiler
    runs many of both. Only the main thread gets signals, so in any other this does nothing.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual_hook = sys.unraisablehook
    repeats: list[threading.Timer] = []

    def repeat_interrupt(dropped: Any) -> None:
        if not issubclass(dropped.exc_type, KeyboardInterrupt):
            usual_hook(dropped)
            return
        # Sent at once, it would be raised in this hook, and be dropped again.
        repeats.append(threading.Timer(_SECONDS_TO_LEAVE_CALLBACK, _thread.interrupt_main))
        repeats[-1].start()

    sys.unraisablehook = repeat_interrupt
    try:
        yield
    finally:
        sys.unraisablehook = usual_hook
        for timer in repeats:
            timer.cancel()
            timer.join()
        # The block may have ended first, or have failed because a callback was cut short.
        if repeats:
            raise KeyboardInterrupt from None
