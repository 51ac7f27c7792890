"""The python-control blocks of a diagram, checked and copied."""

from __future__ import annotations

import copy
import dis
import inspect
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import control as ct
import numpy as np

from .._network._link import Link, checked_timing
from .._tools import _checks as checks
from .._tools._checks import Array
from ._models import Model, model_data, model_from_data, model_of
from ._program import Program, dependence
from ._program_data import program_data, program_from_data
from ._task import Task
from .recording import keys_of_one_call, read_system

CONTINUOUS, DISCRETE, STATIC = "continuous", "discrete", "static"
METHODS = {"output": "output function", "dynamics": "update function"}


@dataclass(frozen=True, eq=False)
class Block:
    """A linear block has a `model`, and any other a `system`, or its `programs`, or both.

    Its `timing` is STATIC if it has no states and no period, so that it passes on any signal.
    `period`, `offset` and `on` say when a DISCRETE block ticks, as they do for a Link.
    """

    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    states: tuple[str, ...]
    timing: str
    model: Model | None = None
    system: Any = None
    period: float | None = None  # in seconds, if it has one of its own
    offset: float = 0.0
    on: str | None = None
    # The record of each of METHODS. Its sources are the states, the inputs and the parameters.
    programs: dict[str, Program] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)  # left open, with usual values
    refusal: str = ""  # why a function has no record
    gaps: dict[str, Program] = field(default_factory=dict)  # where each function branches

    @property
    def state_names(self) -> list[str]:
        """The states as users name them."""
        return [f"{self.name}.{state}" for state in self.states]

    @property
    def named_parameters(self) -> dict[str, float]:
        """The open parameters as users name them."""
        return {f"{self.name}.{key}": value for key, value in self.parameters.items()}


Part = Block | Link


def title_of(part: Part) -> str:
    """Return how a message names a block or a link."""
    return f"{'link' if isinstance(part, Link) else 'block'} '{part.name}'"


def block_of(system: Any, dt: float) -> Block:
    """Check one python-control system or Task for a diagram with the step `dt`."""
    if isinstance(system, Task):
        block = block_of(system.block, dt)
        if block.timing == CONTINUOUS:
            raise ValueError(
                f"block '{block.name}' is continuous, so it cannot be a Task; sample it at the "
                "period at which it acts, as in control.ss(block).sample(period, name=...)"
            )
        return replace(block, timing=DISCRETE, offset=system.offset, on=system.on)
    if isinstance(system, ct.StateSpace) and hasattr(system, "uplink"):  # its class imports this
        raise TypeError(
            f"block '{system.name}' is a NetworkedSystem, whose channels and noise a diagram would "
            "ignore; give control.ss(net) for the plant, and a Link for each channel"
        )
    if not isinstance(system, ct.NonlinearIOSystem | ct.TransferFunction):
        raise TypeError(
            f"blocks must be python-control systems, Tasks and Links, but one is a "
            f"{type(system).__name__}; write a gain as control.ss([], [], [], gain, inputs=..., "
            "outputs=...), and a channel as Link(channel, inputs=..., outputs=...)"
        )
    name, linear = system.name, isinstance(system, ct.StateSpace | ct.TransferFunction)
    model = model_of(f"block '{name}'", system) if linear else None
    count = len(model.A) if model is not None else system.nstates
    if None in (count, system.ninputs, system.noutputs):
        raise ValueError(
            f"block '{name}' does not say how many inputs, outputs and states it has; give "
            "control.nlsys its inputs=, outputs= and states="
        )
    from_ratio = isinstance(system, ct.TransferFunction)
    states = [f"x[{i}]" for i in range(count)] if from_ratio else system.state_labels
    for kind, labels, size in [
        ("inputs", system.input_labels, system.ninputs if model is None else model.D.shape[1]),
        ("outputs", system.output_labels, system.noutputs if model is None else len(model.D)),
        ("states", states, count),
    ]:
        if len(labels) != size:
            raise ValueError(f"block '{name}' gives two of its {kind} the same name; rename one")
    timing, period = _timing(system, count, dt), None
    if timing == DISCRETE and system.dt is not True:
        period = checks.positive(f"the period of block '{name}'", system.dt)
    block = Block(
        name, tuple(system.input_labels), tuple(system.output_labels), tuple(states),
        timing, model, None if linear else _private_copy(system), period,
    )  # fmt: skip
    return with_record(block, {})[0]


