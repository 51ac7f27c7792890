"""The certified controller, for use on real packets."""

from __future__ import annotations

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._display import numbers_text
from ._controller import as_feedback
from ._laws import lead_of
from ._networked import NetworkedSystem
from ._observer import ObserverFeedback


class Predictor:
    """The controller ``u = -K xhat``, run step by step on real packets.

    It predicts the state from the measurements that have come and the commands that it has sent
    since, up to the step at which a command can first arrive. Call `step` once per sampling period.
    Measurements and commands are deviations from the operating point.

    Parameters
    ----------
    net : NetworkedSystem
        Gives the plant's model and the downlink's smallest delay. If the uplink has a playout
        buffer, packets wait here until they are due, and late ones are dropped. A buffer on the
        downlink is the actuator's to keep.
    K : array_like or ObserverFeedback
        A gain, if packets carry the whole state, or an observer, if they carry the outputs.
    initial_state : array_like, optional
        With a gain, the plant's state at step 0, which a certificate assumes to be known. An
        observer takes none, since its certificate is for an estimate that starts at zero.

    Attributes
    ----------
    time : int
        The number of the next step, which is also the stamp of the next command.
    estimate : ndarray
        The prediction that the last command was computed from.

    Examples
    --------
    >>> net = ncs.NetworkedSystem(ct.ss(1, 1, 1, 0, dt=1), uplink=ncs.Channel(delay=1))
    >>> controller = ncs.Predictor(net, K=0.5, initial_state=8)
    >>> controller.step(), controller.step(), controller.step(stamp=1, measurement=6)
    (array([-4.]), array([-2.]), array([-2.]))
    """

    _L: Array | None = None  # an observer's gain
    _newest: tuple[int, Array] | None = None  # the packet that an observer is about to use
    _playout: int | None = None  # the age at which the uplink's buffer lets a packet go

    def __init__(
        self,
        net: NetworkedSystem,
        K: ArrayLike | ObserverFeedback,
        initial_state: ArrayLike | None = None,
    ) -> None:
        checks.instance("net", net, NetworkedSystem)
        self._A, self._B, self._C, self._D = (M.copy() for M in (net.A, net.B, net.C, net.D))
        if isinstance(gains := as_feedback(net, K), ObserverFeedback):
            if initial_state is not None and checks.array("initial_state", initial_state).any():
                raise ValueError(
                    "an observer does not know initial_state, and its certificate is for an "
                    "estimate that starts at zero; leave initial_state out"
                )
            self._K, self._L, initial_state = gains.K, gains.L, np.zeros(net.nstates)
        elif initial_state is None:
            raise TypeError("initial_state is missing; a gain's predictor starts from the state")
        else:
            self._K = gains
        self.time = 0
        self.estimate = checks.vector("initial_state", initial_state, net.nstates)
        # The inputs believed to act from the step of `_anchor` onwards.
        self._assumed = deque([np.zeros(net.ninputs)] * lead_of(net))
        self._playout, self._buffered = net.uplink.playout, dict[int, Array]()
        self._stamp = -1
        self._restart(self.estimate)

    def __repr__(self) -> str:
        gain, estimate = numbers_text(self._K), numbers_text(self.estimate)
        return f"<Predictor at step {self.time}: K={gain}, estimate={estimate}>"

    def _restart(self, state: Array) -> None:
        self._anchor = state
        for command in self._assumed:
            state = self._A @ state + self._B @ command
        self._next = state

    def _correct(self) -> None:
        """Give the observer its packet, once the input that acted at that stamp is known."""
        if self._newest is None or self._L is None:
            return
        stamp, measurement = self._newest
        if stamp - self._stamp > len(self._assumed):
            return
        state = self._anchor
        for _ in range(stamp - self._stamp - 1):
            state = self._A @ state + self._B @ self._assumed.popleft()
        acted = self._assumed.popleft()
        residual = measurement - self._C @ state - self._D @ acted
        self._stamp, self._newest = stamp, None
        self._restart(self._A @ state + self._B @ acted + self._L @ residual)

    def receive(self, stamp: int, measurement: ArrayLike) -> None:
        """Take in a packet without advancing, for when several arrive within one period.

        Only the newest packet of a period counts, as in a certificate.

        Parameters
        ----------
        stamp : int
            The step at which the state was measured. A packet that is no newer than one already
            seen is dropped.
        measurement : array_like
            The whole state at that step, or for an observer the outputs.
        """
        stamp = checks.whole("stamp", stamp, remedy="; it counts steps, not seconds")
        values = checks.vector(
            "measurement", measurement, len(self._A if self._L is None else self._C)
        )
        if stamp > self.time:
            raise ValueError(
                f"stamp {stamp} is in the future, as this is step {self.time}; "
                "call step() once per period, also when no packet arrives"
            )
        if self._playout is None:
            self._take(stamp, values)
        elif stamp + self._playout >= self.time:
            self._buffered[stamp] = values

    def _take(self, stamp: int, values: Array) -> None:
        if stamp <= (self._stamp if self._newest is None else self._newest[0]):
            return
        if self._L is not None:
            self._newest = stamp, values
            return
        for _ in range(stamp - max(self._stamp, 0)):
            self._assumed.popleft()
        self._stamp = stamp
        self._restart(values)

    def step(self, stamp: int | None = None, measurement: ArrayLike | None = None) -> Array:
        """Take in this period's packet, if any, and return the command to send.

        Parameters
        ----------
        stamp : int, optional
            As for `receive`.
        measurement : array_like, optional
            As for `receive`.

        Returns
        -------
        ndarray
        """
        if stamp is not None and measurement is not None:
            self.receive(stamp, measurement)
        elif stamp is not None or measurement is not None:
            raise TypeError("give both stamp and measurement, or neither if no packet arrived")
        if self._playout is not None and (due := self.time - self._playout) in self._buffered:
            self._take(due, self._buffered.pop(due))
        self._correct()
        self.estimate = self._next.copy()
        command = -self._K @ self.estimate
        self._assumed.append(command)
        self._next = self._A @ self.estimate + self._B @ command
        self._correct()  # this step's own measurement, if the command acts within the step
        self.time += 1
        return command + 0.0
