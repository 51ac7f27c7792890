"""Progress bars, for a terminal and for a notebook."""

from __future__ import annotations

import html
import multiprocessing
import os
import sys
import threading
import time
from typing import Any, Literal

# Work is "dropped" if its caller stops asking for results, which a generator cannot tell from
# an error in that caller.
Ending = Literal["done", "stopped", "dropped"]

_NEARLY = 0.99  # totals are forecasts, so only the end of the work shows 100%
_SECONDS_BETWEEN_UPDATES = 0.25
_PROCESS = os.getpid()  # a fork of it may have inherited the lock of another thread's bar


class Bar:
    """Counts work, and shows it once the first `quiet_seconds` have passed.

    A timer makes it appear even while no work is reported, as when waiting for a slow worker.
    """

    def __init__(
        self, view: _TerminalView | _NotebookView, total: float, quiet_seconds: float
    ) -> None:
        self._view, self._total, self._done = view, total, 0.0
        self._lock, self._has_ended = threading.Lock(), False
        self._timer = threading.Timer(quiet_seconds, self.advance, [0])
        self._timer.daemon = True
        self._timer.start()

    def advance(self, amount: float) -> None:
        """Report more work as done."""
        with self._lock:
            self._done += amount
            if not self._has_ended:
                self._view.show(min(self._done / self._total, _NEARLY) if self._total else 0.0)

    def end(self, ending: Ending) -> None:
        """Report how the work ended."""
        self._timer.cancel()
        with self._lock:
            self._has_ended = True
            self._view.end(ending)


def new_bar(title: str, total: float, quiet_seconds: float) -> Bar | None:
    """Return the bar that suits whoever is watching; None for a log, a pipe or a worker."""
    if multiprocessing.current_process().name != "MainProcess" or os.getpid() != _PROCESS:
        return None
    ipython = sys.modules.get("IPython")
    in_kernel = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    # Spyder's console is a kernel too, but it is made for text.
    if in_kernel and "spyder_kernels" not in sys.modules:
        return Bar(_NotebookView(title, quiet_seconds), total, quiet_seconds)
    try:
        is_watched = sys.stderr.isatty() or in_kernel
    except (AttributeError, OSError, ValueError):  # stderr may be any object, closed or absent
        return None
    return Bar(_TerminalView(title, quiet_seconds), total, quiet_seconds) if is_watched else None


class _TerminalView:
    """A line on stderr, which is wiped at the end."""

    def __init__(self, title: str, quiet_seconds: float) -> None:
        from tqdm import tqdm

        layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        self._line = tqdm(
            desc=title, total=1, delay=quiet_seconds, leave=False, bar_format=layout, miniters=0
        )

    def show(self, share: float) -> None:
        self._line.update(share - self._line.n)

    def end(self, ending: Ending) -> None:
        if ending == "done":
            self._line.mininterval = 0
            self._line.update(1 - self._line.n)
        self._line.close()


class _NotebookView:
    """An output of the cell that is updated in place.

    It is plain HTML, so it needs no ipywidgets, and a saved or exported notebook shows its end.
    """

    def __init__(self, title: str, quiet_seconds: float) -> None:
        self._title, self._share = title, 0.0
        self._started = time.monotonic()
        self._next_update = self._started + quiet_seconds
        self._output: Any = None

    def show(self, share: float) -> None:
        self._share = share
        if (now := time.monotonic()) >= self._next_update:
            self._next_update = now + _SECONDS_BETWEEN_UPDATES
            self._draw(f"{self._share:.0%} after")

    def end(self, ending: Ending) -> None:
        if self._output is None:
            return
        if ending == "done":
            self._share = 1.0
            self._draw("100% in")
        elif ending == "stopped":
            self._draw(f"stopped at {self._share:.0%} after")
        else:
            self._output.update({"text/plain": "", "text/html": ""}, raw=True)

    def _draw(self, state: str) -> None:
        text = f"{self._title}: {state} {time.monotonic() - self._started:.0f} s"
        gauge = f'<progress value="{self._share:.3f}" style="vertical-align: middle"></progress>'
        forms = {"text/plain": text, "text/html": f"<div>{gauge} {html.escape(text)}</div>"}
        if self._output is None:
            from IPython.display import display

            self._output = display(forms, raw=True, display_id=True)
        else:
            self._output.update(forms, raw=True)
