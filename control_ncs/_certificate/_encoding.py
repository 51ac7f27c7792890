"""Loops and specifications as the lists and dicts of a certificate's file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import control as ct
import numpy as np

from .._bounds._kind import Json
from .._loop._closed import Closed, Feedback, Joined
from .._loop._controller import Controller, as_feedback, checked_model
from .._loop._diagram import Diagram, circuit_data, circuit_from_data, circuit_of
from .._loop._models import Model, model_data, model_from_data
from .._loop._networked import NetworkedSystem, origin_of, set_origin, settings_of
from .._loop._observer import ObserverFeedback
from .._loop._origin import restore_origin
from .._network._channel import Channel, law_of
from .._network._link import Link, link_arguments
from .._network._loss import GilbertLoss, MarkovLoss
from .._spec._exogenous import Bounded, Uncertain
from .._spec._safety import SafetySpec, restored_spec, spec_data
from .._spec._sets import Box, ConvexSet, Ellipsoid, Polytope, restored_set, set_arguments
from .._spec._window import Window
from .._tools import _checks as checks

_SETS = {kind.__name__: kind for kind in (Box, Polytope, Ellipsoid)}
_CHANNEL_FIELDS = ("delay", "loss", "playout")


def encode_loop(loop: Closed) -> Json:
    """Return the entry `diagram`, or the entries `plant`, `network` and `controller`."""
    if isinstance(loop, Joined):
        data = circuit_data(circuit_of(loop.net))
        if "feedback" in data:
            return {"diagram": data | {"feedback": encode_loop(Feedback(*data["feedback"]))}}
        return {"diagram": data | {"links": [*map(_encode_link, data["links"])]}}
    net, origin = loop.net, origin_of(loop.net)
    continuous = {"A": origin.A, "B": origin.B, "intensity": origin.intensity}
    return {
        "plant": {
            **{name: getattr(net, name) for name in ("A", "B", "C", "D", "dt", "name")},
            "inputs": net.input_labels,
            "outputs": net.output_labels,
            "states": net.state_labels,
            **({} if origin.A is None else {"continuous": continuous}),
            **({} if origin.ratio is None else {"ratio": origin.ratio}),
        },
        "network": settings_of(net)
        | {name: _encode_channel(c) for name, c in loop.channels.items()},
        "controller": _encode_controller(loop.controller),
    }


def decode_loop(data: Json) -> Closed:
    """Undo `encode_loop`."""
    if "diagram" in data:
        parts = dict(data["diagram"])
        if "feedback" in parts:
            inner = _decode_feedback(parts["feedback"])
            parts["feedback"] = inner.net, inner.controller
        else:
            parts["links"] = [*map(_decode_link, parts["links"])]
        loop = Joined(Diagram(circuit_from_data(parts)))
        if not (loop.is_linear or loop.substeps) and loop.wire(buffered=True).integration:
            raise KeyError("substeps")
        return loop
    return _decode_feedback(data)


def _decode_feedback(data: Json) -> Feedback:
    plant, network = dict(data["plant"]), dict(data["network"])
    matrices = [plant.pop(letter) for letter in "ABCD"]
    continuous, ratio = plant.pop("continuous", None), plant.pop("ratio", None)
    for link in ("uplink", "downlink"):
        network[link] = _decode_channel(network[link])
    net = NetworkedSystem(ct.StateSpace(*matrices, remove_useless_states=False, **plant), **network)
    origin, (*shown, noise) = restore_origin(net, continuous, ratio)
    bare = ct.StateSpace(*shown, remove_useless_states=False, **plant)
    net = net.with_(plant=bare, process_noise=noise)
    set_origin(net, origin)
    return Feedback(net, _decode_controller(net, data["controller"]))


def _encode_controller(controller: Controller) -> Json:
    if isinstance(controller, ObserverFeedback):
        return {"observer": {"K": controller.K, "L": controller.L}}
    return model_data(controller) if isinstance(controller, Model) else {"K": controller}


def _decode_controller(net: NetworkedSystem, data: Json) -> Controller:
    if "observer" in data:
        return as_feedback(net, ObserverFeedback(**data["observer"]))
    if "K" in data:
        return as_feedback(net, data["K"])
    return checked_model(net, model_from_data("controller", data))


def _encode_link(link: Link) -> Json:
    return link_arguments(link) | _encode_channel(link.channel)


def _decode_link(data: Json) -> Link:
    arguments = {name: value for name, value in data.items() if name not in _CHANNEL_FIELDS}
    return Link(_decode_channel(data), **arguments)


def _encode_channel(channel: Channel) -> Json:
    plain = Channel(channel.delays, channel.loss, playout=channel.playout)
    if type(channel) is not Channel and law_of(channel) != law_of(plain):
        raise TypeError(f"a file has no form for a {type(channel).__name__}; use a Channel")
    loss: Any = channel.loss
    if isinstance(loss, GilbertLoss):
        loss = {"rate": loss.rate, "mean_burst": loss.mean_burst}
    elif isinstance(loss, MarkovLoss):
        loss = {"transition": loss.transition, "loss": loss.loss}
    buffer = {} if channel.playout is None else {"playout": channel.playout}
    return {"delay": channel.delays, "loss": loss, **buffer}


def _decode_channel(data: Json) -> Channel:
    loss = data["loss"]
    if isinstance(loss, dict):
        loss = GilbertLoss(**loss) if "rate" in loss else MarkovLoss(**loss)
    delays = {int(delay): share for delay, share in data["delay"].items()}
    return Channel(delays, loss, playout=data.get("playout"))


def encode_spec(spec: SafetySpec) -> Json:
    """Return the entry `spec`."""
    data = spec_data(spec)
    return data | {
        **{name: _encode_set(data[name]) for name in ("initial", "safe", "inputs")},
        "unsafe": [*map(_encode_set, data["unsafe"])],
        "exogenous": {name: _encode_input(value) for name, value in data["exogenous"].items()},
    }


def decode_spec(data: Json) -> SafetySpec:
    """Undo `encode_spec`. Sets that are refused today are left for the certificate's check."""
    inputs = data.get("exogenous", {})
    return restored_spec({
        **{name: _decode_set(data[name]) for name in ("initial", "safe", "inputs")},
        "unsafe": [*map(_decode_set, data["unsafe"])],
        "horizon": checks.whole("horizon", data["horizon"]),
        "duration": data.get("duration"),
        "exogenous": {name: _decode_input(value) for name, value in inputs.items()},
        "parameters": data.get("parameters"),
        "input_shifted": bool(data["input_shifted"]),
        "origin": data.get("origin", ((), ())),
    })  # fmt: skip


