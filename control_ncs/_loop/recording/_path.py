"""One call of a function on stand-ins: the branches that it takes, and what it may not do."""

from __future__ import annotations

import dis
import itertools
import linecache
import os
import sys
import sysconfig
from collections.abc import Callable
from types import CodeType, FrameType
from typing import Any, NoReturn

from .._program import MAX_OPERATIONS
from .._program_builder import ProgramBuilder

MAX_PATHS, MAX_DECISIONS, MAX_LINES = 1024, 200, 500_000
MEMORY = "changes something that outlasts the call, so it may have memory"
_UNSTEADY = "does not do the same at each call, so it may have memory or chance"

_INSPECTING = {"isinstance", "type", "hasattr", "getattr", "callable", "id", "isscalar"}
_NEVER_READ = {"__class__", "__dict__", "__globals__", "_getframe", "currentframe"}
_HANDLING = {"PUSH_EXC_INFO", "SETUP_FINALLY", "SETUP_WITH"}
# A stand-in causes none of these, so a function may catch them.
_HARMLESS = (KeyError, StopIteration, GeneratorExit, ImportError)
# These are more likely to come from a stand-in than to be how the function ends for numbers.
_SUSPECT = (TypeError, AttributeError, NotImplementedError, RecursionError, MemoryError)
_LIBRARIES = {"numpy", "scipy", "matplotlib", "control_ncs", "builtins"}
_STANDARD_FOLDER = sysconfig.get_path("stdlib")
_OWN = {__package__, ProgramBuilder.__module__.rpartition(".")[0]}
# The methods of arrays that pass through numpy's Python code, and only on to a ufunc.
_REDUCTIONS = {
    f"numpy._core._methods._{name}" for name in ("sum", "prod", "amax", "amin", "all", "any")
}


class Stop(BaseException):
    """Ends a call early. The path knows why, even if the function catches this."""


def is_library(module: Any) -> bool:
    """Tell whether the module of this name is one whose code is never copied."""
    package = str(module).partition(".")[0]
    if package in sys.stdlib_module_names:  # unless a user's file has taken the name
        file = getattr(sys.modules.get(package), "__file__", None)
        return file is None or file.startswith(_STANDARD_FOLDER)
    return package in _LIBRARIES


def _is_of_control(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).startswith("control.")


def _can_catch(instructions: list[dis.Instruction]) -> bool:
    """Tell whether code has a handler of errors, apart from `with np.errstate` that raises none."""
    steps, names = [one.opname for one in instructions], [one.argval for one in instructions]
    handlers = sum(step in _HANDLING for step in steps)
    only_errstate = handlers == steps.count("WITH_EXCEPT_START") == names.count("errstate")
    return bool(handlers) and not (only_errstate and "raise" not in names)


