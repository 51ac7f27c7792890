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
from .._spec._safety import with_period
from .._tools import _checks as checks
from ._encoding import decode_loop, decode_spec, encode_loop, encode_spec
from ._proof import VERSION, Proof

FORMAT = "control_ncs certificate"
MAX_BYTES = 200_000_000


def write(proof: Proof, path: str | os.PathLike[str]) -> None:
    """Replace the file in one step, so that a failure leaves what was there."""
    lines = [
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in as_json(proof).items()
    ]
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("x", encoding="utf-8") as file:
            file.write("{\n" + ",\n".join(lines) + "\n}\n")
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
    if file.stat().st_size > MAX_BYTES:
        raise ValueError(f"{file} is larger than any certificate ({MAX_BYTES:,} bytes); check path")
    try:
        data = json.loads(file.read_bytes())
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
    except (LookupError, TypeError, ValueError, AttributeError, zlib.error) as error:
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
    bounds = {
        name: kind.encode(proof.bounds[name]) if name in proof.bounds else None
        for name, kind in sorted(KINDS.items())
    }
    head = {"format": FORMAT, "version": proof.version, "risk": proof.risk}
    parts = {**encode_loop(proof.loop), "spec": encode_spec(proof.spec), **bounds}
    return _plain({**head, "mean_square_radius": proof.radius, **parts})


def from_json(data: Json) -> Proof:
    """Undo `as_json`, for any version of the format."""
    version = checks.whole("version", data["version"], 1, VERSION)
    loop = decode_loop(data)
    spec = with_period(decode_spec(data["spec"]), loop.net.dt)
    bounds = {
        name: kind.decode(data[name], spec.horizon)
        for name, kind in KINDS.items()
        if data.get(name) is not None
    }
    radius = data["mean_square_radius"]
    if radius is not None or "sampled" not in bounds:
        radius = checks.number("mean_square_radius", radius)
    return Proof(loop, spec, radius, bounds, checks.probability("risk", data["risk"]), version)
