"""Linear python-control systems, checked and copied into a form that pickles."""

from __future__ import annotations

from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._warn import warn
from ._realisation import Polynomials, holds_its_poles, in_states_of, order_of, realise

MAX_ORDER = 4000  # of a transfer function, whose matrices are dense and exact
MAX_ENTRIES = 50_000_000  # of those matrices A, in one diagram


class Model(NamedTuple):
    """The matrices of a linear system. Those of a transfer function are exact fractions."""

    A: Array
    B: Array
    C: Array
    D: Array
    ratio: tuple[Polynomials, Polynomials] | None = None  # the numerators and the denominators

    @property
    def matrices(self) -> tuple[Array, ...]:
        """(A, B, C, D)."""
        return self.A, self.B, self.C, self.D

    def system(self, dt: Any, **names: Any) -> ct.StateSpace:
        """Return a new StateSpace."""
        matrices = (M.astype(float) for M in self.matrices)
        return ct.StateSpace(*matrices, dt, remove_useless_states=False, **names)


def model_data(model: Model) -> dict[str, Any]:
    """Return the numbers that the user gave."""
    if model.ratio is not None:
        return {"num": model.ratio[0], "den": model.ratio[1]}
    return dict(zip("ABCD", model.matrices, strict=True))


def model_from_data(name: str, data: dict[str, Any]) -> Model:
    """Undo `model_data`."""
    if "num" in data:
        return ratio_model(name, ct.TransferFunction(data["num"], data["den"]))
    A, B, C, D = (checks.array(f"{name}.{letter}", data[letter]) for letter in "ABCD")
    n, (p, m) = len(A), D.shape
    return Model(A.reshape(n, n), B.reshape(n, m), C.reshape(p, n), D)


def model_of(name: str, sys: Any) -> Model:
    """Check a controller or a block. A transfer function keeps all its poles."""
    if isinstance(sys, ct.StateSpace):
        A, B, C, D = (checks.array(f"{name}.{one}", getattr(sys, one)) for one in "ABCD")
        return Model(A, B, C, D)
    model = ratio_model(name, _transfer_function(name, sys))
    if not _poles_are_held(sys):
        warn(_crowded(name))
    elif not sys.issiso() and len(_lasting(ct.ss(sys).A, sys)) < len(_lasting(model.A, sys)):
        warn(
            f"{name} has an unstable or marginal pole in several entries, and each keeps its own "
            "copy; if they share that pole, give the system in state space"
        )
    return model


def state_space(name: str, sys: Any) -> ct.StateSpace:
    """Return a plant of full order, with python-control's states unless that changes it."""
    if isinstance(sys, ct.StateSpace):
        model_of(name, sys)
        return sys
    full = ratio_model(name, _transfer_function(name, sys))
    if not _poles_are_held(sys):
        raise ValueError(_crowded(name))
    usual = ct.ss(sys, name=sys.name)
    ours = full.system(sys.dt, name=sys.name, inputs=sys.input_labels, outputs=sys.output_labels)
    if sys.issiso():
        fits = exact_plant(full, usual.A, usual.B, usual.C, usual.D) is not None
    else:
        fits = _responds_alike(usual, ours)
    return usual if fits else ours


def _is_near(M: Array, other: Array) -> bool:
    """Tell whether two matrices differ by no more than a computation in floats explains."""
    room = 1e-6 * np.abs(other) + 1e-12 * np.abs(other).max(initial=0)
    return M.shape == other.shape and bool((np.abs(M.astype(float) - other) <= room).all())


def exact_plant(model: Model, *rounded: Array) -> tuple[Array, ...] | None:
    """Return a transfer function's exact matrices in the states of a rounded (A, B, C, D).

    Return None if that is not a realisation of it.
    """
    if all(map(_is_near, model.matrices, rounded)):
        return model.matrices
    if model.D.shape != (1, 1) or model.A.shape != rounded[0].shape:
        return None
    moved = in_states_of(model.A, model.B, model.C, *rounded[:2])
    if moved is None or not all(map(_is_near, (*moved, model.D), rounded)):
        return None
    return *moved, model.D


def _lasting(A: Array, sys: ct.LTI) -> Array:
    """Return the poles that are marginal or unstable."""
    poles = np.linalg.eigvals(A.astype(float))
    growth = np.abs(poles) - 1 if sys.isdtime(strict=True) else poles.real
    return poles[growth > -1e-6]


def _responds_alike(usual: ct.StateSpace, full: ct.StateSpace) -> bool:
    """Tell whether a realisation has every pole and entry, though entries may share a pole."""
    if not len(poles := full.poles()):
        return True
    size = np.abs(poles).max() or 1.0
    gaps = np.abs(poles[:, None] - usual.poles()).min(axis=1, initial=np.inf)
    turns = np.exp(1j * np.linspace(0.1, 3, 2 * full.nstates))
    centre = float(full.isdtime(strict=True))  # where the slow poles gather
    spread = np.abs(poles - centre).max() or 1.0
    points = np.append(1.5 * size * turns, centre + 1.5 * spread * turns)
    return bool(gaps.max() < 1e-4 * size) and np.allclose(usual(points), full(points), 1e-9, 0)


def _transfer_function(name: str, sys: Any) -> ct.TransferFunction:
    if not isinstance(sys, ct.TransferFunction):
        raise TypeError(
            f"{name} must be a control.StateSpace or control.TransferFunction, not a "
            f"{type(sys).__name__}; build one with control.ss or control.tf"
        )
    for top, bottom in zip(sys.num_array.flat, sys.den_array.flat, strict=True):
        if len(checks.array(name, top)) > len(checks.array(name, bottom)):
            raise ValueError(
                f"{name} is improper, so its output would need future inputs; "
                "add a pole, such as a filter on the derivative"
            )
    return sys


def ratio_model(name: str, sys: ct.TransferFunction) -> Model:
    """Realise a proper transfer function exactly."""
    numerators, denominators = _polynomials(sys.num_array, name), _polynomials(sys.den_array, name)
    if (order := order_of(numerators, denominators)) > MAX_ORDER:
        raise checks.SizeError(
            f"{name} is a transfer function that needs {order:,} states, above the limit of "
            f"{MAX_ORDER:,}; give a long dead time as a Link with a constant delay, as in "
            "Link(Channel(delay), inputs, outputs), or sample more slowly"
        )
    A, B, C, D = realise(numerators, denominators)
    return Model(A, B, C, D, (numerators, denominators))


def check_total_order(ratios: list[tuple[Any, Any]]) -> None:
    """Refuse transfer functions, as (numerators, denominators), that are too large together."""
    orders = [order_of(*map(_polynomials, ratio)) for ratio in ratios]
    if max(orders, default=0) <= MAX_ORDER and sum(order**2 for order in orders) > MAX_ENTRIES:
        raise checks.SizeError(
            f"the transfer functions need {sum(orders):,} states, in matrices of more than the "
            f"limit of {MAX_ENTRIES:,} entries; give long dead times as Links with constant delays"
        )


def _polynomials(rows: Any, name: str = "a transfer function") -> Polynomials:
    return [[checks.array(name, entry).tolist() for entry in row] for row in rows]


def _poles_are_held(sys: ct.TransferFunction) -> bool:
    denominators = (entry.astype(float).tolist() for entry in sys.den_array.flat)
    return not sys.isdtime(strict=True) or all(map(holds_its_poles, denominators))


def _crowded(name: str) -> str:
    return (
        f"{name} has poles so close to 1 that the coefficients of a transfer function can no "
        "longer hold them; sample it in state space, as in control.ss(continuous).sample(dt)"
    )
