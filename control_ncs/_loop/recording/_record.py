"""The programs of a nonlinear system, over all its branches."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._program import MAX_OPERATIONS, Program
from .._program_builder import ProgramBuilder
from ._copies import Copies, Globals
from ._path import Path, Stop
from ._stand_ins import StandIn, as_array, first_stand_in, number_of, objects


class Transcript(NamedTuple):
    """A function's program, or why there is none, and the parameters that it was seen to read."""

    program: Program | None
    refusal: str
    keys: set[str]
    gaps: Program | None = None  # the values whose signs decide between its branches


class _Parameters(dict[str, Any]):
    """A function's `params`, which notes the keys that are read."""

    def __init__(self, values: Mapping[str, Any], keys: set[str]) -> None:
        super().__init__(values)
        self._keys = keys

    def __getitem__(self, key: str) -> Any:
        self._keys.add(key)
        return super().__getitem__(key)

    def get(self, key: str, default: Any = None) -> Any:
        self._keys.add(key)
        return super().get(key, default)

    def __iter__(self) -> Iterator[str]:  # with this, copies are made through __getitem__
        return super().__iter__()

    def copy(self) -> _Parameters:
        return _Parameters(dict(super().items()), self._keys)

    def values(self) -> Any:
        return dict(self).values()

    def items(self) -> Any:
        return dict(self).items()


def read_system(system: Any, method: str, keys: Sequence[str]) -> Transcript:
    """Record a system's `dynamics` or `output`, as a function of states, inputs and some `keys`."""
    reader = _Reader(system.nstates + system.ninputs, keys)
    builder, n = reader.builder, system.nstates
    x, u = list(range(n)), list(range(n, n + system.ninputs))
    try:
        with np.errstate(all="ignore"):
            results = reader.results(system, method, x, u, {})
    except Stop:
        return Transcript(None, reader.refusal, reader.seen)
    except Exception as error:  # from an object that cannot be copied
        return Transcript(None, f"cannot be read ({error!r:.120})", reader.seen)
    if len((program := builder.finish(results)).operations) > MAX_OPERATIONS:
        return Transcript(None, f"takes more than {MAX_OPERATIONS:,} operations", reader.seen)
    return Transcript(program, "", reader.seen, builder.gaps())


def keys_of_one_call(system: Any, given: Mapping[str, Any]) -> set[str]:
    """Return the parameters that a system's own functions read at one point."""
    keys: set[str] = set()
    params = _Parameters({**system.params, **given}, keys)
    for function in filter(None, (system.updfcn, system.outfcn)):
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            function(0.0, np.ones(system.nstates), np.ones(system.ninputs), params)
    return keys


