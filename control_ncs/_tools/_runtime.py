"""How long computations use the machine: threads, workers and progress bars."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from . import _checks as checks

T = TypeVar("T")
_QUIET_SECONDS = 2
_nested = ContextVar("inside a progress bar", default=False)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS on one thread; also a decorator.

    Our matrices are small, NumPy's and SciPy's thread pools slow each other down several times,
    and rounding would otherwise depend on how many threads a worker has.
    """
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


def _watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def progress(title: str, total: float) -> Iterator[Callable[[float], object]]:
    """Yield a function that reports work done. The outermost slow task gets a bar."""
    if _nested.get() or not _watched():
        yield lambda done: None
        return
    from tqdm import tqdm

    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    token = _nested.set(True)
    try:
        with tqdm(
            desc=title, total=total, delay=_QUIET_SECONDS, leave=False, bar_format=layout
        ) as bar:
            yield lambda done: bar.update(min(done, total - bar.n))
    finally:
        _nested.reset(token)


def counted(title: str, count: int) -> Iterator[int]:
    """Yield range(count), with a progress bar."""
    with progress(title, count) as advance:
        for i in range(count):
            yield i
            advance(1)


def check_jobs(n_jobs: Any) -> int | None:
    """Return `n_jobs` as joblib takes it."""
    if n_jobs is not None and (n_jobs := checks.whole("n_jobs", n_jobs, -1)) == 0:
        raise ValueError("n_jobs cannot be 0; give a number of workers, or -1 for all cores")
    return n_jobs


def _work(function: Callable[..., T], arguments: Sequence[Any]) -> T:
    token = _nested.set(True)
    try:
        with one_thread():
            return function(*arguments)
    finally:
        _nested.reset(token)


def parallel(
    title: str,
    function: Callable[..., T],
    tasks: Iterable[Sequence[Any]],
    count: int,
    n_jobs: int | None,
) -> Iterator[T]:
    """Yield `function(*task)` for each of `count` tasks, in order, using joblib's backend."""
    from joblib import Parallel, delayed

    results = Parallel(n_jobs, return_as="generator")(delayed(_work)(function, t) for t in tasks)
    with progress(title, count) as advance:
        for result in results:
            advance(1)
            yield result