def with_record(block: Block, named: Mapping[str, float]) -> tuple[Block, set[str]]:
    """Record a block's functions with some parameters left open, and return the keys they read.

    `named` has a value for each of those, for when the system declares none.
    """
    if block.system is None:
        return block, set(block.parameters)
    usual = {key: block.system.params.get(key, value) for key, value in named.items()}
    for key in (key for key, one in usual.items() if not isinstance(one, numbers.Real)):
        raise TypeError(
            f"the parameter '{block.name}.{key}' is a {type(usual[key]).__name__}, but only single "
            "numbers can be varied; let the function build it from keys that are numbers"
        )
    readings = {method: read_system(block.system, method, list(usual)) for method in METHODS}
    keys = {key for one in readings.values() for key in one.keys if isinstance(key, str)}
    programs = {method: one.program for method, one in readings.items() if one.program}
    causes = [f"its {METHODS[key]} {one.refusal}" for key, one in readings.items() if one.refusal]
    if causes:  # then not all that it reads has been seen
        keys |= set(block.system.params)
        keys |= keys_of_one_call(block.system, usual) if usual.keys() - keys else set()
    parameters = {key: float(value) for key, value in usual.items()}
    refusal = causes[0] if causes else ""
    gaps = {method: one.gaps for method, one in readings.items() if one.gaps}
    block = replace(block, programs=programs, parameters=parameters, refusal=refusal, gaps=gaps)
    return block, keys


def _private_copy(system: Any) -> Any:
    """Copy a nonlinear system, so that later changes to its parameters do not reach the diagram."""
    result = copy.copy(system)
    result.params = dict(system.params)
    return result


def _timing(system: Any, states: int, dt: float) -> str:
    if system.dt is None and states:
        raise ValueError(
            f"block '{system.name}' has states but no timebase (dt=None); give it dt=0 if it is "
            f"continuous, or dt={dt:g} if it is discrete"
        )
    if not system.isdtime(strict=True):
        return CONTINUOUS if states else STATIC
    return DISCRETE


def block_data(block: Block) -> dict[str, Any]:
    """Return a block's names, and the numbers that the user gave."""
    names = {key: getattr(block, key) for key in ("name", "inputs", "outputs", "states", "timing")}
    names |= {key: value for key in ("period", "offset", "on") if (value := getattr(block, key))}
    if block.model is not None:
        return names | model_data(block.model)
    record = {method: program_data(program) for method, program in block.programs.items()}
    live = {} if block.system is None else {"system": block.system, "refusal": block.refusal}
    return names | {"record": record, "parameters": [*block.parameters.items()]} | live


def block_from_data(data: dict[str, Any]) -> Block:
    """Undo `block_data`."""
    name = str(data["name"])
    inputs, outputs, states = (
        checks.names(key, data[key]) for key in ("inputs", "outputs", "states")
    )
    timing = checks.choice("timing", data["timing"], (CONTINUOUS, DISCRETE, STATIC))
    period = checks.positive("period", data["period"]) if "period" in data else None
    ticks = period, *checked_timing("Task", data.get("offset", 0), data.get("on"))
    if timing != DISCRETE and any(ticks):
        raise ValueError(f"block '{name}' is {timing}, but has the timing of a discrete one")
    if (timing == STATIC and states) or (timing == CONTINUOUS and not states):
        raise ValueError(f"block '{name}' is {timing}, which does not fit its states")
    if "record" in data or isinstance(data.get("system"), ct.NonlinearIOSystem):
        return _nonlinear_from_data(
            Block(name, inputs, outputs, states, timing, None, None, *ticks), data
        )
    model = model_from_data(f"block '{name}'", data)
    fits = (*model.D.shape, len(model.A)) == (len(outputs), len(inputs), len(states))
    if not fits:
        raise ValueError(f"the matrices of block '{name}' do not fit its names")
    return Block(name, inputs, outputs, states, timing, model, None, *ticks)


