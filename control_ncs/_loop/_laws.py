"""The equations of each kind of controller that a NetworkedSystem takes.

A law adds its states when it is made. `command` then writes the newest command, ``sent[0]``, and
`update` the law's next state.
"""

from __future__ import annotations

import numpy as np

from .._network._channel import law_of
from .._network._law import NONE
from .._network._schedule import Arrival
from .._tools._balls import times
from .._tools._checks import Array, Indices, SizeError
from ._controller import Network
from ._equation import NO_SLOTS, Linear, Switch
from ._models import Model
from ._observer import ObserverFeedback
from ._wiring import Wiring, indexed

UP, DOWN = 0, 1
_MOST_TERMS = 100_000


def lead_of(net: Network) -> int:
    """Return the number of steps after which a command can first act."""
    return law_of(net.downlink).played_out().shortest


def _uplink_delays(wiring: Wiring) -> range:
    """Return the ages that a measurement can have. Each takes a term for every step of it."""
    delays = wiring.schedule.taps(UP)
    if (terms := len(delays) * delays[-1]) > _MOST_TERMS:
        raise SizeError(
            f"a predictor or an observer for uplink delays of {delays[0]} to {delays[-1]} steps "
            f"needs {terms:,} terms, above the limit of {_MOST_TERMS:,}; give the uplink a playout "
            "buffer, or use output feedback"
        )
    return delays


def _predicted(wiring: Wiring, A: Array, B: Array, now: Indices, pending: list[Indices]) -> Indices:
    """Return slots for an estimate after the model has run through the pending commands."""
    for command in pending:
        earlier, now = now, wiring.add_signals(len(now))
        wiring.equations.append(wiring.linear(now, (A, earlier), (B, command)))
    return now


class OutputLaw:
    """A discrete system in negative feedback on the newest measurement."""

    def __init__(self, wiring: Wiring, net: Network, K: Model, C: Array) -> None:
        self.wiring, self.K, self.C, p = wiring, K, C, len(C)
        (self.state,) = wiring.add_copies("controller", 1, len(K.A))
        self.in_flight = wiring.add_line("measured", UP, p)
        self.held = wiring.add_copies("seen", int(wiring.can_miss(UP)), p)
        self.v = wiring.add_noises(indexed("v", p), net.measurement_noise)
        self.seen = wiring.groups["estimate"] = wiring.add_signals(p)

    def command(self, x: Indices, sent: list[Indices], offset: Indices) -> None:
        """Write how the command follows from the state."""
        wiring, K = self.wiring, self.K
        measured = wiring.add_signals(len(self.v))
        wiring.shift(measured, self.in_flight)
        wiring.equations += [
            wiring.linear(measured, (self.C, x), (1, self.v)),
            wiring.receiver(UP, [measured, *self.in_flight], self.seen, self.held),
            wiring.linear(sent[0], (1, offset), (K.C, self.state), (-K.D, self.seen)),
        ]

    def update(self, sent: list[Indices], u: Indices, w: Indices) -> None:
        """Write the controller's next state."""
        K, wiring = self.K, self.wiring
        wiring.updates.append(wiring.linear(self.state, (K.A, self.state), (-K.B, self.seen)))


class PredictorLaw:
    """A gain on a prediction. Its states are its error, and what its model missed in past steps."""

    def __init__(self, wiring: Wiring, net: Network, K: Array, A: Array, B: Array) -> None:
        self.wiring, self.K, self.A, self.B = wiring, K, A, B
        self.lead, self.delays = lead_of(net), _uplink_delays(wiring)
        longest, n = max(self.delays), len(A)
        self.error = wiring.add_copies("error", int(wiring.can_miss(UP) or longest > 0), n)
        self.surprises = wiring.add_copies("surprise", max(longest - 1, 0), n)

    def command(self, x: Indices, sent: list[Indices], offset: Indices) -> None:
        """Write how the command follows from the state, predicted `lead` steps ahead."""
        wiring = self.wiring
        estimate = wiring.add_signals(len(x))
        wiring.equations.append(wiring.linear(estimate, (1, x), *((-1, e) for e in self.error)))
        estimate = _predicted(wiring, self.A, self.B, estimate, sent[self.lead : 0 : -1])
        wiring.equations.append(wiring.linear(sent[0], (1, offset), (-self.K, estimate)))
        wiring.groups["estimate"] = estimate

    def update(self, sent: list[Indices], u: Indices, w: Indices) -> None:
        """Write the next error: what the model missed since the newest measurement was taken."""
        if not self.error:
            return
        wiring, (error,) = self.wiring, self.error
        unexpected, surprise = wiring.add_signals(len(u)), wiring.add_signals(len(w))
        wiring.equations += [
            wiring.linear(unexpected, (1, u), (-1, sent[self.lead])),
            wiring.linear(surprise, (self.B, unexpected), (1, w)),
        ]
        wiring.shift(surprise, self.surprises)
        carried = wiring.linear(error, (self.A, error), (1, surprise))
        wiring.updates.append(_error(wiring, self.A, [surprise, *self.surprises], carried))


