"""How long computations use the machine: threads, workers and progress bars."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any, TypeVar

from . import _checks as checks
from ._bars import Ending, new_bar
from ._forking import at_fork

T = TypeVar("T")
_QUIET_SECONDS = 2
_TASKS_PER_ROUND = 16  # for each worker, where a backend cannot stream its results
_nested = ContextVar("inside a progress bar", default=False)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _BlasLimit:
    """BLAS has one setting per process, so the last to leave restores what the first found."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._users: list[int] = []  # a thread for each entry that has not been left
        self._first: Any = None
        # A fork waits for this lock, which is held briefly, since threadpoolctl has its own within.
        at_fork(
            before=self._lock.acquire,
            after_in_parent=self._lock.release,
            after_in_child=self._forget_other_threads,
        )

    def enter(self, thread: int) -> None:
        with self._lock:
            limiter = _thread_pools().limit(limits=1, user_api="blas")
            if not self._users:
                self._first = limiter
            self._users.append(thread)
            self._let_go()

    def leave(self, thread: int) -> None:
        with self._lock:
            if thread not in self._users:  # a generator of a thread that a fork left behind
                return
            self._users.remove(thread)
            if not self._users:
                self._first.restore_original_limits()
                self._let_go()

    def _forget_other_threads(self) -> None:
        self._lock.release()
        for thread in [user for user in self._users if user != threading.get_ident()]:
            self.leave(thread)

    @staticmethod
    def _let_go() -> None:
        """Let another thread change the limit next.

        Recent threadpoolctl reserves that for whoever last did, until it leaves a `with` block.
        """
        with _thread_pools().limit(limits=None):
            pass


_blas_limit = _BlasLimit()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS on one thread; also a decorator.

    Our matrices are small, NumPy's and SciPy's thread pools slow each other down several times,
    and rounding would otherwise depend on how many threads a worker has.
    """
    thread = threading.get_ident()
    _blas_limit.enter(thread)
    try:
        yield
    finally:
        _blas_limit.leave(thread)


@contextmanager
def _with_bar(title: str, total: float) -> Iterator[Callable[[float], object]]:
    """Yield a function that reports work done, to a bar unless an outer task has one."""
    bar = None if _nested.get() else new_bar(title, total, _QUIET_SECONDS)
    if bar is None:
        yield lambda amount: None
        return
    ending: Ending = "stopped"
    try:
        yield bar.advance
        ending = "done"
    except GeneratorExit:
        ending = "dropped"
        raise
    finally:
        bar.end(ending)


@contextmanager
def _inside_a_task() -> Iterator[None]:
    """Give the tasks within no bars. Not for a generator, which may stay suspended for ever."""
    token = _nested.set(True)
    try:
        yield
    finally:
        _nested.reset(token)


@contextmanager
def progress(title: str, total: float) -> Iterator[Callable[[float], object]]:
    """Yield a function that reports work done. The outermost slow task gets a bar.

    The bar reaches 100% when the block ends without an error, however much was reported.
    """
    with _with_bar(title, total) as advance, _inside_a_task():
        yield advance


def counted(title: str, count: int) -> Iterator[int]:
    """Yield range(count), with a progress bar. A loop that may end early needs `progress`."""
    with _with_bar(title, count) as advance:
        for i in range(count):
            yield i
            advance(1)


def check_jobs(n_jobs: Any) -> int | None:
    """Return `n_jobs` as joblib takes it."""
    if n_jobs is not None and (n_jobs := checks.whole("n_jobs", n_jobs, -1)) == 0:
        raise ValueError("n_jobs cannot be 0; give a number of workers, or -1 for all cores")
    return n_jobs


def all_cores_unless_set(n_jobs: int | None) -> int:
    """Return `n_jobs`, or else the number in joblib's configuration, or else -1."""
    from joblib.parallel import get_active_backend

    return n_jobs or get_active_backend()[1] or -1


@dataclass
class Request:
    """Lets tasks in other threads know that their results are no longer wanted."""

    withdrawn: bool = False


def _work(function: Callable[..., T], arguments: Sequence[Any]) -> T:
    with _inside_a_task(), one_thread():
        return function(*arguments)


def _results(calls: Iterator[Any], n_jobs: int | None, threads: bool) -> Iterator[Any]:
    """Yield the results of joblib's delayed calls, in order, without holding them all."""
    from joblib import Parallel, effective_n_jobs
    from joblib.parallel import get_active_backend

    backend, configured = get_active_backend()
    prefer = {"prefer": "threads"} if threads else {}
    n_jobs = configured if threads and n_jobs is None else n_jobs
    if backend.supports_return_generator:
        yield from Parallel(n_jobs, return_as="generator", **prefer)(calls)
        return
    with Parallel(n_jobs, **prefer) as pool:
        size = _TASKS_PER_ROUND * effective_n_jobs(pool.n_jobs)
        while batch := list(islice(calls, size)):
            yield from pool(batch)


def parallel(
    title: str,
    function: Callable[..., T],
    tasks: Iterable[Sequence[Any]],
    count: int,
    n_jobs: int | None,
    threads: bool = False,
) -> Iterator[T]:
    """Yield `function(*task)` for each of `count` tasks, in order, using joblib's backend.

    `threads` is for a function that releases the GIL. A backend that the user chose still wins.
    """
    from joblib import delayed

    results = _results((delayed(_work)(function, task) for task in tasks), n_jobs, threads)
    with one_thread(), _with_bar(title, count) as advance:
        for result in results:
            advance(1)
            yield result


def simulated_parts(
    function: Callable[[Any, Request], T], parts: Sequence[Any], n_jobs: int | None
) -> Iterator[T]:
    """Yield `function(part, request)` from threads, and withdraw the request when no one reads."""
    request, jobs = Request(), n_jobs if len(parts) > 1 else 1
    tasks = ((part, request) for part in parts)
    try:
        yield from parallel("simulation", function, tasks, len(parts), jobs, threads=True)
    finally:
        request.withdrawn = True
