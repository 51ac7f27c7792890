"""Certificates as JSON files. The manual describes the format."""

from __future__ import annotations

import contextlib
import json
import math
import os
import uuid
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from .._bounds import KINDS
from .._bounds._kind import Json
from .._problem._pace import Pace
from .._spec._safety import with_period
from .._tools import _checks as checks
from ._encoding import decode_loop, decode_spec, encode_loop, encode_spec
from ._proof import VERSION, Proof

FORMAT = "control_ncs certificate"
MAX_BYTES = 200_000_000
MAX_PARSED_BYTES = 1_500_000_000
# About the memory, in bytes, that the parser needs for what each of these characters begins.
_PARSED_SIZES = {b"[": 100, b"{": 250, b",": 40, b":": 60, b'"': 30}
# These count only if the plant's matrices follow from them.
_MAY_BE_UNUSED = ("plant.continuous", "plant.ratio")
_DAMAGE = (
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    OverflowError,
    RecursionError,
    zlib.error,
)


class _UnknownEntry(ValueError):
    """A file says something that would be ignored."""


def _size_fault(content: bytes) -> str:
    """Say why some text is too large to be parsed, or return an empty string."""
    if len(content) > MAX_BYTES:
        return f"has more than the limit of {MAX_BYTES:,} bytes"
    # One wide character makes each character of a string take four bytes.
    memory = len(content) * (3 if content.isascii() and b"\\u" not in content else 9)
    memory += sum(size * content.count(sign) for sign, size in _PARSED_SIZES.items())
    if memory > MAX_PARSED_BYTES:
        return f"would take more than the limit of {MAX_PARSED_BYTES:,} bytes of memory to read"
    return ""


def write(proof: Proof, path: str | os.PathLike[str]) -> None:
    """Replace the file in one step, so that a failure leaves what was there."""
    lines = [
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in as_json(proof).items()
    ]
    content = ("{\n" + ",\n".join(lines) + "\n}\n").encode()
    if fault := _size_fault(content):
        raise checks.SizeError(
            f"the certificate was not saved, since its file {fault}; pickle it instead, or certify "
            "with shorter arrays of exogenous inputs"
        )
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        message = f"cannot save to path ({error.strerror}); give a file in a writable folder"
        raise OSError(error.errno, message, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def read(path: str | os.PathLike[str]) -> Proof:
    """Parse a file, without checking its claims."""
    file = Path(path)
    with file.open("rb") as stream:
        content = stream.read(MAX_BYTES + 1)
    if fault := _size_fault(content):
        raise ValueError(f"{file} is larger than any certificate: it {fault}; check path")
    try:
        data = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{file} is truncated or is not JSON ({error}); copy or save the certificate again"
        ) from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise ValueError(f"{file} is not a certificate; give a file written by Certificate.save")
    if isinstance(version := data.get("version"), int) and version > VERSION:
        raise ValueError(
            f"{file} has format version {version}, newer than version {VERSION} that this "
            "release reads; upgrade control_ncs"
        )
    try:
        return from_json(data)
    except _UnknownEntry as error:
        raise ValueError(
            f"{file} has the entry '{error}', which this release does not know; upgrade control_ncs"
        ) from None
    except _DAMAGE as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{file} is damaged: {cause}; save the certificate again") from None


def _plain(value: Any) -> Any:
    """Convert to strict JSON, in which numbers that are not finite are strings."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def as_json(proof: Proof) -> Json:
    """Return what a file holds."""
    return _plain(_entries(proof))


def _entries(proof: Proof) -> Json:
    bounds = {name: KINDS[name].encode(bound) for name, bound in sorted(proof.bounds.items())}
    head = {"format": FORMAT, "version": proof.version, "risk": proof.risk}
    parts = {**encode_loop(proof.loop), "spec": encode_spec(proof.spec), **bounds}
    return {**head, "mean_square_radius": proof.radius, **parts}


def _refuse_unknown(given: Any, understood: Any, path: str = "") -> None:
    """Compare a file's entries with those that what was read from it would be written with."""
    if isinstance(given, dict):
        known = (
            {str(key): one for key, one in understood.items()}
            if isinstance(understood, dict)
            else {}
        )
        for key, value in given.items():
            if f"{path}{key}" in _MAY_BE_UNUSED and str(key) not in known:
                continue
            if str(key) not in known:
                raise _UnknownEntry(f"{path}{key}")
            _refuse_unknown(value, known[str(key)], f"{path}{key}.")
    elif isinstance(given, list) and isinstance(understood, list | tuple):
        for value, own in zip(given, understood, strict=False):
            _refuse_unknown(value, own, path)


def from_json(data: Json) -> Proof:
    """Undo `as_json`, for any version of the format."""
    version = checks.whole("version", data["version"], 1, VERSION)
    loop = decode_loop(data)
    spec = with_period(decode_spec(data["spec"]), loop.net.dt)
    periods = Pace(loop.common_period, spec.horizon).periods
    bounds = {
        name: kind.decode(data[name], periods if kind.is_proof else spec.horizon)
        for name, kind in KINDS.items()
        if data.get(name) is not None
    }
    radius = data["mean_square_radius"]
    if radius is not None or all(KINDS[name].is_proof for name in bounds):
        radius = checks.number("mean_square_radius", radius)
    proof = Proof(loop, spec, radius, bounds, checks.probability("risk", data["risk"]), version)
    _refuse_unknown(data, dict.fromkeys(KINDS) | _entries(proof))
    return proof
