"""The checks of exercise 3, on holding the input against setting it to zero."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq

import control_ncs as ncs

from .compare import Script, Wrong, call, expect_function, expect_number, number, numbers, same
from .loops import SWAPPED, largest_pole, radius, scalar, steady_variance

RULES = ("hold", "zero")


def margin(given: Script, actuator: str, gain: float) -> float:
    """Find the loss at which the variance becomes unbounded, for an unstable plant."""
    return brentq(lambda p: radius(scalar(given.A, loss=p, actuator=actuator), gain) - 1, 0, 1)


def zero_margin(given: Script, answer: Any) -> None:
    expect_function(
        answer,
        lambda gain: margin(given, "zero", gain),
        [(share * given.A,) for share in (0.3, 0.6, 1)],
        "Write the factor by which E[x**2] grows in a step, set it to 1, and solve for the loss.",
        {
            SWAPPED: lambda gain: 1 - margin(given, "zero", gain),
            "That is where the mean becomes unstable. Average the squares of the factors.": (
                lambda gain: 1 - (given.A - 1) / gain
            ),
            "That is the margin for hold, the default. This task is about actuator='zero'.": (
                lambda gain: margin(given, "hold", gain)
            ),
        },
    )


def hold_matrices(given: Script, answer: Any) -> None:
    gain, fates = 0.7, [0, None, None, 0, 0, None, 0]
    matrices = numbers(call(answer, gain))
    if matrices.shape != (2, 2, 2):
        raise Wrong("Return two matrices, delivered and lost, each 2 by 2.")

    def follow(pair: np.ndarray, actuator: str = "hold", gain: float = gain) -> bool:
        """Whether the matrices give the same states and inputs as the loop does."""
        z = [np.array([1.0, 0.0])]
        for fate in fates:
            z.append(pair[int(fate is None)] @ z[-1])
        net = scalar(given.A, loss=0.5, actuator=actuator)
        x, u = ncs.replay(net, gain, initial_state=[1], uplink=[0] * len(fates), downlink=fates)
        return same(np.array(z[1:]), np.hstack([x[1:], u]), 1e-6)

    if follow(matrices):
        return
    if follow(matrices[::-1]):
        raise Wrong("The matrices are in the wrong order: delivered comes first.")
    if follow(matrices.swapaxes(1, 2)):
        raise Wrong("The matrices are transposed: each row gives one entry of the next z.")
    if follow(matrices, gain=-gain):
        raise Wrong("That is positive feedback. Mind the sign in u = -gain x.")
    if not matrices[0, 1].any():
        raise Wrong("A delivered command must also be stored, for the next step to hold.")
    if not matrices[1, 1].any():
        raise Wrong("After two losses in a row the input must still be held. Yours is forgotten.")
    raise Wrong("For each fate, write u[k] in terms of z[k]. Then z[k+1] is (A x[k] + u[k], u[k]).")


def hold_radius(given: Script, answer: Any) -> None:
    mean = "That describes the averaged matrix, so only the mean. Average the Kronecker products."
    expect_function(
        answer,
        lambda gain, p: radius(scalar(given.A, loss=p), gain),
        [(0.4, 0.2), (0.7, 0.4), (1.1, 0.3)],
        "Take the largest absolute eigenvalue of a 4 by 4 matrix, the average of np.kron(M, M).",
        {
            SWAPPED: lambda gain, p: radius(scalar(given.A, loss=1 - p), gain),
            mean: lambda gain, p: largest_pole(scalar(given.A, loss=p), gain),
            f"{mean} Squaring afterwards is too late.": (
                lambda gain, p: largest_pole(scalar(given.A, loss=p), gain) ** 2
            ),
        },
    )


def crossover_gain(given: Script, answer: Any) -> None:
    def lag(gain: float) -> float:
        return radius(scalar(given.A, loss=margin(given, "zero", gain)), gain) - 1

    value = number(answer)
    right = brentq(lag, given.A - 0.95, given.A, xtol=1e-4)
    expect_number(
        value,
        right,
        "Plot both margins against the gain, and find where the curves cross.",
        {"That is the loss at the crossing. Give the gain.": lambda: margin(given, "zero", right)},
    )


@cache
def least_variance(a: float, w: float, loss: float, rule: str, gain_limit: float) -> float:
    net = scalar(a, loss=loss, actuator=rule, process_noise=w)
    return min(steady_variance(net, gain) for gain in np.linspace(0, gain_limit, 46))


def design(given: Script, answer: Any) -> None:
    if not isinstance(answer, tuple | list) or len(answer) != 2 or str(answer[0]) not in RULES:
        raise Wrong("Give a pair: 'hold' or 'zero', and then a gain.")
    rule, gain = answer[0], number(answer[1])
    if not 0 <= gain <= given.GAIN_LIMIT:
        raise Wrong("The gain must lie between 0 and GAIN_LIMIT.")
    net = scalar(given.A, loss=given.LOSS, actuator=rule, process_noise=given.W)
    least = {r: least_variance(given.A, given.W, given.LOSS, r, given.GAIN_LIMIT) for r in RULES}
    variance, goal = steady_variance(net, gain), 1.02 * min(least.values())
    if variance == np.inf:
        raise Wrong("That loop is not mean-square stable. Start from your two margins.")
    if least[rule] > goal:
        raise Wrong(f"No allowed gain makes '{rule}' as quiet as the other rule can be.")
    if variance > goal:
        raise Wrong("The rule is right, but another gain gives a smaller variance. Scan the gains.")


TASKS = [zero_margin, hold_matrices, hold_radius, crossover_gain, design]
