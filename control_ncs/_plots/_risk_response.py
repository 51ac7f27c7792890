"""Risk against time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from .._bounds._kind import rounded_up
from .._bounds.sampled import confidence_of, confidence_text, doubt_of
from .._certificate._options import check_options
from .._certificate._result import Certificate, doubt_of_certificate, loop_of_certificate
from .._certificate._verify import certify
from .._loop._binding import labelled_rules
from .._simulation._estimate import Settings, estimate
from .._simulation._length import MAX_STEPS
from .._spec._safety import SafetySpec
from .._spec._window import Window, steps_of
from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._display import Report, Reported
from .._tools._drawing import control_plot, draw_whole, legend_above, stacked_axes, time_axis
from .._tools._runtime import progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Of a long mission: the first horizon, and the most steps of all runs of one estimate.
_FIRST_STEP, _SIMULATED_STEPS = 10, 10**8


@dataclass(frozen=True, eq=False, repr=False)
class RiskResponse(Reported):
    """The probability of a violation by each of several steps, certified and simulated.

    It prints as a table.

    Attributes
    ----------
    steps : ndarray
        The horizons.
    certified : ndarray
        A proven bound for each, from every start.
    simulated : ndarray
        An estimate for each, from a bad start. NaN where a long mission is too long to simulate.
    intervals : ndarray
        The estimates' 95% confidence intervals, shaped (horizons, 2).
    dt : float or None
        The period in seconds; None if the loop has none, and plots then count steps.
    confidence : float
        The confidence with which all of `certified` holds together; 1 if it comes from proofs.
    """

    steps: Array
    certified: Array
    simulated: Array
    intervals: Array
    dt: float | None = None
    confidence: float = 1.0
    _unconverged: tuple[int, ...] = ()  # the horizons whose estimates have not converged

    def plot(self, *, ax: Axes | None = None) -> ct.ControlPlot:
        """Draw both curves; see `risk_plot`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            As for `risk_plot`.

        Returns
        -------
        ControlPlot
        """
        return risk_plot(self, ax=ax)

    def _report(self) -> Report:
        columns = {"step": [f"{step:,}" for step in self.steps]}
        if self.dt:
            columns["time [s]"] = [f"{step * self.dt:.6g}" for step in self.steps]
        columns["certified"] = [*map(rounded_up, self.certified)]
        columns["estimate"] = ["-" if np.isnan(one) else f"{one:.3g}" for one in self.simulated]
        columns["95% interval"] = [
            "-" if np.isnan(low) else f"{low:.3g} to {high:.3g}" for low, high in self.intervals
        ]
        notes = [
            f"The certified bounds hold from every start{_confidence_clause(self)}.",
            "The estimates are simulated from one bad start, and are not proofs.",
        ]
        if self._unconverged:
            steps = ", ".join(f"{step:,}" for step in self._unconverged)
            notes.append(f"Not converged, so perhaps far too low: step {steps}. Raise runs.")
        rows = list(zip(*columns.values(), strict=True))
        return Report("Risk of a violation so far", rows, notes, header=list(columns))


def _confidence_clause(data: RiskResponse) -> str:
    if data.confidence == 1:
        return ""
    return f", with confidence {confidence_text(1 - data.confidence)}"


def risk_response(
    cert: Certificate,
    points: int = 10,
    *,
    effort: float = 0.4,
    runs: int = 20_000,
    seed: int | None = 0,
) -> RiskResponse:
    """Certify and estimate the risk of a certificate's loop at shorter horizons.

    Parameters
    ----------
    cert : Certificate
        Gives the loop, the specification and the bound at the full horizon. If that bound is
        sampled, all horizons are sampled anew and share its confidence.
    points : int, optional
        The number of evenly spaced horizons. Each costs a certificate and an estimate.
        Above 100,000 steps they are evenly spaced in the logarithm, and only those with
        ``runs * steps <= 1e8`` are estimated. If all limits are windows, the horizons begin with
        the first of them.
    effort : float, optional
        As for `barrier_verify`.
    runs : int, optional
        As for `estimate_risk`.
    seed : int, optional
        As for `estimate_risk`.

    Returns
    -------
    RiskResponse
    """
    checks.instance("cert", cert, Certificate)
    loop, horizon = loop_of_certificate(cert), cert.spec.horizon
    dt, rules = float(loop.net.dt), labelled_rules(loop, cert.spec)
    first = min((_first_step(rule.window, dt, horizon) for rule in rules), default=0)
    steps = _horizons(max(first, 1), horizon, checks.whole("points", points, 1))
    method = "barrier" if cert.pattern is None else "pattern" if cert.barrier is None else "best"
    method = "moments" if cert.pattern is None and cert.barrier is None else method
    options, runs = check_options(method, effort), checks.whole("runs", runs, 1, 10**12)
    doubt = doubt_of_certificate(cert)
    if cert.sampled is not None and (doubt or cert.risk >= 1):  # a risk of 1 states no confidence
        doubt = doubt or doubt_of(cert.sampled)
        method = "sampled" if cert.pattern is None and cert.barrier is None else "best"
        options = options._replace(method=method, doubt=doubt, seed=cert.sampled.seed)
    settings = Settings(runs=runs, root=checks.seed_sequence(seed))
    longest = horizon if horizon <= MAX_STEPS else min(MAX_STEPS, _SIMULATED_STEPS // runs)
    bounds, unconverged, estimates = [], [], np.full((len(steps), 3), np.nan)
    with progress("risk against time", len(steps)) as advance:
        for i, step in enumerate(steps):
            spec = _up_to(cert.spec, step, dt)
            if step <= longest:
                found = estimate(loop, spec, settings)
                estimates[i] = found.estimate, *found.interval
                if not found.converged:
                    unconverged.append(int(step))
            is_known = step == horizon and not doubt
            own = options.apart(f"horizon {step}", len(steps))
            bounds.append(cert.risk if is_known else certify(loop, spec, own).risk)
            advance(1)
    return RiskResponse(
        steps,
        np.minimum.accumulate(bounds[::-1])[::-1],  # a bound also holds for shorter horizons
        estimates[:, 0],
        estimates[:, 1:],
        None if loop.net.dt is True else loop.net.dt,
        confidence_of(doubt),
        tuple(unconverged),
    )


def _horizons(shortest: int, longest: int, points: int) -> Array:
    """Return at most so many increasing horizons, which end with the longest."""
    choices = longest - shortest + 1
    points = min(points, choices)
    if longest <= MAX_STEPS:
        return shortest - 1 + np.arange(1, points + 1) * choices // points
    spaced = np.geomspace(longest, max(shortest, _FIRST_STEP), points)
    return np.unique(spaced.round().astype(np.int64))


def _first_step(window: Window | None, dt: float, horizon: int) -> int:
    return 0 if window is None else steps_of(window, "safe", dt, horizon)[0]


def _up_to(spec: SafetySpec, step: int, dt: float) -> SafetySpec:
    """Return a specification for a shorter horizon, in which later windows limit nothing."""

    def so_far(limit: Any) -> Any:
        if isinstance(limit, tuple):
            return tuple(map(so_far, limit))
        is_later = isinstance(limit, Window) and _first_step(limit, dt, spec.horizon) > step
        return Window(None, None) if is_later else limit

    if not isinstance(spec.safe, Mapping):
        return spec.with_(horizon=step)
    safe = {name: so_far(limit) for name, limit in spec.safe.items()}
    return spec.with_(horizon=step, safe=safe)


def risk_plot(data: RiskResponse | Certificate, *, ax: Axes | None = None) -> ct.ControlPlot:
    """Draw the certified risk against time, beside the simulated risk.

    Parameters
    ----------
    data : RiskResponse or Certificate
        From `risk_response`, which is called for a certificate.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    ControlPlot
    """
    if isinstance(data, Certificate):
        data = risk_response(data)
    checks.instance("data", data, RiskResponse)
    (axes,), seen = stacked_axes(ax), data.simulated > 0
    times = data.steps * (data.dt or 1)
    is_long = data.steps[-1] > MAX_STEPS
    steps, bounds = [times[0] / 2 if is_long else 0, *times], [data.certified[0], *data.certified]
    label = f"certified, from every start{_confidence_clause(data)}"
    axes.step(steps, bounds, "C3", where="pre", label=label)
    errors = np.abs(data.intervals.T - data.simulated)[:, seen]
    estimates = axes.errorbar(
        times[seen], data.simulated[seen], errors, fmt="C0o", markersize=4, capsize=3,
        label="simulated estimate, with 95% interval",
    )  # fmt: skip
    draw_whole(axes, estimates.get_children())
    axes.set(yscale="log", ylabel="probability of a violation so far")
    lowest = data.certified[-1] * 1e-6
    if is_long:  # the bound grows by more than that, and its steady part is a straight line
        axes.set_xscale("log")
        lowest = lowest * data.steps[0] / data.steps[-1]
    highest = data.intervals[seen, 1].max(initial=data.certified[-1])
    axes.set_ylim(bottom=max(axes.get_ylim()[0], lowest), top=2 * highest)
    time_axis([axes], data.dt, times[-1], steps[0])
    axes.grid(alpha=0.3, which="both")
    return control_plot([axes], legend_above(axes))
