"""The parameters of nonlinear blocks, as ranges in a specification and as values in a run."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._tools import _checks as checks

Ranges = dict[str, tuple[float, float]]


def as_ranges(parameters: Any) -> Ranges:
    """Check a specification's parameters. A number stands for a range of one point."""
    ranges = {}
    for name, value in _by_block_and_key(parameters).items():
        ends = checks.array(f"parameters['{name}']", value)
        if ends.shape not in [(), (2,)]:
            raise TypeError(
                f"parameters['{name}'] must be a pair (low, high) or a number; got {value!r:.80}"
            )
        low, high = np.broadcast_to(ends, 2).tolist()
        if low > high:
            raise ValueError(
                f"parameters['{name}'] is empty, from {low:g} to {high:g}; give (low, high)"
            )
        ranges[name] = low, high
    return ranges


def as_values(parameters: Any) -> dict[str, float]:
    """Check the parameters of a run."""
    given = _by_block_and_key(parameters)
    return {name: checks.number(f"parameters['{name}']", one) for name, one in given.items()}


def _by_block_and_key(parameters: Any) -> dict[str, Any]:
    given = checks.by_name("parameters", parameters)
    for name in given:
        if not isinstance(name, str):
            raise TypeError(
                f"each key of parameters must be one name, such as 'car.mass'; got {name!r:.80}"
            )
    return given
