"""Opens the pickles that name private modules, as those of release 0.1.0 do.

Such a pickle asks for a module and a name. Most names lead straight to today's class. Where the
attributes have changed, a stand-in receives the old ones and turns itself into today's class.
The published method's modules have not moved, so they need no entry.
"""

from __future__ import annotations

import sys
from types import ModuleType
from typing import Any, NamedTuple

import control as ct

from ._bounds.pattern import PatternBound
from ._certificate._proof import Proof
from ._certificate._result import Certificate
from ._jump._system import JumpSystem
from ._loop._closed import Feedback
from ._loop._models import Model
from ._loop._networked import NetworkedSystem
from ._tools._checks import SizeError

State = dict[str, Any]


class _Cache:
    """Something derived, which is derived again when it is needed."""

    def __setstate__(self, state: State) -> None:
        pass


def _become(stand_in: Any, kind: type) -> Any:
    stand_in.__class__ = kind
    return stand_in


class _JumpSystem:
    def __setstate__(self, state: State) -> None:
        state.pop("_dynamics", None)
        vars(_become(self, JumpSystem)).update(state)


class _Plan(NamedTuple):
    basis: Any
    shared_from: int
    second_moments: bool
    corners: tuple[bool, ...]
    actions: Any


class _PatternBound:
    def __setstate__(self, state: State) -> None:
        state["_tree"] = state.pop("_plan")._asdict()
        _become(self, PatternBound).__setstate__(state)


class _Proof:
    """Holds the old attributes until their certificate reads them."""


class _Certificate:
    def __setstate__(self, state: State) -> None:
        old = state["_proof"]
        first, *others = old.matrices
        loop = Feedback(old.net, Model(first, *others) if others else first)
        bounds = {"pattern": old.pattern, "barrier": old.barrier}
        found = {name: bound for name, bound in bounds.items() if bound is not None}
        proof = Proof(loop, old.spec, old.radius, found, old.risk, version=1)
        # That release could pass a false claim, so its check does not count.
        Certificate.__init__(_become(self, Certificate), proof, False)


def _networked_system(matrices: tuple[Any, ...], names: State, settings: State) -> NetworkedSystem:
    plant = ct.StateSpace(*matrices, remove_useless_states=False, **names)
    return NetworkedSystem(plant, **settings)


# The public names that each module held, and that mean the same today.
_MOVED = {
    "_barrier": ["Barrier"],
    "_certificate": ["load_certificate"],
    "_channel": ["Channel"],
    "_estimate": ["RiskEstimate", "estimate_risk"],
    "_jump": ["Moments"],
    "_loss": ["GilbertLoss", "MarkovLoss"],
    "_margins": ["delay_margin", "loss_margin"],
    "_plots": ["ensemble_plot", "packet_plot", "trajectory_plot"],
    "_predictor": ["Predictor"],
    "_risk_response": ["RiskResponse", "risk_plot", "risk_response"],
    "_sampling": ["sample_delayed"],
    "_sets": ["Box", "Ellipsoid", "Polytope"],
    "_simulate": ["NetworkResponse", "replay", "simulate"],
    "_spec": ["SafetySpec"],
    "_sweep": ["SweepResult", "sweep", "sweep_plot"],
    "_synthesis._search": ["barrier_synthesize"],
    "_system": ["NetworkedSystem"],
    "_traces._report": ["TraceFit"],
    "_verify": ["barrier_verify"],
}

_REPLACED: dict[str, State] = {
    "_certificate": {"Certificate": _Certificate},
    "_checks": {"SizeError": SizeError},
    "_dynamics": {"Dynamics": _Cache},
    "_hull": {"_BoxHull": _Cache, "_EllipsoidHull": _Cache, "_VertexHull": _Cache},
    "_jump": {"JumpSystem": _JumpSystem},
    "_pattern._bound": {"PatternBound": _PatternBound, "Plan": _Plan},
    "_proof": {"Proof": _Proof},
    "_system": {"_rebuild": _networked_system},
}


def _module(name: str) -> ModuleType:
    """Return the loaded module of this name, or register an empty one, with its parents."""
    if name not in sys.modules:
        _module(name.rpartition(".")[0])
        sys.modules[name] = ModuleType(name)
    return sys.modules[name]


def register_old_names(package: str) -> None:
    """Put each old name where pickle looks for it, once `package` has loaded its own modules."""
    public = vars(sys.modules[package])
    for module, names in _MOVED.items():
        vars(_module(f"{package}.{module}")).update({name: public[name] for name in names})
    for module, stand_ins in _REPLACED.items():
        vars(_module(f"{package}.{module}")).update(stand_ins)
