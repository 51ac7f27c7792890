"""The self-checks of the exercises.

Each exercise has a module with a list of TASKS. A task is a function with the name of an answer.
It takes the student's script, for the given values, and the answer, and raises `Wrong` with a hint.
"""

from __future__ import annotations

import runpy
import textwrap
import traceback
from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Literal, NamedTuple

from . import barrier, bursts, delay, hold, network, rate, trace, tuning, variance
from .compare import Task, Wrong, describe

MODULES = [delay, variance, hold, barrier, bursts, network, trace, tuning, rate]
EXERCISES: dict[int, list[Task]] = {
    number: module.TASKS for number, module in enumerate(MODULES, start=1)
}


class ScriptError(Exception):
    """The script cannot be checked at all."""


class Result(NamedTuple):
    status: Literal["right", "wrong", "to do"]
    hint: str = ""


def load(path: Path) -> SimpleNamespace:
    """Run a script, except for its ``__main__`` block, and return what it defines."""
    if not path.is_file():
        raise ScriptError(f"There is no file {path}.")
    try:
        script = SimpleNamespace(**runpy.run_path(str(path)))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f" at line {lines[-1]}" if lines else ""
        raise ScriptError(f"{path.name} stops{where} with {describe(error)}") from error
    if getattr(script, "EXERCISE", None) not in list(EXERCISES):
        wanted = f"'EXERCISE = ...', with a number from 1 to {len(EXERCISES)}"
        raise ScriptError(f"{path.name} needs its line {wanted}.")
    return script


def check_task(task: Task, script: SimpleNamespace) -> Result:
    """Judge one answer."""
    if not hasattr(script, task.__name__):
        advice = "Keep the starter's names. In a notebook, run the task's cell."
        return Result("to do", f"Your code defines no '{task.__name__}'. {advice}")
    answer = getattr(script, task.__name__)
    if answer is None or answer is ...:
        return Result("to do")
    try:
        task(script, answer)
    except NotImplementedError:
        return Result("to do")
    except Wrong as wrong:
        return Result("wrong", str(wrong))
    except Exception as error:
        advice = "Compare the values in capitals, and the form of your answer, with the starter."
        return Result("wrong", f"The check stopped with {describe(error)}. {advice}")
    return Result("right")


def check(script: SimpleNamespace) -> dict[str, Result]:
    """Judge every answer of a script."""
    return {task.__name__: check_task(task, script) for task in EXERCISES[script.EXERCISE]}


def show(results: dict[str, Result]) -> None:
    """Print each task's status and hint, and the score."""
    for number, (name, result) in enumerate(results.items(), start=1):
        print(f"Task {number}, {name}: {result.status}")
        if result.hint:
            print(textwrap.indent(textwrap.fill(result.hint, 76), "    "))
    right = sum(result.status == "right" for result in results.values())
    print(f"{right} of {len(results)} right.")


def check_notebook(names: Mapping[str, Any]) -> None:
    """Judge the answers in a notebook's ``globals()``, and print the results."""
    if names.get("EXERCISE") not in list(EXERCISES):
        raise ScriptError("Run the notebook's first cell of code, which sets EXERCISE.")
    show(check(SimpleNamespace(**names)))
