"""From a measured packet trace to the statistics of a channel.

file -> _text -> _ping_lines -> _ping_runs -> _ping ------------> _records -> _fit -> TraceFit
              -> _table -> _streams -> _columns, _values -> _read --^
arrays -----------------------------------------------------^
"""

from ._fit import fit_records
from ._read import read_trace
from ._report import TraceFit

__all__ = ["TraceFit", "fit_records", "read_trace"]
