"""A failure in words."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._loop._closed import Feedback
from .._network._arrivals import NONE
from .._problem._limits import ellipsoid_label, piece_names
from .._spec._halfspaces import faces
from .._spec._named import Rule
from .._tools._checks import Array, Indices
from ._fates import Fates, stretches
from ._trials import Run, Trials

_MOST_BURSTS = 3  # that are told one by one, for each link
_CARRIED = {"uplink": "measurement", "downlink": "command"}


def moment(step: int, dt: Any) -> str:
    """Name a time point, in seconds if the period is known."""
    return f"step {step}" if dt is True else f"{step * dt:.6g} s"


def sentence(trials: Trials, run: Run, rule: Rule, time: int, signals: Array) -> str:
    """Say what happens in a run, and which limit its `signals` cross at `time`."""
    causes = []
    for name, link, fates in zip(trials.wiring.links, trials.links, run.fates, strict=True):
        if isinstance(trials.loop, Feedback):
            causes += _packets(link, fates, _CARRIED[name], "", trials.wiring.dt)
        else:
            causes += _packets(link, fates, "packet", f" on '{name}'", trials.wiring.dt)
    if 0 < (size := float(np.linalg.norm(run.normal))) < 0.01:
        causes.append("a trace of noise")
    elif size:
        causes.append(f"noise of {size:.2g} standard deviations{_noise_names(trials, run)}")
    cause = "no loss and no noise"
    if causes:
        cause = " and ".join(filter(None, [", ".join(causes[:-1]), causes[-1]]))
    return f"with {cause}, {_effect(rule, signals)} at {moment(time, trials.wiring.dt)}"


def _packets(link: Fates, fates: Indices, noun: str, where: str, dt: Any) -> list[str]:
    """Describe one link's unusual fates."""
    if link.usual == NONE:
        return [f"all {noun}s{where} lost"]
    spans = stretches(fates, link.usual)
    if len(spans) > _MOST_BURSTS:
        unusual = fates[fates != link.usual]
        kinds = dict.fromkeys("lost" if fate == NONE else "delayed unusually" for fate in unusual)
        period = f"between {moment(spans[0][0], dt)} and {moment(spans[-1][1] - 1, dt)}"
        return [f"{len(unusual)} {noun}s{where} {' or '.join(kinds)} {period}"]
    result = []
    for first, end in spans:
        fate = "lost"
        if (delay := fates[first]) != NONE:
            fate = (
                f"delayed by {delay} step{'s' * (delay != 1)}"
                if dt is True
                else f"delayed by {moment(delay, dt)}"
            )
        if end - first == 1:
            result.append(f"1 {noun}{where} {fate} at {moment(first, dt)}")
        else:
            result.append(f"{end - first} {noun}s{where} {fate} in a row from {moment(first, dt)}")
    return result


def _noise_names(trials: Trials, run: Run) -> str:
    """Name a diagram's noise that makes up most of the size, if one does."""
    if isinstance(trials.loop, Feedback):
        return ""
    noise = run.normal @ trials.root.T
    variances = np.diag(trials.wiring.noise_covariance)
    shares = (noise**2).sum(axis=0) / np.where(variances > 0, variances, np.inf)
    name = trials.wiring.noise_labels[shares.argmax()].partition(":")[0]
    return f" (mostly on {name})" if len(shares) > 1 and shares.max() > 0.7 * shares.sum() else ""


def _effect(rule: Rule, signals: Array) -> str:
    names = ", ".join(rule.labels)
    if np.isnan(signals).any():
        return f"{names} is no longer a number"
    if rule.forbidden:
        return f"the loop enters '{piece_names(rule)[0].label}'"
    if rule.is_round:
        return f"the loop leaves '{ellipsoid_label(rule)}'"
    A, b = faces(rule.region)
    crossed = np.argmax(np.nan_to_num(A @ signals - b))
    return f"the limit '{piece_names(rule)[crossed].label}' is crossed"
