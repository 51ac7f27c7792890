"""Conversion of users' arguments, with errors that name the argument and the remedy."""

from __future__ import annotations

import difflib
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

# Of floats and of integers. NumPy's stubs lose track of which, so the types do not say.
Array = NDArray[Any]
Indices = NDArray[Any]
T = TypeVar("T")

# Published covariances are rounded to about six digits, which can leave them this far from
# symmetric or semidefinite, measured on their correlation matrix.
_COVARIANCE_TOLERANCE = 1e-5
MAX_ENTRIES = 50_000_000


class SizeError(ValueError):
    """A problem is beyond one of the documented size limits."""


def check_entries(count: float, what: str, remedy: str) -> None:
    """Refuse an array that would be too large to hold."""
    if count > MAX_ENTRIES:
        raise SizeError(
            f"{what} would take {count:.3g} numbers, above the limit of {MAX_ENTRIES:,}; {remedy}"
        )


class Frozen:
    """Base of objects whose attributes are set once, by `_set`, in the constructor."""

    def _set(self, **values: Any) -> None:
        self.__dict__.update(values)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(
            f"a {type(self).__name__} cannot be changed; make a new one with the {name} you want"
        )


def array(name: str, value: Any, *, infinite: bool = False) -> Array:
    """Return a read-only copy of `value` as real numbers."""
    try:
        raw = np.asarray(value)
        if raw.dtype.kind in "cSU" or value is None:
            raise TypeError
        result = np.array(raw, dtype=float, order="C")
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be real numbers, in rows of equal length; got {value!r:.80}"
        ) from None
    if np.isnan(result).any():
        raise ValueError(f"{name} contains NaN or None; replace it with a number")
    if not infinite and np.isinf(result).any():
        raise ValueError(f"{name} contains an infinite value; replace it with a finite one")
    result.flags.writeable = False
    return result


def number(name: str, value: Any) -> float:
    """Return one finite real number."""
    try:
        result = array(name, value)
    except TypeError:
        result = None
    if result is None or result.ndim or isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be a single number; got {value!r:.80}")
    return float(result)


def positive(name: str, value: Any) -> float:
    """Return one number above zero."""
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be above 0; got {result:g}")
    return result


def whole(name: str, value: Any, low: int = 0, high: int | None = None, *, remedy: str = "") -> int:
    """Return a whole number in [low, high]; `remedy` is the advice for a fraction."""
    exact = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    result = int(value) if exact else number(name, value)
    if result != int(result):
        raise ValueError(f"{name} must be a whole number; got {result!r}{remedy}")
    if result < low:
        cause = "cannot be negative" if low == 0 else f"must be at least {low}"
        raise ValueError(f"{name} {cause}; got {int(result)}")
    if high is not None and result > high:
        raise SizeError(f"{name} is {int(result):,}, above the limit of {high:,}; use less")
    return int(result)


def probability(name: str, value: Any) -> float:
    """Return a number in [0, 1]."""
    result = number(name, value)
    if not 0 <= result <= 1:
        hint = f", which looks like a percentage: use {result / 100:g}" if 1 < result <= 100 else ""
        raise ValueError(f"{name} must be a probability between 0 and 1; got {result:g}{hint}")
    return result


def open_probability(name: str, value: Any) -> float:
    """Return a probability other than 0 and 1."""
    if not 0 < (result := probability(name, value)) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {result:g}")
    return result


def distribution(name: str, value: Any) -> Array:
    """Return probabilities whose last axis sums to 1."""
    result = array(name, value)
    if result.ndim == 0 or (result < 0).any():
        raise ValueError(f"{name} must be a list of probabilities, none of them negative")
    total = result.sum(axis=-1, keepdims=True)
    if np.abs(total - 1).max() > 1e-6:
        what = f"each row of {name}" if result.ndim > 1 else name
        raise ValueError(f"{what} must sum to 1; got {np.round(total.ravel(), 7).tolist()}")
    # Sums that are 1 to rounding are left alone, so that saving and loading changes no bit.
    return array(name, result / np.where(np.abs(total - 1) > 1e-14, total, 1))


def transition_matrix(name: str, value: Any) -> Array:
    """Return a square matrix whose rows are distributions."""
    result = array(name, value)
    if result.ndim != 2 or result.shape[0] != result.shape[1] or not result.size:
        raise ValueError(f"{name} must be a square matrix; got shape {result.shape}")
    return distribution(name, result)


