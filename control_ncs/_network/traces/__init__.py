"""From a measured packet trace to the statistics of a channel.

file -> _text -> _ping, or _table and _columns --> _records -> _sequence -> _fit -> TraceFit
arrays ----------------------------------------^
"""

from ._fit import fit_records
from ._read import read_trace
from ._report import TraceFit

__all__ = ["TraceFit", "fit_records", "read_trace"]