def _encode_input(value: Any) -> Any:
    if isinstance(value, Uncertain):
        return {"low": value.low, "high": value.high, "shape": value.shape}
    return {"bounded": [value.low, value.high]} if isinstance(value, Bounded) else value


def _decode_input(data: Any) -> Any:
    if not isinstance(data, dict):
        return data
    return Bounded(*data["bounded"]) if "bounded" in data else Uncertain(**data)


def _encode_set(part: Any) -> Any:
    if isinstance(part, Mapping):
        return {"type": "named", "entries": [[key, _encode_set(one)] for key, one in part.items()]}
    if isinstance(part, ConvexSet):
        return {"type": type(part).__name__, **set_arguments(part)}
    if isinstance(part, Window):
        return {"type": "Window", **vars(part)}
    if isinstance(part, tuple):  # a range, or several limits on one signal
        return [*map(_encode_set, part)]
    return part


def _decode_set(data: Any) -> Any:
    if isinstance(data, list):
        return tuple(map(_decode_set, data))
    if not isinstance(data, dict):
        return None if data is None else float(data)
    if data["type"] == "Window":
        return Window(**{key: _decode_set(one) for key, one in data.items() if key != "type"})
    if data["type"] == "named":
        entries = data["entries"]
        return {k if isinstance(k, str) else tuple(k): _decode_set(one) for k, one in entries}
    arguments = {key: np.array(value, dtype=float) for key, value in data.items() if key != "type"}
    return restored_set(_SETS[data["type"]], **arguments)
