"""What a step costs, in rough nanoseconds. It follows from sizes alone, and never from a clock."""

from __future__ import annotations

import numpy as np

from ..._tools._checks import Array
from ._tables import CHOICE, PICK, SUM, Code, KernelProgram, Links


def step_work(program: KernelProgram) -> float:
    """Return the mean work of one step of a run that comes near no limit."""
    code, calendar, links, limits, _ = program
    # Each part counts only for the share of the steps at which it can act.
    marks = np.split(calendar.marks, calendar.firsts[1:])
    shares = np.array([one.mean() for one in marks if len(one)])
    noises = 1.3 * shares[code.noise_phases].sum()
    columns = code.centre + code.state_values.shape[1]
    watching = len(limits.places) * (0.1 + 0.15 * columns) + 0.1 * len(limits.signals)
    parts = _arithmetic(code, shares) + _packets(links, shares)
    return float(0.5 + parts + noises + watching)


def _arithmetic(code: Code, shares: Array) -> float:
    operations = code.operations
    kind, terms = operations["kind"], operations["end"] - operations["first"]
    gathers = (kind == PICK) | ((kind == CHOICE) & (terms > 2))
    by_sum = 0.075 * (terms + (2.5 if code.centre else 1))
    by_column = np.where(kind == SUM, by_sum, np.where(gathers, 0.5, 0.2))
    each = by_column * (code.centre + operations["columns"]) + 0.3 * gathers
    return float(each @ shares[operations["phases"]])


def _packets(links: Links, shares: Array) -> float:
    senders = links.senders
    moves = np.where(senders["states"] > 1, 0.4 + 0.2 * senders["states"], 0)
    draws = 0.2 + moves + 0.5 * senders["loss_is_open"] + 2.5 * (senders["mask"] > 0)
    arrivals = 0.3 * (senders["mask"] > 0)
    sending = draws @ shares[senders["draw_phases"]] + arrivals @ shares[senders["arrival_phases"]]
    return float(sending + 2 * shares[links.timers["phases"]].sum())
