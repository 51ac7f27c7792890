"""Progress bars, for a terminal and for a notebook."""

from __future__ import annotations

import html
import multiprocessing
import sys
import time
from typing import Any, Literal, Protocol

# Work is "dropped" if its caller stops asking for results, which a generator cannot tell from
# an error in that caller.
Ending = Literal["done", "stopped", "dropped"]

_NEARLY = 0.99  # totals are forecasts, so only the end of the work shows 100%
_SECONDS_BETWEEN_UPDATES = 0.25


class Bar(Protocol):
    """A bar that stays hidden for the first seconds of the work."""

    def show(self, share: float) -> None:
        """Report the share of the work that is done so far."""

    def end(self, ending: Ending) -> None:
        """Report how the work ended."""


def new_bar(title: str, quiet_seconds: float) -> Bar | None:
    """Return the bar that suits whoever is watching; None for a log, a pipe or a worker."""
    if multiprocessing.current_process().name != "MainProcess":
        return None
    ipython = sys.modules.get("IPython")
    in_kernel = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    # Spyder's console is a kernel too, but it is made for text.
    if in_kernel and "spyder_kernels" not in sys.modules:
        return _NotebookBar(title, quiet_seconds)
    try:
        is_watched = sys.stderr.isatty() or in_kernel
    except (AttributeError, OSError, ValueError):  # stderr may be any object, closed or absent
        return None
    return _TerminalBar(title, quiet_seconds) if is_watched else None


class _TerminalBar:
    """A line on stderr, which is wiped at the end."""

    def __init__(self, title: str, quiet_seconds: float) -> None:
        from tqdm import tqdm

        layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        self._line = tqdm(
            desc=title, total=1, delay=quiet_seconds, leave=False, bar_format=layout, miniters=0
        )

    def show(self, share: float) -> None:
        self._line.update(min(share, _NEARLY) - self._line.n)

    def end(self, ending: Ending) -> None:
        if ending == "done":
            self._line.mininterval = 0
            self._line.update(1 - self._line.n)
        self._line.close()


class _NotebookBar:
    """An output of the cell that is updated in place.

    It is plain HTML, so it needs no ipywidgets, and a saved or exported notebook shows its end.
    """

    def __init__(self, title: str, quiet_seconds: float) -> None:
        self._title, self._share = title, 0.0
        self._started = time.monotonic()
        self._next_update = self._started + quiet_seconds
        self._output: Any = None

    def show(self, share: float) -> None:
        self._share = min(share, _NEARLY)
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
