"""How progress bars begin and end. tests/test_display.py tries them in a real kernel."""

import io
import re
import sys
import threading
from contextlib import suppress
from types import SimpleNamespace

import joblib
import pytest
from loops import scalar

import control_ncs as ncs
from control_ncs import published
from control_ncs._tools import _bars, _runtime
from control_ncs._tools._runtime import counted, parallel, progress


@pytest.fixture
def notebook(monkeypatch):
    """A stand-in for a kernel: a list with each output, as the list of all its texts so far."""
    outputs = []

    def display(forms, raw, display_id):
        outputs.append(texts := [forms["text/plain"]])
        return SimpleNamespace(update=lambda forms, raw: texts.append(forms["text/plain"]))

    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    monkeypatch.setattr(_runtime, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(_bars, "_SECONDS_BETWEEN_UPDATES", 0)
    return outputs


def percentages(texts):
    """Return the different values above 0, in order."""
    found = re.findall(r"(\d+)%", " ".join(texts))
    return [int(one) for one in dict.fromkeys(found) if one != "0"]


@pytest.mark.parametrize(("reported", "shown"), [(2, [20, 100]), (10, [99, 100]), (50, [99, 100])])
def test_a_bar_reaches_100_when_its_work_ends_and_not_before(notebook, capsys, reported, shown):
    with progress("work", 10) as advance:
        advance(reported)
        assert percentages(*notebook) == shown[:-1]
    assert percentages(*notebook) == shown
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_work_that_fails_says_where_it_stopped_and_the_next_gets_a_bar(notebook, error):
    with pytest.raises(error), progress("first", 10) as advance:
        advance(10)
        raise error
    with progress("second", 1) as advance:
        advance(1)
    assert [texts[-1].rsplit(" ", 3)[0] for texts in notebook] == [
        "first: stopped at 99%",
        "second: 100%",
    ]


def test_a_suspended_generator_hides_no_later_bar_and_claims_nothing(notebook):
    steps = counted("first", 4)
    assert [next(steps), next(steps)] == [0, 1]
    assert list(counted("second", 1)) == [0]
    steps.close()
    first, second = notebook
    assert (percentages(first), first[-1], percentages(second)[-1]) == ([25], "", 100)


def test_quick_work_shows_nothing(notebook, monkeypatch):
    monkeypatch.setattr(_runtime, "_QUIET_SECONDS", 3600)
    assert sum(counted("work", 5)) == 10
    assert not notebook


def test_a_bar_appears_while_no_work_is_reported(notebook, monkeypatch):
    monkeypatch.setattr(_runtime, "_QUIET_SECONDS", 0.01)
    shown, module = threading.Event(), sys.modules["IPython.display"]
    display = module.display
    module.display = lambda *args, **options: shown.set() or display(*args, **options)
    with progress("waiting", 1):
        assert shown.wait(60)
    assert notebook[0][-1].startswith("waiting: 100%")


def inner_work(count):
    return sum(counted("inner", count))


@pytest.mark.parametrize("backend", ["sequential", "threading", "multiprocessing"])
def test_workers_share_one_bar(notebook, backend):
    with joblib.parallel_config(backend=backend):
        assert list(parallel("outer", inner_work, [(3,)] * 4, 4, 2)) == [3] * 4
        assert percentages(*notebook) == [25, 50, 75, 99, 100]
        with pytest.raises(TypeError):
            list(parallel("outer", inner_work, [(3,), ("three",)], 2, 2))
    assert "stopped" in notebook[1][-1] and 100 not in percentages(notebook[1])


def test_searches_that_stop_early_end_at_100(notebook):
    net = scalar(1, ncs.Channel(1, 0.1), process_noise=0.03)
    spec = ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-1, 1), horizon=10)
    ncs.barrier_verify(net, 0.5, spec, effort=0.01)
    ncs.loss_margin(net, 0.5, "downlink")
    endings = [texts[-1].split(": ") for texts in notebook]
    assert {"barrier", "pattern bound", "loss margin"} <= {title for title, _ in endings}
    assert all(state.startswith("100%") for _, state in endings)


def test_a_search_that_finds_nothing_does_not_end_at_100(notebook):
    net = scalar(3, downlink=ncs.Channel(loss=0.2))
    with pytest.raises(published.NoSolutionError, match="alternation stopped"):
        published.alternate(net)
    assert "stopped" in notebook[-1][-1]


@pytest.mark.parametrize("fails", [False, True])
def test_a_terminal_is_left_clean(fails, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(_runtime, "_QUIET_SECONDS", 0)
    with suppress(ZeroDivisionError), progress("work", 2) as advance:
        advance(2)
        advance(1 / (not fails))
    *drawn, wiped, rest = screen.getvalue().split("\r")
    assert ("100%" in drawn[-1]) == (not fails)
    assert wiped.isspace() and not rest and "\n" not in screen.getvalue()
