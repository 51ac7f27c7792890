"""Certificates as JSON files. The manual describes the format."""

from __future__ import annotations

import base64
import contextlib
import dataclasses
import json
import math
import os
import uuid
import zlib
from pathlib import Path
from typing import Any

import control as ct
import numpy as np

from .._bounds.barrier._proof import Barrier
from .._bounds.pattern import PatternBound, Plan
from .._loop._lowering import as_controller, controller_matrices
from .._loop._networked import NetworkedSystem
from .._network._channel import Channel
from .._network._loss import GilbertLoss, MarkovLoss
from .._spec._safety import SafetySpec
from .._spec._sets import Box, ConvexSet, Ellipsoid, Polytope
from .._tools import _checks as checks
from ._proof import Proof

FORMAT, VERSION = "control_ncs certificate", 1
MAX_BYTES, MAX_NODES = 200_000_000, 20_000_000
_SETS: dict[str, Any] = {"Box": Box, "Polytope": Polytope, "Ellipsoid": Ellipsoid}
_BARRIER_NUMBERS = ("risk", "eta", "beta", "c", "decay")
Json = dict[str, Any]


def write(proof: Proof, path: str | os.PathLike[str]) -> None:
    """Replace the file in one step, so that a failure leaves what was there."""
    lines = [
        f" {json.dumps(key)}: {json.dumps(_plain(value), allow_nan=False)}"
        for key, value in _encode(proof).items()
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
        checks.whole("version", data["version"], 1, VERSION)
        return _decode(data)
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


def _encode(proof: Proof) -> Json:
    net, spec, barrier, pattern = proof.net, proof.spec, proof.barrier, proof.pattern
    return {
        "format": FORMAT,
        "version": VERSION,
        "risk": proof.risk,
        "mean_square_radius": proof.radius,
        "plant": {
            **{name: getattr(net, name) for name in ("A", "B", "C", "D", "dt", "name")},
            "inputs": net.input_labels,
            "outputs": net.output_labels,
            "states": net.state_labels,
        },
        "network": {
            **net._settings(),
            "uplink": _encode_channel(net.uplink),
            "downlink": _encode_channel(net.downlink),
        },
        "controller": dict(
            zip("K" if len(proof.matrices) == 1 else "ABCD", proof.matrices, strict=True)
        ),
        "spec": {
            **{name: _encode_set(getattr(spec, name)) for name in ("initial", "safe", "inputs")},
            "unsafe": [_encode_set(region) for region in spec.unsafe],
            "horizon": spec.horizon,
            "input_shifted": spec._input_shifted,
        },
        "barrier": barrier and dataclasses.asdict(barrier),
        "pattern": pattern and _encode_pattern(pattern),
    }


def _decode(data: Json) -> Proof:
    plant, network, sets = dict(data["plant"]), dict(data["network"]), data["spec"]
    matrices = [plant.pop(letter) for letter in "ABCD"]
    for link in ("uplink", "downlink"):
        network[link] = _decode_channel(network[link])
    net = NetworkedSystem(ct.StateSpace(*matrices, remove_useless_states=False, **plant), **network)
    controller = data["controller"].get("K")
    if controller is None:
        matrices = [data["controller"][letter] for letter in "ABCD"]
        matrices = matrices if matrices[0] else [[], [], [], matrices[3]]
        controller = ct.StateSpace(*matrices, net.dt, remove_useless_states=False)
    spec = SafetySpec(
        **{name: _decode_set(sets[name]) for name in ("initial", "safe", "inputs")},
        unsafe=[_decode_set(region) for region in sets["unsafe"]],
        horizon=sets["horizon"],
    )
    spec._set(_input_shifted=bool(sets["input_shifted"]))
    return Proof(
        net,
        controller_matrices(as_controller(net, controller)),
        spec,
        checks.number("mean_square_radius", data["mean_square_radius"]),
        None if data["barrier"] is None else _decode_barrier(data["barrier"]),
        None if data["pattern"] is None else _decode_pattern(data["pattern"], spec.horizon),
        checks.probability("risk", data["risk"]),
    )


def _encode_channel(channel: Channel) -> Json:
    loss: Any = channel.loss
    if isinstance(loss, GilbertLoss):
        loss = {"rate": loss.rate, "mean_burst": loss.mean_burst}
    elif isinstance(loss, MarkovLoss):
        loss = {"transition": loss.transition, "loss": loss.loss}
    return {"delay": channel.delays, "loss": loss}


def _decode_channel(data: Json) -> Channel:
    loss = data["loss"]
    if isinstance(loss, dict):
        loss = GilbertLoss(**loss) if "rate" in loss else MarkovLoss(**loss)
    return Channel({int(delay): share for delay, share in data["delay"].items()}, loss)


def _encode_set(region: ConvexSet | None) -> Json | None:
    return None if region is None else {"type": type(region).__name__, **region._arguments()}


def _decode_set(data: Json | None) -> Any:
    if data is None:
        return None
    arguments = {key: np.array(value, dtype=float) for key, value in data.items() if key != "type"}
    return _SETS[data["type"]](**arguments)


def _decode_barrier(data: Json) -> Barrier:
    return Barrier(
        P=None if data["P"] is None else checks.array("P", data["P"]),
        source=str(data["source"]),
        note=str(data["note"]),
        **{name: float(data[name]) for name in _BARRIER_NUMBERS},
    )


def _encode_pattern(pattern: PatternBound) -> Json:
    plan = pattern._plan
    return {
        **{name: getattr(pattern, name) for name in ("risk", "by_limit", "by_step", "note")},
        **plan._asdict(),
        "actions": base64.b64encode(zlib.compress(plan.actions.tobytes(), 9)).decode(),
    }


def _decode_pattern(data: Json, horizon: int) -> PatternBound:
    packed = zlib.decompressobj().decompress(base64.b64decode(data["actions"]), MAX_NODES)
    actions = np.frombuffer(packed, dtype=np.uint8)
    plan = Plan(
        None if data["basis"] is None else checks.array("basis", data["basis"]),
        checks.whole("shared_from", data["shared_from"], 2, horizon + 1),
        bool(data["second_moments"]),
        tuple(map(bool, data["corners"])),
        actions,
    )
    return PatternBound(
        checks.probability("risk", data["risk"]),
        {name: checks.probability("by_limit", value) for name, value in data["by_limit"].items()},
        checks.vector("by_step", data["by_step"], horizon + 1),
        int(np.count_nonzero(actions == 0)),
        str(data["note"]),
        plan,
    )
