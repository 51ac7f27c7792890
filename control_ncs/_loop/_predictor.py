"""The certified controller, for use on real packets."""

from __future__ import annotations

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from .._network._channel import played_out
from .._tools import _checks as checks
from .._tools._checks import Array
from ._controller import as_gain
from ._networked import NetworkedSystem


class Predictor:
    """The controller ``u = -K xhat``, run step by step on real packets.

    It predicts the state from the newest measurement and the commands that it has sent since,
    up to the step at which a command can first arrive. Call `step` once per sampling period.
    Measurements and commands are deviations from the operating point.

    Parameters
    ----------
    net : NetworkedSystem
        Gives the plant's model and the downlink's smallest delay.
    K : array_like
        The gain.
    initial_state : array_like
        The plant's state at step 0, which a certificate assumes to be known.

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

    def __init__(self, net: NetworkedSystem, K: ArrayLike, initial_state: ArrayLike) -> None:
        checks.instance("net", net, NetworkedSystem)
        self._A, self._B, self._K = net.A.copy(), net.B.copy(), as_gain(net, K)
        self.time = 0
        self.estimate = checks.vector("initial_state", initial_state, net.nstates)
        # The inputs believed to act from the newest measurement's step onwards.
        self._assumed = deque([np.zeros(net.ninputs)] * min(played_out(net.downlink).delays))
        self._stamp = -1
        self._restart(self.estimate)

    def _restart(self, state: Array) -> None:
        for command in self._assumed:
            state = self._A @ state + self._B @ command
        self._next = state

    def receive(self, stamp: int, measurement: ArrayLike) -> None:
        """Take in a packet without advancing, for when several arrive within one period.

        Parameters
        ----------
        stamp : int
            The step at which the state was measured. A packet that is no newer than one already
            seen is dropped.
        measurement : array_like
            The whole state at that step.
        """
        stamp = checks.whole("stamp", stamp, remedy="; it counts steps, not seconds")
        state = checks.vector("measurement", measurement, len(self._A))
        if stamp > self.time:
            raise ValueError(
                f"stamp {stamp} is in the future, as this is step {self.time}; "
                "call step() once per period, also when no packet arrives"
            )
        if stamp > self._stamp:
            for _ in range(stamp - max(self._stamp, 0)):
                self._assumed.popleft()
            self._stamp = stamp
            self._restart(state)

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
        self.estimate = self._next
        command = -self._K @ self.estimate
        self._assumed.append(command)
        self._next = self._A @ self.estimate + self._B @ command
        self.time += 1
        return command + 0.0
