"""What every format of trace is reduced to."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..._tools._checks import Array

Flags = NDArray[np.bool_]
Numbers = NDArray[np.int64]

MAX_PACKETS = 10_000_000
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
UNITS = (*SECONDS, "steps")
USE_ARRAYS = (
    "read it yourself and pass arrays with an entry for each packet sent: received= with 1 or 0, "
    "or delays= with NaN for a loss, and unit="
)


@dataclass
class Records:
    """Observations in the order of the log. A packet may have none, one or several."""

    source: str
    sent: int
    packet: Numbers  # which packet, from 0 to sent - 1
    arrived: Flags
    delay: Array | None  # in `unit`, and NaN where it is unknown
    unit: str
    round_trip: bool = False
    notes: list[str] = field(default_factory=list)


def check_size(name: str, packets: int) -> None:
    """Refuse a trace that is too long to hold."""
    if packets > MAX_PACKETS:
        raise ValueError(
            f"{name} spans {packets:,} packets, above the limit of {MAX_PACKETS:,}; "
            "remove any corrupt number, or fit a part of the trace"
        )
