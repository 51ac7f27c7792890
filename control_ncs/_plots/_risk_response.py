"""Risk against time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import control as ct
import numpy as np

from .._certificate._result import Certificate, loop_of_certificate
from .._certificate._verify import certify, check_options
from .._loop._closed import Joined
from .._simulation._estimate import Settings, estimate
from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._drawing import control_plot, legend_above, stacked_axes
from .._tools._runtime import progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class RiskResponse:
    """The probability of a violation by each of several steps, certified and simulated.

    Attributes
    ----------
    steps : ndarray
        The horizons.
    certified : ndarray
        A proven bound for each, from every start.
    simulated : ndarray
        An estimate for each, from a bad start.
    intervals : ndarray
        The estimates' 95% confidence intervals, shaped (horizons, 2).
    dt : float or None
        For a diagram, the period, so that plots are in seconds.
    """

    steps: Array
    certified: Array
    simulated: Array
    intervals: Array
    dt: float | None = None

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
        Gives the loop, the specification and the bound at the full horizon.
    points : int, optional
        The number of evenly spaced horizons. Each costs a certificate and an estimate.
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
    points = min(checks.whole("points", points, 1), horizon)
    steps = np.arange(1, points + 1) * horizon // points
    method = "barrier" if cert.pattern is None else "pattern" if cert.barrier is None else "best"
    options, runs = check_options(method, effort), checks.whole("runs", runs, 1, 10**12)
    settings = Settings(runs=runs, root=checks.seed_sequence(seed))
    bounds, estimates = [], []
    with progress("risk against time", points) as advance:
        for step in steps:
            spec = cert.spec.with_(horizon=step)
            estimates.append(estimate(loop, spec, settings))
            shorter = cert if step == horizon else certify(loop, spec, options)
            bounds.append(shorter.risk)
            advance(1)
    return RiskResponse(
        steps,
        np.minimum.accumulate(bounds[::-1])[::-1],  # a bound also holds for shorter horizons
        np.array([one.estimate for one in estimates]),
        np.array([one.interval for one in estimates]),
        loop.net.dt if isinstance(loop, Joined) else None,
    )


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
    steps, bounds = [0, *times], [data.certified[0], *data.certified]
    axes.step(steps, bounds, "C3", where="pre", label="certified, from every start")
    errors = np.abs(data.intervals.T - data.simulated)[:, seen]
    axes.errorbar(
        times[seen], data.simulated[seen], errors, fmt="C0o", markersize=4, capsize=3,
        label="simulated, with 95% interval",
    )  # fmt: skip
    axes.set_xlabel("time [s]" if data.dt else "step")
    axes.set(yscale="log", ylabel="probability of a violation so far")
    axes.set_ylim(
        bottom=max(axes.get_ylim()[0], data.certified[-1] * 1e-6), top=data.certified[-1] * 2
    )
    axes.grid(alpha=0.3, which="both")
    return control_plot([axes], legend_above(axes))
