"""A worker that is forked while another thread is in the midst of something."""

import importlib
import io
import os
import signal
import sys
import threading
import time
from contextlib import contextmanager
from functools import cached_property

import cvxopt.solvers
import flint
import pytest
from threadpoolctl import threadpool_info

import control_ncs
from control_ncs._tools import _forking
from control_ncs._tools._balls import full_precision
from control_ncs._tools._bars import new_bar
from control_ncs._tools._runtime import one_thread
from control_ncs._tools._sdp import _borrowed_options

pytestmark = [
    pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork"),
    pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning"),
]


def holds_in_a_fork(claim):
    """Tell whether a forked child finds the claim true, without hanging."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(30)
        os._exit(0 if claim() else 1)
    finally:
        os._exit(2)


@contextmanager
def meanwhile(task, seconds=60):
    """Keep another thread at the place where `task` calls its argument, at most for so long."""
    arrived, may_go_on = threading.Event(), threading.Event()

    def stay():
        arrived.set()
        may_go_on.wait(seconds)

    other = threading.Thread(target=task, args=[stay])
    other.start()
    assert arrived.wait(60)
    try:
        yield
    finally:
        may_go_on.set()
        other.join()


@contextmanager
def changed_options():
    with _borrowed_options():
        cvxopt.solvers.options["maxiters"] = 7
        yield


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


SETTINGS = {
    "flint": (full_precision, lambda: flint.ctx.prec),
    "cvxopt": (changed_options, lambda: dict(cvxopt.solvers.options)),
    "blas": (one_thread, blas_threads),
}


@pytest.mark.parametrize("name", SETTINGS)
def test_a_setting_of_another_thread_is_put_back_and_can_be_borrowed(name):
    borrowed, read = SETTINGS[name]
    read_borrowed = borrowed()(read)
    usual, changed = read(), read_borrowed()
    if usual == changed:
        pytest.skip("this setting cannot be changed here")
    with meanwhile(borrowed()(borrowed()(lambda stay: stay()))):
        assert holds_in_a_fork(lambda: [read(), read_borrowed(), read()] == [usual, changed, usual])
        assert read() == changed
    assert read() == usual


@pytest.mark.parametrize("name", SETTINGS)
def test_a_setting_of_the_thread_that_forks_is_kept(name):
    borrowed, read = SETTINGS[name]
    with borrowed():
        changed = read()
        assert holds_in_a_fork(lambda: read() == changed)


def test_a_cached_property_that_another_thread_is_computing(monkeypatch):
    class Lazy:
        def __init__(self, compute):
            self.compute = compute

        @cached_property
        def value(self):
            return self.compute()

    monkeypatch.setattr(_forking, "Lazy", Lazy, raising=False)
    with meanwhile(lambda stay: Lazy(stay).value):
        assert holds_in_a_fork(lambda: Lazy(lambda: 3).value == 3)


def test_a_fork_waits_for_numbas_compiler():
    from numba.core.compiler_lock import global_compiler_lock as compiling

    with meanwhile(compiling(lambda stay: stay()), seconds=0.2):
        assert holds_in_a_fork(compiling(lambda: True))
    with meanwhile(compiling(lambda stay: stay())):  # the parent has let go of the lock
        pass


def test_a_fork_waits_for_an_import(tmp_path, monkeypatch):
    name = "control_ncs.slow"
    (tmp_path / "slow.py").write_text("import time\ntime.sleep(0.2)\nis_whole = True\n")
    monkeypatch.setattr(control_ncs, "__path__", [*control_ncs.__path__, str(tmp_path)])
    other = threading.Thread(target=importlib.import_module, args=[name])
    other.start()
    while other.is_alive() and name not in sys.modules:
        time.sleep(0.001)
    try:
        assert holds_in_a_fork(lambda: importlib.import_module(name).is_whole)
    finally:
        other.join()
        del sys.modules[name], control_ncs.slow


def test_a_forked_process_shows_no_bar(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    bar = new_bar("outer", 1, 60)
    assert holds_in_a_fork(lambda: new_bar("inner", 1, 60) is None)
    bar.end("done")
