import functools
import html
import inspect
import math
import re
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import control as ct
import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from modes import quick_part

import control_ncs as ncs

FOLDER = Path(__file__).resolve().parents[1] / "exercises"
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(FOLDER)
    import make_notebooks
    import selfcheck

NUMBERS = range(1, 10)


def fingerprint(value):
    """Reduce an argument to what decides a result, which leaves out the names of systems."""
    if isinstance(value, ncs.NetworkedSystem):
        arrays = value.A, value.B, value.C, value.process_noise, value.measurement_noise
        return *map(fingerprint, arrays), value.dt, value.uplink, value.downlink, value.actuator
    if isinstance(value, np.ndarray | list):
        return repr(np.asarray(value).tolist())
    return value if isinstance(value, int | float | str | ncs.SafetySpec) else object()


def remembering(function):
    results = {}

    def remembered(*arguments, **options):
        key = tuple(map(fingerprint, arguments)), frozenset(options.items())
        if key not in results:
            results[key] = function(*arguments, **options)
        return results[key]

    return remembered


@pytest.fixture(scope="module", autouse=True)
def each_result_once():
    """A solution, its check and its mistakes ask the package the same questions many times."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("barrier_verify", "loss_margin", "delay_margin"):
            patch.setattr(ncs, name, remembering(getattr(ncs, name)))
        yield


def path(number, folder="."):
    (found,) = (FOLDER / folder).glob(f"ex{number}_*.py")
    return found


@functools.cache
def solution(number):
    return SimpleNamespace(**runpy.run_path(str(path(number, "solutions")), run_name="__main__"))


def judge(number, name, answer, **given):
    """Check one task of the solution, with its answer replaced."""
    (task,) = (task for task in selfcheck.EXERCISES[number] if task.__name__ == name)
    script = SimpleNamespace(**vars(solution(number)) | given | {name: answer})
    return selfcheck.check_task(task, script)


@pytest.mark.parametrize("number", quick_part(NUMBERS, [1, 2, 4, 8, 9]))
def test_solution_passes(number):
    assert set(selfcheck.check(solution(number)).values()) == {("right", "")}


@pytest.mark.parametrize("number", NUMBERS)
def test_starter_has_every_task_to_do(number):
    assert set(selfcheck.check(selfcheck.load(path(number))).values()) == {("to do", "")}


@pytest.mark.parametrize("number", NUMBERS)
def test_starter_and_solution_pose_the_same_problem(number):
    def given(script):
        return {name: repr(value) for name, value in vars(script).items() if name.isupper()}

    def helpers(script):
        names = vars(script).keys() & {"made_up_log", "close_loop"}
        return {name: inspect.getsource(getattr(script, name)) for name in names}

    starter = selfcheck.load(path(number))
    assert given(starter) == given(solution(number))
    assert helpers(starter) == helpers(solution(number))


def cells(number, kind):
    notebook = make_notebooks.notebook(path(number))
    nbformat.validate(notebook)
    return [cell.source for cell in notebook.cells if cell.cell_type == kind]


@pytest.mark.parametrize("number", quick_part(NUMBERS, [1, 2, 4, 8]))
def test_notebook_draws_the_starters_picture_and_checks_answers(number, capsys, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: None)
    plt.close("all")
    names, code = {}, cells(number, "code")
    for cell in code:
        exec(cell, names)
    (figure,) = map(plt.figure, plt.get_fignums())
    assert figure.axes[0].has_data()
    plt.close(figure)
    tasks = [task.__name__ for task in selfcheck.EXERCISES[number]]
    assert re.findall(r"(\w+): to do\n(?! )", capsys.readouterr().out) == tasks

    names[tasks[0]] = getattr(solution(number), tasks[0])
    exec(code[-1], names)
    assert capsys.readouterr().out.endswith(f"1 of {len(tasks)} right.\n")


@pytest.mark.parametrize("number", NUMBERS)
def test_notebook_has_all_of_the_starter(number):
    notebook = make_notebooks.notebook(path(number))
    shown = html.unescape(" ".join(cell.source for cell in notebook.cells))
    starter = path(number).read_text(encoding="utf-8").partition("if __name__")[0]
    starter = re.sub(r"(?m)^.*:  +python .*$", "", starter)  # the commands for a terminal
    words = iter(re.findall(r"\w+", shown))
    assert [word for word in re.findall(r"\w+", starter) if word not in words] == []
    assert not any("# Task" in cell for cell in cells(number, "code"))


def test_a_notebook_with_answers_is_not_overwritten(tmp_path):
    mine = tmp_path / f"{path(1).stem}.ipynb"
    mine.write_text("my answers")
    make_notebooks.write_notebooks(tmp_path)
    assert mine.read_text() == "my answers"
    assert len(list(tmp_path.glob("*.ipynb"))) == len(NUMBERS)


def test_a_notebook_that_has_not_run_is_told_so():
    with pytest.raises(selfcheck.ScriptError, match="first cell"):
        selfcheck.check_notebook({})


def averaged(s, gain, loss):
    delivered, lost = np.array(s.hold_matrices(gain))
    return np.abs(np.linalg.eigvals((1 - loss) * delivered + loss * lost)).max()


def certified(s, net):
    return ncs.barrier_verify(net, s.A, s.SPEC, effort=s.EFFORT).risk


def rounding(rule):
    return lambda s: lambda latency, rate, _: ncs.Channel(rule(latency / s.NET.dt), rate)


def fit(s, **changes):
    log = {"sequence": s.SEQUENCE, "delays": s.LATENCY_MS, "unit": "ms", "max_delay": 1}
    return ncs.Channel.from_trace(dt=s.NET.dt, **log | changes)


# The exercise, the task, the wrong answer as made from the solution, and words from its hint.
MISTAKES = [
    (1, "polynomial", lambda s: lambda g, d: s.polynomial(g, d)[::-1], "reversed"),
    (1, "polynomial", lambda s: lambda g, d: s.polynomial(-g, d), "positive feedback"),
    (1, "polynomial", lambda s: lambda g, d: s.polynomial(g / s.B, d), "through B"),
    (1, "polynomial", lambda s: lambda g, d: [1, -s.A, *[0] * d, s.B * g], "one too high"),
    (1, "polynomial", lambda s: lambda g, d: [1, -s.A, *[0] * (d - 1), s.B * g], "Only delay 0"),
    (1, "polynomial", lambda s: lambda g, d: [1, 2], "gives [1.0, 2.0]"),
    (1, "longest_delay", lambda s: s.longest_delay + 1, "first delay that is unstable"),
    (1, "longest_delay", lambda s: 0, "Too small"),
    (1, "largest_gain", lambda s: (s.A - 1) / s.B, "smallest stable gain"),
    (1, "largest_gain", lambda s: (s.A + 1) / s.B, "no delay"),
    (1, "predictor_pole", lambda s: s.largest_root(s.K, s.DELAY), "no predictor"),
    (1, "predictor_pole", lambda s: s.predictor_pole**2, "square of the pole"),
    (1, "predictor_variance", lambda s: lambda d: s.predictor_variance(0), "latest noise"),
    (
        1,
        "predictor_variance",
        lambda s: lambda d: s.W * (s.A ** (2 * d) - 1) / (s.A**2 - 1),
        "error alone",
    ),
    (2, "mean_factor", lambda s: lambda p: s.mean_factor(1 - p), "swapped"),
    (2, "square_factor", lambda s: lambda p: s.mean_factor(p) ** 2, "square of the mean"),
    (2, "variance", lambda s: lambda p: s.W / (1 - s.square_factor(p)), "cannot be negative"),
    (2, "variance", lambda s: lambda p: s.W * s.variance(p), "already a variance"),
    (2, "deceptive_loss", lambda s: 0.99 * s.variance_limit, "still bounded"),
    (2, "deceptive_loss", lambda s: 1.01 * s.mean_limit, "mean is unstable too"),
    (2, "deceptive_loss", lambda s: 100 * s.deceptive_loss, "percentage"),
    (2, "hopeless_loss", lambda s: 1 / s.A, "limit for the mean"),
    (2, "hopeless_loss", lambda s: s.variance_limit, "Another gain"),
    (3, "zero_margin", lambda s: lambda g: (1 - s.A + g) / g, "mean becomes unstable"),
    (3, "hold_matrices", lambda s: lambda g: s.hold_matrices(g)[::-1], "wrong order"),
    (3, "hold_matrices", lambda s: lambda g: np.swapaxes(s.hold_matrices(g), 1, 2), "transposed"),
    (3, "hold_matrices", lambda s: lambda g: s.hold_matrices(-g), "positive feedback"),
    (
        3,
        "hold_matrices",
        lambda s: lambda g: ([[s.A - g, 0], [0, 0]], [[s.A, 1], [0, 1]]),
        "stored",
    ),
    (
        3,
        "hold_matrices",
        lambda s: lambda g: ([[s.A - g, 0], [-g, 0]], [[s.A, 1], [0, 0]]),
        "two losses",
    ),
    (3, "hold_radius", lambda s: lambda g, p: averaged(s, g, p), "only the mean"),
    (3, "hold_radius", lambda s: lambda g, p: averaged(s, g, p) ** 2, "Squaring afterwards"),
    (3, "crossover_gain", lambda s: s.zero_margin(s.crossover_gain), "loss at the crossing"),
    (3, "design", lambda s: ("zero", s.GAIN_LIMIT), "the other rule"),
    (3, "design", lambda s: ("zero", s.A), "GAIN_LIMIT"),
    (3, "design", lambda s: ("hold", 0.1), "not mean-square stable"),
    (3, "design", lambda s: ("hold", 0.3), "another gain"),
    (4, "eta", lambda s: s.INITIAL[1] ** 2, "further from zero"),
    (4, "beta", lambda s: s.SAFE[0] ** 2, "nearer to zero"),
    (4, "beta", lambda s: s.SAFE[1], "a value of B"),
    (4, "decay", lambda s: (s.A - s.K) ** 2, "ignores the lost"),
    (4, "decay", lambda s: (s.A - (1 - s.LOSS) * s.K) ** 2, "Square first"),
    (4, "c", lambda s: s.W**2, "already a variance"),
    (4, "risk", lambda s: 1 - s.risk, "staying safe"),
    (4, "risk", lambda s: (s.eta + s.c) / s.beta, "every step"),
    (4, "risk", lambda s: s.c * s.HORIZON / s.beta, "leaves out the start"),
    (4, "quartic_risk", lambda s: (s.eta**2 + 3 * s.W**2 * s.HORIZON) / s.beta**2, "at x = 0"),
    (5, "transition", lambda s: lambda r, b: np.transpose(s.transition(r, b)), "transposed"),
    (5, "transition", lambda s: lambda r, b: [[1 - r, r], [1 / b, 1 - 1 / b]], "share of packets"),
    (5, "transition", lambda s: lambda r, b: [[1 - r / b, r / b], [1 / b, 1 - 1 / b]], "Nearly"),
    (5, "outage", lambda s: lambda r, b, n: r**n, "independent"),
    (5, "outage", lambda s: lambda r, b, n: r * (1 - 1 / b) ** n, "One factor too many"),
    (5, "mean_square_radius", lambda s: lambda r, b: r * s.A**2, "independent"),
    (5, "longest_burst", lambda s: 1 / s.A**2, "loss after a loss"),
    (5, "longest_burst", lambda s: 1 / (1 - 1 / s.A), "limit for the mean"),
    (5, "bursty_risk", lambda s: certified(s, s.loop(s.RATE)), "independent"),
    (
        5,
        "bursty_risk",
        lambda s: certified(s, s.bursty.with_(actuator="hold")),
        "holds, the default",
    ),
    (6, "runs_needed", lambda s: 1 / s.RISK, "37%"),
    (6, "longest_delay", lambda s: s.longest_delay * s.NET.dt, "in seconds"),
    (6, "longest_delay", lambda s: 40, "only tests stability"),
    (6, "channel", rounding(int), "round the latency up"),
    (6, "channel", rounding(math.ceil), "floating point"),
    (6, "channel", lambda s: lambda latency, rate, _: s.channel(latency, rate, None), "Gilbert"),
    (6, "accepted", lambda s: [*s.accepted, "amber"], "one step too slow"),
    (6, "accepted", lambda s: [*s.accepted, "coral"], "in bursts"),
    (6, "accepted", lambda s: [], "turned down"),
    (7, "loss_rate", lambda s: s.missing.sum() / len(s.SEQUENCE), "packets sent"),
    (7, "loss_rate", lambda s: np.count_nonzero(s.missing) / s.sent, "counts the gaps"),
    (7, "mean_burst", lambda s: s.mean_burst + 1, "n - 1"),
    (7, "mean_burst", lambda s: s.missing.max(), "longest gap"),
    (7, "mean_burst", lambda s: s.missing.mean(), "gaps alone"),
    (7, "link", lambda s: fit(s, max_delay=None), "slow packets"),
    (7, "link", lambda s: fit(s, sequence=None), "Pass the sequence"),
    (7, "link", lambda s: fit(s, bursty=False), "independent"),
    (7, "link", lambda s: ncs.Channel(0, s.link.loss), "delay is not right"),
    (7, "link", lambda s: ncs.Channel(1, 0.5), "loss is not right"),
    (7, "cautious_risk", lambda s: s.risk(s.link.loss_rate, s.link.fit.mean_burst), "as fitted"),
    (
        7,
        "cautious_risk",
        lambda s: s.risk(s.link.fit.loss_rate_interval[1], s.link.fit.mean_burst),
        "rate alone",
    ),
    (7, "longest_burst", lambda s: s.too_long, "not certified"),
    (7, "longest_burst", lambda s: 1.2, "asks too much"),
    (7, "longest_burst", lambda s: s.link.fit.mean_burst, "what this link does"),
    (7, "longest_burst", lambda s: 0.3, "number of packets"),
    (8, "controller", lambda s: lambda p, i: s.controller(-p, -i), "positive feedback"),
    (8, "controller", lambda s: lambda p, i: s.controller(i, p), "swapped"),
    (8, "controller", lambda s: lambda p, i: s.controller(p, 0), "read A, B, C and D"),
    (8, "controller", lambda s: lambda p, i: ct.ss(0, 1, -i, -p), "discrete"),
    (8, "controller", lambda s: lambda p, i: ct.ss(1, s.DT, -i, -p, s.DT), "by name"),
    (8, "largest_kp", lambda s: s.largest_bursty_kp, "nothing is lost"),
    (8, "largest_bursty_kp", lambda s: s.largest_kp, "loses nothing"),
    (8, "largest_bursty_kp", lambda s: s.limit(s.BURSTS.rate), "independent"),
    (8, "bursty_risk", lambda s: s.risk(s.KP, s.KI, s.BURSTS.rate), "independent"),
    (8, "gains", lambda s: (s.KP, s.KI), "would pass with independent"),
    (8, "gains", lambda s: (0.5, 0.2), "even without bursts"),
    (8, "gains", lambda s: (2, 0), "LEAST_KI"),
    (8, "gains", lambda s: (s.largest_kp, s.KI), "without bound"),
    (9, "sample_variance", lambda s: lambda h, p: h, "ignores the lost"),
    (9, "sample_variance", lambda s: lambda h, p: 1 / (1 - p), "h in a period"),
    (9, "sample_variance", lambda s: lambda h, p: h / (1 - p * p), "Square first"),
    (9, "mean_square", lambda s: s.sample_variance, "samples alone"),
    (9, "mean_square", lambda s: lambda h, p: s.mean_square(h, p) - h / 2, "Add the noise"),
    (9, "mean_square", lambda s: lambda h, p: h / (1 - p) / 3 + h / 2, "does not shrink"),
    (9, "tightest_period", lambda s: 2 * s.BUSY, "samples alone"),
    (9, "cheapest_period", lambda s: min(s.PERIODS), "y alone"),
    (9, "cheapest_period", lambda s: max(s.PERIODS), "own loss rate"),
    (9, "cheapest_period", lambda s: 6, "in seconds"),
    (9, "chosen_period", lambda s: s.cheapest_period, "above RISK"),
    (9, "chosen_period", lambda s: 0.3, "costs less"),
]


@pytest.mark.parametrize(
    ("number", "name", "make", "words"), MISTAKES, ids=[f"{m[1]}: {m[3]}" for m in MISTAKES]
)
def test_typical_mistake_gets_its_hint(number, name, make, words):
    status, hint = judge(number, name, make(solution(number)))
    assert status == "wrong"
    assert words in hint


def test_the_mean_square_on_paper_is_the_packages_cost():
    s = solution(9)
    cost = ncs.quadratic_cost(s.close_loop(0.3, 0.4), {"y": 1})
    assert cost == pytest.approx(s.mean_square(0.3, 0.4))


def test_loss_margin_for_the_wrong_goal_or_link_gets_its_hint():
    s = solution(6)
    short = s.SPEC.with_(horizon=12)  # This keeps the many certificates quick.
    stable = ncs.loss_margin(s.late, s.K, "uplink")
    downlink = ncs.loss_margin(s.late, s.K, resolution=0.1, **s.goal | {"spec": short})
    assert "only keeps the loop stable" in judge(6, "largest_loss", stable, SPEC=short).hint
    assert "for the downlink" in judge(6, "largest_loss", downlink, SPEC=short).hint


@pytest.mark.parametrize("number", NUMBERS)
def test_answer_of_the_wrong_type_gets_a_hint_of_its_own(number):
    values = ["0.5", True, 1j, math.nan, [[1], [1, 2]], {"a": 1}]
    functions = [lambda *_: None, lambda *_: "x", lambda *_: 1 / 0, lambda: 1]
    for task in selfcheck.EXERCISES[number]:
        for answer in values + functions:
            status, hint = judge(number, task.__name__, answer)
            assert status == "wrong", (task.__name__, answer)
            assert "check stopped" not in hint, (task.__name__, answer)


@pytest.mark.parametrize("answer", [0.444, np.float32(0.444), np.array([[0.444]]), 0.444 + 0j])
def test_a_rounded_number_passes_in_any_usual_form(answer):
    assert judge(2, "hopeless_loss", answer).status == "right"


def test_right_answer_follows_the_given_values():
    assert judge(2, "hopeless_loss", 1 / 2**2, A=2).status == "right"
    assert judge(2, "hopeless_loss", solution(2).hopeless_loss, A=2).status == "wrong"
    assert "values in capitals" in judge(2, "hopeless_loss", 0.25, A="two").hint


def test_renamed_answer_is_still_to_do():
    result = selfcheck.check(SimpleNamespace(EXERCISE=4))["eta"]
    assert result.status == "to do"
    assert "defines no 'eta'" in result.hint


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("EXERCISE = 1\nx = 1 / 0\n", "line 2 with ZeroDivisionError"),
        ("EXERCISE = 1\nx = (\n", "SyntaxError.*line 2"),
        ("x = 1\n", "EXERCISE ="),
        (None, "no file"),
    ],
)
def test_script_that_cannot_be_checked_says_why(tmp_path, text, words):
    if text is not None:
        (tmp_path / "mine.py").write_text(text)
    with pytest.raises(selfcheck.ScriptError, match=words):
        selfcheck.load(tmp_path / "mine.py")


@pytest.mark.parametrize(("folder", "code", "right"), [(".", 1, 0), ("solutions", 0, 6)])
def test_command_line(tmp_path, folder, code, right, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["check.py", str(path(4, folder))])
    with pytest.raises(SystemExit) as ending:
        runpy.run_path(str(FOLDER / "check.py"), run_name="__main__")
    printed, errors = capsys.readouterr()
    assert (ending.value.code, errors) == (code, "")
    assert printed.endswith(f"{right} of 6 right.\n")


@pytest.mark.full
def test_command_line_in_a_process_of_its_own(tmp_path):
    command = [sys.executable, FOLDER / "check.py", path(4, "solutions")]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.endswith("6 of 6 right.\n")
