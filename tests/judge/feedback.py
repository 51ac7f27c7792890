"""A plant and one controller, with an uplink and a downlink between them."""

from typing import NamedTuple

import numpy as np

from .forms import Form, apply, exact, sources
from .packets import Clock
from .sampling import sample


class Observer(NamedTuple):
    """A gain K on the estimate of an observer with the gain L."""

    K: object
    L: object


class _Memory(NamedTuple):
    x: list
    u: list
    xc: list
    heard: tuple  # the stamp and the contents of the newest measurement
    measurements: tuple = ()
    commands: tuple = ()


class Feedback:
    """The loop around x+ = A x + B u + w, whose signals are ``x[i]`` and the commands ``u[i]``.

    `controller` is a gain on a prediction of the state, or (A, B, C, D) in negative feedback on
    C x + v. `W` and `V` are the covariances of w and v. With `dt`, the plant is continuous and `W`
    is an intensity.
    """

    def __init__(self, A, B, C, W, V, controller, uplink, downlink, actuator="hold", dt=None):
        if dt is None:
            self.plant = np.hstack([exact(A), exact(B)])
            process, process_variances = sources(exact(W))
        else:
            self.plant, process, process_variances = sample(exact(A), exact(B), exact(W), dt)
        sensing, sensing_variances = sources(exact(V))
        self.move, self.sensor = np.hstack([self.plant, process]), np.hstack([exact(C), sensing])
        self.variances, self.split = [*process_variances, *sensing_variances], process.shape[1]
        self.predicts = not isinstance(controller, tuple)
        if self.predicts:
            self.law = -exact(controller)
        else:
            Ac, Bc, Cc, Dc = map(exact, controller)
            self.law, self.update = np.hstack([Cc, -Dc]), np.hstack([Ac, -Bc])
        self.channels, self.actuator = [uplink, downlink], actuator
        self.clocks = [Clock(), Clock()]
        self.states = [f"x[{i}]" for i in range(len(self.plant))]
        self.commands = [f"u[{i}]" for i in range(len(self.law))]
        self.no_input = [Form()] * len(self.law)

    def packets(self, horizon):
        """The number of packets on each link that matter."""
        return horizon

    def begin(self):
        x = [Form({name: 1}) for name in self.states]
        if self.predicts:
            return _Memory(x, self.no_input, [], (0, x))
        return _Memory(
            x, self.no_input, [Form()] * len(self.update), (0, [Form()] * len(self.sensor))
        )

    def _prediction(self, k, heard, commands):
        """Run the model up to when this command should act, as if none were lost or late."""
        lead, (stamp, x) = min(self.channels[1].delays), heard
        for j in range(stamp, k + lead):
            x = apply(self.plant, x + (commands[j - lead] if j >= lead else self.no_input))
        return x

    def _control(self, k, up, measurements, memory):
        """Return the command, the controller's next state, and what it has heard."""
        heard = memory.heard if up is None else (up, measurements[up])
        if self.predicts:
            return apply(self.law, self._prediction(k, heard, memory.commands)), memory.xc, heard
        seen = memory.xc + heard[1]
        return apply(self.law, seen), apply(self.update, seen), heard

    def step(self, memory, k, stamps, noises):
        """Return the signals that step k decides, as a list of dicts, and the next memory."""
        x, u, _, _, measurements, commands = memory
        (up, down), w, v = stamps, noises[: self.split], noises[self.split :]
        measurements += (x if self.predicts else apply(self.sensor, x + v),)
        command, xc, heard = self._control(k, up, measurements, memory)
        commands += (command,)
        if down is not None:
            u = commands[down]
        elif self.actuator == "zero":
            u = self.no_input
        following = apply(self.move, x + u + w)
        readings = [dict(zip(self.states + self.commands, following + command, strict=True))]
        if k == 0:
            readings.insert(0, dict(zip(self.states, x, strict=True)))
        return readings, _Memory(following, u, xc, heard, measurements, commands)


class ObserverLoop(Feedback):
    """The loop under an Observer, whose `heard` lists every stamp with its measurement."""

    def __init__(self, A, B, C, W, V, observer, *links, **options):
        super().__init__(A, B, C, W, V, np.asarray(observer.K), *links, **options)
        self.predicts = False
        self.residual = np.hstack([exact(np.eye(len(C))), -exact(C)])
        self.filter = np.hstack([self.plant, exact(observer.L)])

    def begin(self):
        return _Memory([Form({name: 1}) for name in self.states], self.no_input, [], ())

    def _control(self, k, up, measurements, memory):
        """Run the observer from step 0, with all that has been heard."""
        heard = memory.heard + (() if up is None else ((up, measurements[up]),))
        lead, x = min(self.channels[1].delays), [Form()] * len(self.plant)
        for j in range(k + lead):
            u = memory.commands[j - lead] if j >= lead else self.no_input
            if (y := dict(heard).get(j)) is None:
                x = apply(self.plant, x + u)
            else:
                x = apply(self.filter, x + u + apply(self.residual, y + x))
        return apply(self.law, x), [], heard