def vector(name: str, value: Any, size: int | None = None, *, infinite: bool = False) -> Array:
    """Return a flat vector; a column or a row is accepted too."""
    result = array(name, value, infinite=infinite)
    if not result.size or result.size != max(result.shape, default=1):
        raise ValueError(f"{name} must be a vector; got shape {result.shape}")
    if size is not None and result.size != size:
        raise ValueError(f"{name} must have {size} entries; got {result.size}")
    return result.reshape(-1)


def matrix(name: str, value: Any, shape: tuple[int, int], meaning: str) -> Array:
    """Return a matrix of that shape; a flat list stands for a single row or column."""
    result = array(name, value)
    if result.ndim < 2 and min(shape) <= 1 and result.size == shape[0] * shape[1]:
        result = result.reshape(shape)
    if result.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, {meaning}; got shape {result.shape}")
    return result


def covariance(name: str, value: Any, size: int) -> Array:
    """Return a symmetric positive semidefinite matrix; a scalar means scalar * I."""
    result = array(name, 0.0 if value is None else value)
    if result.ndim == 0:
        result = result * np.eye(size)
    result = matrix(name, result, (size, size), "or be a scalar (np.diag makes one of variances)")
    variances = np.diag(result)
    if (variances < 0).any() or result[variances == 0].any():
        raise ValueError(
            f"{name} is not positive semidefinite: a variance is negative, or is zero beside a "
            "nonzero covariance; check its diagonal"
        )
    scale = np.sqrt(np.where(variances > 0, variances, 1.0))
    correlation = result / np.outer(scale, scale)
    if np.abs(correlation - correlation.T).max(initial=0) > _COVARIANCE_TOLERANCE:
        raise ValueError(f"{name} is not symmetric; give a covariance matrix, not its factor")
    if np.linalg.eigvalsh(correlation).min(initial=0) < -_COVARIANCE_TOLERANCE:
        raise ValueError(
            f"{name} is not positive semidefinite: it has a negative eigenvalue; "
            "check its off-diagonal entries"
        )
    return array(name, (result + result.T) / 2)


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    """Return one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value


def names(name: str, value: Any) -> tuple[str, ...]:
    """Return different names, given as one string or several."""
    result = (
        tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    )
    if not all(isinstance(label, str) and label for label in result):
        raise TypeError(f"{name} must be a name or a list of names; got {value!r:.80}")
    for label in result:
        if result.count(label) > 1:
            raise ValueError(f"{name} names '{label}' twice; give each name once")
    return result


def by_name(name: str, value: Any) -> dict[Any, Any]:
    """Return a copy of a dict; None means an empty one."""
    if not isinstance(value, Mapping | None):
        raise TypeError(f"{name} must be a dict with names as its keys; got {value!r:.80}")
    return dict(value or {})


def suggestion(label: Any, known: Collection[str]) -> str:
    """Return near spellings of an unknown name, or else the first few names that there are."""
    near = [one for one in known if one.endswith(f".{label}") or one.startswith(f"{label}[")]
    if near := near or difflib.get_close_matches(str(label), list(known), 3, 0.5):
        return f"did you mean {' or '.join(map(repr, near[:3]))}?"
    listed = ", ".join(map(repr, list(known)[:12])) + ", ..." * (len(known) > 12)
    return f"choose from {listed}" if known else "there are none"


def known_name(name: str, label: Any, known: Collection[str], kind: str) -> str:
    """Return `label` if it is among `known`, each of which is a `kind`."""
    if not isinstance(label, str) or label not in known:
        raise ValueError(f"{name} names {label!r}, which is no {kind}; {suggestion(label, known)}")
    return label


def instance(name: str, value: Any, kind: type[T]) -> T:
    """Return `value` if it is one of this package's `kind`."""
    if not isinstance(value, kind):
        raise TypeError(
            f"{name} must be a {kind.__name__}, not a {type(value).__name__}; "
            f"see help(control_ncs.{kind.__name__})"
        )
    return value


def seed_sequence(seed: Any) -> np.random.SeedSequence:
    """Return the root of all random streams of one call; None asks for fresh entropy."""
    if isinstance(seed, np.random.Generator):
        seed = seed.integers(2**63)
    return np.random.SeedSequence(None if seed is None else whole("seed", seed))