class _Reader:
    def __init__(self, signals: int, keys: Sequence[str]) -> None:
        self.builder = ProgramBuilder(signals + len(keys))
        self._open = {key: signals + i for i, key in enumerate(keys)}
        self.seen: set[str] = set()
        self._shares_arrays = False  # python-control gives a part's two functions the same x and u
        self._path = self._new_path()

    @property
    def refusal(self) -> str:
        return self._path.refusal

    def _new_path(self) -> Path:
        return Path(
            self.builder,
            lambda value: first_stand_in(value) is not None,
            lambda scope: isinstance(scope, Globals),
        )

    def results(
        self, system: Any, method: str, x: list[int], u: list[int], given: dict[str, Any]
    ) -> list[int]:
        """Return a system's results. `given` holds the parameters of the systems around it."""
        params = system.params | given
        if isinstance(system, ct.StateSpace):
            parts = (system.C, system.D) if method == "output" else (system.A, system.B)
            return self.builder.product(np.hstack(parts), x + u)
        if type(system) is ct.InterconnectedSystem:
            return self._interconnected(system, method, x, u, params)
        for name in ("dynamics", "output", "_rhs", "_out", "_update_params"):
            if getattr(type(system), name) is not getattr(ct.NonlinearIOSystem, name):
                self._path.refuse(f"is of a class that has a {name} of its own")
        if method == "output" and system.outfcn is None:
            return x[: system.noutputs]
        if method == "output":
            keeps = self._shares_arrays
            return self._all_branches(system.outfcn, system.noutputs, x, u, params, keeps)
        return self._all_branches(system.updfcn, system.nstates, x, u, params) if x else []

    def _interconnected(
        self, system: Any, method: str, x: list[int], u: list[int], params: dict[str, Any]
    ) -> list[int]:
        """Pass the signals around until they stay the same, as python-control does."""
        parts, self._shares_arrays = system.syslist, True

        def of_parts(method: str, inputs: list[int]) -> list[int]:
            states, signals, results = iter(x), iter(inputs), []
            for part in parts:
                own_x = [next(states) for _ in range(part.nstates)]
                own_u = [next(signals) for _ in range(part.ninputs)]
                results += self.results(part, method, own_x, own_u, params)
            return results

        inputs = self.builder.product(system.input_map, u)
        for _ in range(len(parts) + 1):
            outputs, earlier = of_parts("output", inputs), inputs
            inputs = self.builder.product(
                np.hstack([system.connect_map, system.input_map]), outputs + u
            )
            if inputs == earlier:
                break
        else:
            self._path.refuse("has an algebraic loop")
        if method == "output":
            return self.builder.product(system.output_map, outputs + inputs)
        return of_parts(method, inputs)

    def _all_branches(
        self,
        function: Any,
        size: int,
        x: list[int],
        u: list[int],
        params: dict[str, Any],
        must_keep_arguments: bool = False,
    ) -> list[int]:
        builder = self.builder
        path = self._path = self._new_path()
        copies, failure = Copies(path), [builder.add("fail")] * size
        if copies.of(function) is function:
            path.refuse("is a library's, or is wrapped by a library's decorator")
        function, params = copies.of(function), copies.of(params)
        kinds = {key: int if isinstance(params.get(key), int) else float for key in self._open}

        def call() -> list[int]:
            states, inputs = (as_array([StandIn(path, i) for i in part]) for part in (x, u))
            unknown = {key: StandIn(path, i, kinds[key]) for key, i in self._open.items()}
            time = StandIn(path, builder.add("time"))
            own = _Parameters(params | unknown, self.seen)
            try:
                result = function(time, states, inputs, own)
            finally:  # at once, since a second call could undo a change
                copies.refuse_changes()
            if [*map(id, dict.values(own))] != [*map(id, (params | unknown).values())]:
                path.refuse("changes its params, so it may have memory")
            if must_keep_arguments and [number_of(path, v) for v in (*states, *inputs)] != x + u:
                path.refuse("changes x or u, which the rest of its interconnected system shares")
            if result is None or (entries := objects(result)).size != size:
                raise ValueError(f"its result does not have {size} entries")
            single = (one.item() if isinstance(one, np.ndarray) else one for one in entries.flat)
            return [number_of(path, one) for one in single]

        def beyond(planned: list[tuple[int, bool]]) -> list[int]:
            """Return the results of all calls that begin with some decisions."""
            results = path.follow(call, planned)
            results = failure if results is None else _guarded(builder, results, path.guards)
            taken = list(path.decisions.items())
            for depth in reversed(range(len(planned), len(taken))):
                condition = taken[depth][0]
                others = beyond([*taken[:depth], (condition, False)])
                pairs = zip(results, others, strict=True)
                results = [builder.add("select", condition, *pair) for pair in pairs]
            return results

        results = beyond([])
        if size and results == failure:
            path.refusal = path.last_error or "gives no number"
            raise Stop
        return results


def _guarded(builder: ProgramBuilder, results: list[int], guards: dict[int, bool]) -> list[int]:
    """Make the results NaN where the function would raise, since it then goes another way."""
    if not guards:
        return results
    passed_on = set(results)  # the values whose NaN reaches a result
    for number in reversed(range(min(guards), max(results, default=0) + 1)):
        name, arguments, _ = builder.operations[number]
        # Even a select's condition is dropped, if a constant input makes both sides the same.
        if number in passed_on and name != "select":
            passed_on.update(arguments)
    terms = [(0, one) for one, caught in guards.items() if caught or one not in passed_on]
    return [builder.sum([(1, result), *terms]) for result in results]