class ComparingPredictorLaw:
    """The predictor on a plant that is not its model, whose next state is in `following`.

    Its states are what the model missed in past steps, and its error should no packet arrive.
    They start at 0, so it starts at the true start.
    """

    def __init__(self, wiring: Wiring, net: Network, K: Array, following: Indices) -> None:
        self.wiring, self.net, self.K, self.following = wiring, net, K, following
        self.lead, longest, n = lead_of(net), _uplink_delays(wiring)[-1], len(following)
        self.carried = wiring.add_copies("error", int(wiring.can_miss(UP) or longest > 0), n)
        self.surprises = wiring.add_copies("surprise", longest, n)
        self.error = wiring.add_signals(n)

    def command(self, x: Indices, sent: list[Indices], offset: Indices) -> None:
        """Write how the command follows from the state, predicted `lead` steps ahead."""
        wiring, net, estimate = self.wiring, self.net, self.wiring.add_signals(len(x))
        carried = Linear(self.error, self.carried[0] if self.carried else NO_SLOTS)
        wiring.equations += [
            _error(wiring, net.A, self.surprises, carried),
            wiring.linear(estimate, (1, x), (-1, self.error)),
        ]
        estimate = _predicted(wiring, net.A, net.B, estimate, sent[self.lead : 0 : -1])
        wiring.equations.append(wiring.linear(sent[0], (1, offset), (-self.K, estimate)))

    def update(self, sent: list[Indices], u: Indices, w: Indices) -> None:
        """Write by how much the model misses the next state."""
        wiring, net, surprise = self.wiring, self.net, self.wiring.add_signals(len(w))
        model = (-net.A, wiring.groups["state"]), (-net.B, sent[self.lead])
        wiring.equations.append(wiring.linear(surprise, (1, self.following), *model))
        wiring.shift(surprise, self.surprises)
        for carried in self.carried:
            wiring.updates.append(wiring.linear(carried, (net.A, self.error), (1, surprise)))


def _error(wiring: Wiring, A: Array, surprises: list[Indices], carried: Linear) -> Switch:
    """Return a predictor's error: the surprises since a fresh measurement, or else `carried`."""
    powers = [wiring.numbers(np.eye(len(A)))]
    for _ in surprises[1:]:
        powers.append(times(A, powers[-1]))
    terms = list(zip(powers, surprises, strict=False))
    cases = {age: wiring.linear(carried.targets, *terms[:age]) for age in wiring.schedule.taps(UP)}
    return Switch(wiring.schedule.number(Arrival(UP)), cases | {NONE: carried})