def _nonlinear_from_data(block: Block, data: dict[str, Any]) -> Block:
    """Add the record and, from a pickle alone, the system."""
    pairs, record = data.get("parameters", []), data.get("record", {})
    parameters = {str(key): checks.number(f"the parameter '{key}'", one) for key, one in pairs}
    if isinstance(data.get("system"), ct.NonlinearIOSystem):
        block = replace(block, system=data["system"], refusal=data.get("refusal", ""))
    sources = len(block.states) + len(block.inputs) + len(parameters)
    sizes = {"output": len(block.outputs), "dynamics": len(block.states)}
    programs = {
        method: program_from_data(record[method], sources, size)
        for method, size in sizes.items()
        if method in record or block.system is None
    }
    return replace(block, programs=programs, parameters=parameters)


def evaluate(block: Block, method: str, time: float, sources: Array) -> Array:
    """Call a nonlinear block's `output` or `dynamics` on each column, as for its record."""
    n, m = len(block.states), len(block.inputs)
    states, inputs, values = sources[:n], sources[n : n + m], sources[n + m :]
    function = getattr(block.system, method)
    size = len(block.outputs if method == "output" else block.states)
    result = np.empty((states.shape[1], size))
    for run, (x, u) in enumerate(zip(states.T.copy(), inputs.T.copy(), strict=True)):
        if np.isfinite(x).all() and np.isfinite(u).all():
            params = _as_params(block, values[:, run]) if block.parameters else None
            value = np.ravel(function(time, x, u, params) if params else function(time, x, u))
            if value.size != size:
                raise ValueError(
                    f"the {method} of block '{block.name}' has {value.size} entries in place of "
                    f"{size}; check its function"
                )
            result[run] = value
        else:  # a run that has overflowed stays so
            result[run] = np.nan
    return result.T


def _as_params(block: Block, values: Array) -> dict[str, float]:
    """Return the open parameters. One that is declared as an int stays one, if it can."""
    params = dict(zip(block.parameters, values.tolist(), strict=True))
    whole = [key for key in params if isinstance(block.system.params.get(key), int)]
    return params | {key: int(params[key]) for key in whole if params[key].is_integer()}


def may_read_time(block: Block) -> bool:
    """Tell whether an output may read the time; a record or a function's code can rule it out."""
    if "output" in block.programs:
        return bool(dependence(block.programs["output"])[:, -1].any())
    function = None if block.system is None else block.system.outfcn
    if function is None:
        return False
    if not inspect.isfunction(function) or not function.__code__.co_argcount:
        return True
    code = function.__code__
    # An instruction names one variable or, from Python 3.13 on, a pair of them.
    operands = [one.argval for one in dis.get_instructions(code)]
    named = [name for one in operands for name in (one if isinstance(one, tuple) else [one])]
    return code.co_varnames[0] in [*named, *code.co_cellvars] or "locals" in named


def feedthrough(block: Block, probe: bool) -> Array:
    """Return which inputs reach which outputs at once; without a record, all, unless probed."""
    n, m = len(block.states), len(block.inputs)
    if block.model is not None:
        return block.model.D != 0
    if "output" in block.programs:
        return dependence(block.programs["output"])[:, n : n + m]
    return _probed_feedthrough(block) if probe else np.ones((len(block.outputs), m), dtype=bool)


def _probed_feedthrough(block: Block) -> Array:
    n, m, rng = len(block.states), len(block.inputs), np.random.default_rng(0)
    constants = np.tile(np.reshape([*block.parameters.values()], (-1, 1)), m + 1)
    found = np.zeros((len(block.outputs), m), dtype=bool)
    for size in (1e-3, 0.1, 1, 1, 10, 1e3):
        x, u = size * rng.standard_normal((n, 1)), size * rng.standard_normal((m, 1))
        varied = np.hstack([u, u - 2 * np.diagflat(u)])
        try:
            with np.errstate(all="ignore"):
                y = evaluate(
                    block, "output", 0.0, np.vstack([np.tile(x, m + 1), varied, constants])
                )
        except (ArithmeticError, ValueError, LookupError):  # outside the block's domain
            continue
        found |= ~np.isclose(y[:, 1:], y[:, :1], 0, 0, equal_nan=True)
    return found
