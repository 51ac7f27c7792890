"""A failure in words."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._network._law import NONE
from .._problem._limits import ellipsoid_label, piece_names
from .._spec._halfspaces import faces
from .._spec._named import Rule
from .._tools._checks import Array, Indices
from ._fates import Fates, stretches
from ._trials import Run, Trials

_MOST_BURSTS = 3  # that are told one by one, for each link


def moment(step: int, dt: Any) -> str:
    """Name a time point, in seconds if the period is known."""
    return f"step {step}" if dt is True else f"{step * dt:.6g} s"


def sentence(
    trials: Trials, run: Run, sent_at: list[Indices], rule: Rule, time: int, signals: Array
) -> str:
    """Say what happens in a run, and which limit its `signals` cross at `time`."""
    causes = []
    for link, fates, steps in zip(trials.links, run.fates, sent_at, strict=True):
        causes += _packets(trials, link, fates[: np.count_nonzero(steps <= time)], steps)
    if 0 < (size := float(np.linalg.norm(run.normal))) < 0.01:
        causes.append("a trace of noise")
    elif size:
        causes.append(f"noise of {size:.2g} standard deviations{_loudest_noise(trials, run)}")
    if not causes:  # then name only what the loop could have had
        can_lose = any(link.law.loss_rate > 0 for link in trials.links)
        can_be_late = any(len(link.law.delays) > 1 for link in trials.links)
        absent = {"no loss": can_lose, "no unusual delay": can_be_late, "no noise": trials.noises}
        causes = [words for words, is_possible in absent.items() if is_possible]
    effect = f"{_effect(rule, signals)} at {moment(time, trials.wiring.dt)}"
    cause = " and ".join(filter(None, [", ".join(causes[:-1]), *causes[-1:]]))
    return f"with {cause}, {effect}" if cause else effect


def _packets(trials: Trials, link: Fates, fates: Indices, sent_at: Indices) -> list[str]:
    """Describe one link's unusual fates, by the times at which the packets were sent."""
    (noun, where), dt = trials.loop.packet_words(link.name), trials.wiring.dt
    if link.usual == NONE:
        return [f"all {noun}s{where} lost"]
    spans = stretches(fates, link.usual)
    if len(spans) > _MOST_BURSTS:
        unusual = fates[fates != link.usual]
        kinds = dict.fromkeys("lost" if fate == NONE else "delayed unusually" for fate in unusual)
        first, last = sent_at[[spans[0][0], spans[-1][1] - 1]]
        period = f"between {moment(first, dt)} and {moment(last, dt)}"
        return [f"{len(unusual)} {noun}s{where} {' or '.join(kinds)} {period}"]
    result = []
    for first, end in spans:
        fate, when = "lost", moment(sent_at[first], dt)
        if (delay := fates[first]) != NONE:
            fate = (
                f"delayed by {delay} step{'s' * (delay != 1)}"
                if dt is True
                else f"delayed by {moment(delay, dt)}"
            )
        if end - first == 1:
            result.append(f"1 {noun}{where} {fate} at {when}")
        else:
            result.append(f"{end - first} {noun}s{where} {fate} in a row from {when}")
    return result


def _loudest_noise(trials: Trials, run: Run) -> str:
    """Name a diagram's noise that makes up most of the size, if one does."""
    if not (names := trials.loop.noise_names(trials.wiring)):
        return ""
    noise = run.normal @ trials.root.T
    variances = np.diag(trials.wiring.noise_covariance)
    shares = (noise**2).sum(axis=0) / np.where(variances > 0, variances, np.inf)
    name = names[shares.argmax()].partition(":")[0]
    return f" (mostly on {name})" if len(shares) > 1 and shares.max() > 0.7 * shares.sum() else ""


def _effect(rule: Rule, signals: Array) -> str:
    names, written = ", ".join(rule.labels), piece_names(rule.as_written())
    if np.isnan(signals).any():
        return f"{names} is no longer a number"
    if rule.forbidden:
        return f"the loop enters '{written[0].label}'"
    if rule.is_round:
        return f"the loop leaves '{ellipsoid_label(rule)}'"
    A, b = faces(rule.region)
    crossed = np.argmax(np.nan_to_num(A @ signals - b))
    return f"the limit '{written[crossed].label}' is crossed"