class Path:
    """The current call of a function, and what all its calls share.

    `holds_stand_ins` tells whether a value does, and `is_copy` whether some globals are a copy.
    """

    def __init__(
        self,
        builder: ProgramBuilder,
        holds_stand_ins: Callable[[Any], bool],
        is_copy: Callable[[Any], bool],
    ) -> None:
        self.builder, self._holds_stand_ins, self._is_copy = builder, holds_stand_ins, is_copy
        self.refusal = ""  # why the function cannot be recorded, and where
        self.last_error = ""
        self._calls = self._lines = self._operations = 0
        self._frames: list[FrameType] = []
        self._place: tuple[CodeType, int] | None = None  # for when no frame is running
        self._can_catch: dict[CodeType, bool] = {}
        self._out_of_range: set[tuple[bool, ...]] = set()  # outcomes that led to a bad index
        self._start([])

    @property
    def frame(self) -> FrameType:
        """The innermost of the function's frames."""
        return self._frames[-1]

    def _start(self, planned: list[tuple[int, bool]]) -> None:
        self._planned = planned
        self.decisions: dict[int, bool] = {}  # the outcome of each condition, in order
        self.guards: dict[int, bool] = {}  # values that raise if NaN, and if that may be caught
        self._doubt = ""  # a refusal, should the call return
        self._indices: dict[int, int] = {}  # what each value that is an index has come to
        self._last_index: tuple[bool, ...] | None = None
        self._is_dead_end = False

    def follow(self, call: Callable[[], Any], planned: list[tuple[int, bool]]) -> Any:
        """Make a call that begins with some decisions. Return None if it ends in an error.

        It is made twice, which shows chance and memory even in code that is not watched.
        """
        self._calls += 1
        if self._calls > MAX_PATHS:
            self.refuse(f"has more than the limit of {MAX_PATHS:,} ways through its branches")
        counts = self._lines, self._operations
        first = self._once(call, planned), self.decisions
        self._lines, self._operations = counts
        if (self._once(call, planned), self.decisions) != first:
            self.refuse(_UNSTEADY)
        return first[0]

    def _once(self, call: Callable[[], Any], planned: list[tuple[int, bool]]) -> Any:
        self._start(planned)
        result, earlier = None, sys.gettrace()
        sys.settrace(self._enter)  # for this thread alone
        try:
            result = call()
        except Stop:
            pass
        except (Exception, SystemExit) as error:
            self._ended_by(error)
        else:
            self.refusal = self.refusal or self._doubt
        finally:
            sys.settrace(earlier)
            self._frames.clear()
        if list(self.decisions.items())[: len(planned)] != planned:
            self.refuse(_UNSTEADY)
        if self.refusal:
            raise Stop
        return None if self._is_dead_end else result

    def _ended_by(self, error: BaseException) -> None:
        self.last_error = self._located(f"raises {type(error).__name__} ({error!s:.120})")
        if isinstance(error, _SUSPECT) or type(error) is NameError:
            self.refusal = self.refusal or self.last_error
        # numpy turns the Stop at a dead end into an IndexError, which is not the last index's.
        if isinstance(error, IndexError) and self._last_index and not self._is_dead_end:
            self._out_of_range.add(self._last_index)

    def _located(self, cause: str) -> str:
        for frame in self._frames:  # the innermost that is not python-control's
            if not _is_of_control(frame):
                self._place = frame.f_code, frame.f_lineno
        if self._place is None:
            return cause
        code, line = self._place
        text = linecache.getline(code.co_filename, line).strip()
        place = f"line {line} of {os.path.basename(code.co_filename)}"
        return f"{cause}, at {place}" + (f" ({text:.100})" if text else "")

    def refuse(self, cause: str) -> NoReturn:
        """Give up the function. `cause` says what it does, as in "calls erf"."""
        self.refusal = self.refusal or self._located(cause)
        raise Stop

    def doubt(self, cause: str) -> None:
        """Give up the function, unless this call ends in an error anyway."""
        self._doubt = self._doubt or self._located(cause)

    def note(self, number: int, raises: bool = False) -> None:
        """Take note of a new value. If it `raises`, the function stops where it is NaN."""
        self._operations += 1
        if self._operations > MAX_OPERATIONS:
            self.refuse(f"takes more than the limit of {MAX_OPERATIONS:,} operations in all")
        if self.builder.is_partial(number) or (raises and self.builder.can_fail[number]):
            may_be_caught = any(self._can_catch[frame.f_code] for frame in self._frames)
            if raises or may_be_caught:
                self.guards[number] = may_be_caught or self.guards.get(number, False)

    def decide(self, condition: int) -> bool:
        """Return the outcome of a condition for this call. A new one comes out true."""
        if (known := self.builder.constant_at(condition)) is not None:
            return bool(known)
        if condition not in self.decisions:
            if (count := len(self.decisions)) == MAX_DECISIONS:
                self.refuse(f"branches more than the limit of {MAX_DECISIONS} times in one call")
            self.decisions[condition] = count >= len(self._planned) or self._planned[count][1]
        return self.decisions[condition]

    def index(self, number: int) -> int:
        """Branch over the values of an index, upwards and then downwards until it is too large."""
        if (known := self.builder.constant_at(number)) is not None:
            return int(known)
        if number not in self._indices:
            self._indices[number] = self._new_index(number)
        return self._indices[number]

    def _new_index(self, number: int) -> int:
        for candidates in (itertools.count(), itertools.count(-1, -1)):
            for candidate in candidates:
                condition = self.builder.add("equal", number, self.builder.constant(candidate))
                if self.decisions.get(condition):
                    return candidate
                if condition in self.decisions:
                    continue
                if_taken = (*self.decisions.values(), True)
                if self.decide(condition):
                    self._last_index = if_taken
                    return candidate
                if if_taken in self._out_of_range:
                    break
        self._is_dead_end = True
        raise Stop

    def _enter(self, frame: FrameType, event: str, _: Any) -> Any:
        """Decide whether to watch a function that is being called."""
        if frame.f_globals.get("__package__") in _OWN:
            return None
        code, module = frame.f_code, frame.f_globals.get("__name__")
        if not self._is_copy(frame.f_globals):
            if not self._frames or f"{module}.{code.co_name}" in _REDUCTIONS:
                return None
            caller = frame.f_back
            if is_library(module):
                if code.co_name == "rvs":
                    self.refuse(f"draws from {module}, so it may have chance")
                if caller is self._frames[-1] and self._holds_stand_ins([*frame.f_locals.values()]):
                    self.refuse(f"passes a signal to {module}.{code.co_name}")
                return None
            while caller is not None and caller.f_globals.get("__package__") in _OWN:
                caller = caller.f_back
            if caller is not self._frames[-1]:
                return None
            if _INSPECTING & {*code.co_names}:
                self.refuse(f"calls {code.co_name}, which may inspect the type of a signal")
        self._frames.append(frame)
        if code not in self._can_catch:
            for name in _NEVER_READ & {*code.co_names, *code.co_consts}:
                self.refuse(f"uses {name}")
            instructions = list(dis.get_instructions(code))
            steps = {one.opname for one in instructions}
            for first, second in itertools.pairwise(instructions):
                is_flag = first.opname == "LOAD_CONST" and isinstance(first.argval, bool)
                if is_flag and second.opname == "IS_OP" and not _is_of_control(frame):
                    self.refuse(f"tests 'is {first.argval}', which depends on a value's type")
            if steps & {"STORE_GLOBAL", "DELETE_GLOBAL"}:
                self.refuse(MEMORY)
            self._can_catch[code] = _can_catch(instructions)
        return self._watch

    def _watch(self, frame: FrameType, event: str, detail: Any) -> Any:
        if event == "line":
            self._lines += 1
            if self.refusal or self._is_dead_end:
                raise Stop
            if self._lines > MAX_LINES:
                self.refuse(f"runs more than the limit of {MAX_LINES:,} lines")
        elif event == "exception" and not issubclass(detail[0], (Stop, *_HARMLESS)):
            self.doubt(f"catches an error ({detail[0].__name__}), which a number might not cause")
        elif event == "return":
            self._place = frame.f_code, frame.f_lineno or frame.f_code.co_firstlineno
            self._frames.pop()
        return self._watch