class ObserverLaw:
    """A gain on an observer's estimate. Its states are that estimate and the residuals in flight.

    `residuals[j]` is the measurement of j steps ago, less what the observer now predicts for it.
    When the packet of age d arrives, the correction L residuals[d] moves the estimate for the step
    after its stamp. Through powers of A it moves every later estimate, and so every newer residual.

    The model is the matrices that the system shows, which is what `Predictor` runs.
    """

    def __init__(self, wiring: Wiring, net: Network, gains: ObserverFeedback) -> None:
        self.wiring, self.net, self.gains = wiring, net, gains
        self.lead, self.delays = lead_of(net), _uplink_delays(wiring)
        p, n = net.C.shape
        (self.state,) = wiring.add_copies("xhat", 1, n)
        self.residuals = [wiring.add_signals(p), *wiring.add_copies("residual", self.delays[-1], p)]
        self.v = wiring.add_noises(indexed("v", p), net.measurement_noise)
        self.powers = [wiring.numbers(np.eye(n))]
        for _ in range(self.delays[-1] + self.lead):
            self.powers.append(times(net.A, self.powers[-1]))
        self.corrections: dict[int, Indices] = {}  # by the packet's age
        wiring.groups |= {"innovation": NO_SLOTS, "correction": NO_SLOTS}

    def command(self, x: Indices, sent: list[Indices], offset: Indices) -> None:
        """Write how the command follows from the estimate for `lead` steps ahead."""
        wiring, net = self.wiring, self.net
        if self.lead:
            self._measure(sent)
        self._correct([age for age in self.delays if age + self.lead > 0])
        ahead = _predicted(wiring, net.A, net.B, self.state, sent[self.lead : 0 : -1])
        moved, estimate = self._moved(self.lead, self.powers), wiring.add_signals(len(x))
        wiring.equations += [
            wiring.linear(estimate, (1, ahead), (1, moved)),
            wiring.linear(sent[0], (1, offset), (-self.gains.K, estimate)),
        ]
        wiring.groups["estimate"] = estimate

    def update(self, sent: list[Indices], u: Indices, w: Indices) -> None:
        """Write the next estimate and residuals."""
        wiring, net = self.wiring, self.net
        if not self.lead:  # the command has acted within the step, before the output was read
            self._measure(sent)
            self._correct([0] if 0 in self.delays else [])
        model = (net.A, self.state), (net.B, sent[self.lead])
        wiring.updates.append(wiring.linear(self.state, *model, (1, self._moved(1, self.powers))))
        on_outputs = [times(net.C, power) for power in self.powers]
        for age, older in enumerate(self.residuals[1:]):
            explained = self._moved(-age, on_outputs)
            wiring.updates.append(wiring.linear(older, (1, self.residuals[age]), (-1, explained)))

    def _measure(self, sent: list[Indices]) -> None:
        wiring, net = self.wiring, self.net
        expected = (-net.C, self.state), (-net.D, sent[self.lead])
        measured = (1, wiring.groups["output"]), (1, self.v)
        wiring.equations.append(wiring.linear(self.residuals[0], *measured, *expected))

    def _correct(self, ages: list[int]) -> None:
        """Write the correction that a packet of one of these ages causes; it is 0 without one."""
        if not ages:
            return
        wiring, groups = self.wiring, self.wiring.groups
        innovation = wiring.add_signals(len(self.v))
        correction = wiring.add_signals(len(self.state))
        wiring.equations += [
            self._switch(
                innovation, {age: Linear(innovation, self.residuals[age]) for age in ages}
            ),
            wiring.linear(correction, (self.gains.L, innovation)),
        ]
        self.corrections |= dict.fromkeys(ages, correction)
        groups["innovation"] = np.concatenate([groups["innovation"], innovation])
        groups["correction"] = np.concatenate([groups["correction"], correction])

    def _moved(self, ahead: int, effects: list[Array]) -> Indices:
        """Return slots for what this step's correction adds to a prediction for `ahead` steps on.

        `effects[i]` is its effect i + 1 steps after the packet's stamp.
        """
        wiring = self.wiring
        moved = wiring.add_signals(len(effects[0]))
        cases = {
            age: wiring.linear(moved, (effects[age + ahead - 1], self.corrections[age]))
            for age in self.delays
            if age + ahead > 0
        }
        wiring.equations.append(self._switch(moved, cases))
        return moved

    def _switch(self, targets: Indices, cases: dict[int, Linear]) -> Switch:
        """Return an equation that gives 0 for every arrival without a case."""
        zero = Linear(targets, NO_SLOTS)
        every_case = {arrival: cases.get(arrival, zero) for arrival in (*self.delays, NONE)}
        return Switch(self.wiring.schedule.number(Arrival(UP)), every_case)


ControlLaw = OutputLaw | PredictorLaw | ComparingPredictorLaw | ObserverLaw
