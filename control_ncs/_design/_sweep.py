"""Certificates over a grid of delays and losses."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._bounds._kind import Options, rounded_up
from .._bounds.sampled import confidence_text
from .._certificate._options import check_options, kinds_for
from .._certificate._question import LoopQuestion
from .._certificate._result import Certificate, doubt_of_certificate
from .._certificate._verify import certify
from .._loop._closed import Closed, Feedback, close, link_name, no_K_for_diagrams
from .._loop._controller import ControllerLike
from .._loop._diagram import Diagram
from .._loop._networked import NetworkedSystem
from .._loop._preparation import check_fit
from .._network._delay import MAX_DELAY
from .._spec._safety import SafetySpec, with_period
from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._display import Report, Reported
from .._tools._drawing import heat_map
from .._tools._runtime import check_jobs, parallel
from .._tools._warn import warn
from ._variation import loss_ceiling, with_delay, with_loss
from .synthesis import open_loop, synthesize

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_CELLS = 2500


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult(Reported):
    """Certified risks over a grid. It prints as a table that is laid out like its heat map.

    In both, the delay grows to the right and the loss upward.

    Attributes
    ----------
    delays, losses : ndarray
        The grid, in the order given.
    risks : ndarray
        ``risks[i, j]`` is the bound at ``delays[i]`` and ``losses[j]``; 1 if the cell failed.
    certificates : ndarray of object
        Each cell's `Certificate`, with its gain; None if the cell failed.
    errors : dict
        Why a cell failed, by ``(delay, loss)``.
    links : tuple of str
        The link whose delay varies, and the link whose loss varies.
    confidence : float
        The confidence with which all the risks hold together; 1 if all come from proofs.
    """

    delays: Array
    losses: Array
    risks: Array
    certificates: Array
    errors: dict[tuple[int, float], str]
    links: tuple[str, str]
    confidence: float = 1.0

    def plot(self, risk: float | None = None, *, ax: Axes | None = None) -> ct.ControlPlot:
        """Draw the heat map; see `sweep_plot`.

        Parameters
        ----------
        risk : float, optional
            As for `sweep_plot`.
        ax : matplotlib.axes.Axes, optional
            As for `sweep_plot`.

        Returns
        -------
        ControlPlot
        """
        return sweep_plot(self, risk, ax=ax)

    def _report(self) -> Report:
        across, down = np.argsort(self.delays), np.argsort(self.losses)[::-1]
        header = ["loss \\ delay", *map(str, self.delays[across])]
        rows = []
        for j in down:
            cells = self.certificates[across, j]
            risks = [rounded_up(cert.risk) if cert else "failed" for cert in cells]
            rows.append([f"{self.losses[j]:g}", *risks])
        title = "Certified risk by {} delay (steps) and {} loss".format(*self.links)
        if self.confidence < 1:
            title += f", with confidence {confidence_text(1 - self.confidence)} for all cells"
        return Report(title, rows, header=header)


@no_K_for_diagrams
def sweep(
    net: NetworkedSystem | Diagram,
    K: ControllerLike | None = None,
    spec: SafetySpec | None = None,
    delays: ArrayLike | None = None,
    losses: ArrayLike | None = None,
    *,
    link: str | tuple[str, str] | None = None,
    method: str = "best",
    effort: float = 1.0,
    n_jobs: int | None = None,
    confidence: float | None = None,
    seed: int | None = None,
) -> SweepResult:
    """Certify the loop at every combination of a delay and a loss rate.

    A cell that fails, say for want of a stabilising gain, is recorded and a warning is given.

    Parameters
    ----------
    net : NetworkedSystem or Diagram
        The loop; a diagram takes no `K`. What is not varied is kept.
    K : array_like, ObserverFeedback, StateSpace, TransferFunction or None
        The controller, or None to design one for each cell, as `barrier_synthesize` does.
    spec : SafetySpec
        The starts, the limits and the horizon.
    delays : array_like
        Delays in steps. A random delay is shifted so that this is its smallest value.
    losses : array_like
        Loss rates. A `GilbertLoss` keeps its mean burst. The grid has at most 2,500 cells.
    link : str or pair of str, optional
        The name of the link to vary, or of the link whose delay varies and the link whose loss
        varies. The default is ``'uplink'``, or a diagram's only link.
    method : {'best', 'barrier', 'pattern', 'moments', 'sampled'}, optional
        As for `barrier_verify`.
    effort : float, optional
        As for `barrier_verify`.
    n_jobs : int, optional
        The number of joblib workers; -1 means all. The result does not depend on it. Without it,
        cells are certified one by one, and each samples on all cores.
    confidence : float, optional
        As for `barrier_verify`. It covers all cells together, so any of them may be chosen.
    seed : int, optional
        As for `barrier_verify`.

    Returns
    -------
    SweepResult

    Examples
    --------
    >>> net = ncs.NetworkedSystem(ct.ss(1, 1, 1, 0, dt=1), process_noise=0.01)
    >>> spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-1, 1), horizon=20)
    >>> ncs.sweep(net, 0.5, spec, delays=[0, 8], losses=[0, 0.1], effort=0.1).risks < 1e-4
    array([[ True,  True],
           [False, False]])
    """
    designs = K is None and not isinstance(net, Diagram)
    loop = open_loop(net) if designs else close(net, K)
    spec = checks.instance("spec", spec, SafetySpec)
    check_fit(loop, spec)
    pair = link if isinstance(link, tuple | list) and len(link) == 2 else (link, link)
    links = link_name(loop, pair[0], "uplink"), link_name(loop, pair[1], "uplink")
    loss_ceiling(loop, links[1])
    n_jobs = check_jobs(n_jobs)
    options = check_options(method, effort, confidence, seed, None if n_jobs is None else 1)
    if not loop.is_linear:  # a block that no bound can take would fail every cell
        kinds_for(LoopQuestion(loop, with_period(spec, loop.net.dt)), options)
    steps, rates = checks.vector("delays", delays), checks.vector("losses", losses)
    checks.whole("the number of cells, delays by losses,", steps.size * rates.size, 1, MAX_CELLS)
    whole = [checks.whole("delays", delay, 0, MAX_DELAY) for delay in steps]
    cells = list(itertools.product(whole, [checks.probability("losses", r) for r in rates]))
    tasks = (
        (loop, designs, spec, links, *cell, options.apart(i, len(cells)))
        for i, cell in enumerate(cells)
    )
    outcomes = list(parallel("sweep", _cell, tasks, len(cells), n_jobs))
    errors = {cell: why for cell, why in zip(cells, outcomes, strict=True) if isinstance(why, str)}
    if errors:
        warn(
            f"{len(errors)} of {len(cells)} cells failed and have risk 1; see the result's errors. "
            f"The first: {next(iter(errors.values()))}",
        )
    found = [None if isinstance(outcome, str) else outcome for outcome in outcomes]
    shape = steps.size, rates.size
    risks = np.reshape([cert.risk if cert else 1.0 for cert in found], shape)
    certificates = np.array(found, dtype=object).reshape(shape)
    is_sampled = any(cert and doubt_of_certificate(cert) for cert in found)
    level = 1 - options.doubt if is_sampled and options.doubt else 1.0
    return SweepResult(np.array(whole), rates, risks, certificates, errors, links, level)


def _cell(
    loop: Closed,
    designs: bool,
    spec: SafetySpec,
    links: tuple[str, str],
    delay: int,
    loss: float,
    options: Options,
) -> Certificate | str:
    try:
        loop = with_loss(with_delay(loop, links[0], delay), links[1], loss)
        if designs and isinstance(loop, Feedback):
            return synthesize(loop, spec, None, options)
        return certify(loop, spec, options)
    except Exception as error:  # whatever happens to one cell, the others are kept
        return str(error) if isinstance(error, ValueError) else repr(error)


def sweep_plot(
    result: SweepResult, risk: float | None = None, *, ax: Axes | None = None
) -> ct.ControlPlot:
    """Draw a sweep as a heat map, with the contour of a required risk.

    Parameters
    ----------
    result : SweepResult
        From `sweep`. Failed cells are crossed out.
    risk : float, optional
        Outlines the cells that are certified at this risk. The line follows the cells' edges,
        since nothing is proven between grid points.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    ControlPlot
    """
    checks.instance("result", result, SweepResult)
    required = None if risk is None else checks.probability("risk", risk)
    risks = np.where(result.certificates == np.array(None), np.nan, result.risks)
    labels = f"{result.links[0]} delay [steps]", f"{result.links[1]} loss rate"
    scale = "certified risk"
    if result.confidence < 1:
        scale += f", with confidence {confidence_text(1 - result.confidence)}"
    return heat_map(result.delays, result.losses, risks, required, (*labels, scale), ax)
