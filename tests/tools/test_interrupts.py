"""Ctrl-C in a callback from C, where Python drops exceptions."""

import ctypes
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from control_ncs._tools._interrupts import interruptible

from_c = ctypes.CFUNCTYPE(None)


@pytest.fixture(autouse=True)
def dropped(monkeypatch):
    """The kinds of exception that Python would print and drop."""
    kinds = []
    monkeypatch.setattr(sys, "unraisablehook", lambda event: kinds.append(event.exc_type))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield kinds
    signal.signal(signal.SIGINT, handler)


@from_c
def press_in_a_callback():
    signal.raise_signal(signal.SIGINT)


def work(seconds):
    for _ in range(round(100 * seconds)):
        time.sleep(0.01)


def test_python_drops_it(dropped):
    press_in_a_callback()
    assert dropped == [KeyboardInterrupt]


@pytest.mark.parametrize("further_callbacks", [0, 2])
def test_it_stops_the_work_even_if_it_is_dropped_again(dropped, further_callbacks):
    finished = []
    with pytest.raises(KeyboardInterrupt), interruptible():
        press_in_a_callback()
        for _ in range(further_callbacks):
            from_c(lambda: work(20))()
        work(20)
        finished.append(True)
    assert not finished and not dropped


@pytest.mark.parametrize("fails", [False, True])
def test_it_is_raised_just_once_if_the_block_ends_first(fails):
    hook = sys.unraisablehook
    with pytest.raises(KeyboardInterrupt), interruptible():
        press_in_a_callback()
        if fails:
            raise RuntimeError("the callback left no result")
    work(0.15)
    assert sys.unraisablehook is hook


def test_other_exceptions_are_reported_as_usual(dropped):
    with interruptible():
        from_c(lambda: 1 / 0)()
    assert dropped == [ZeroDivisionError]


def test_another_thread_leaves_the_hook_alone():
    with ThreadPoolExecutor(1) as pool:
        inside = pool.submit(interruptible()(lambda: sys.unraisablehook)).result()
    assert inside is sys.unraisablehook
