"""Seeded random diagrams, as data for the judge and as the package's objects."""

import itertools
from dataclasses import dataclass, field

import control as ct
import judge
import numpy as np
from judge.packets import joint_patterns
from random_networks import (
    Placer,
    affordable,
    as_channel,
    as_set,
    random_channel,
    random_covariance,
    rotation,
)

import control_ncs as ncs

DT = 0.25


@dataclass
class Sketch:
    """A diagram, its inputs and its starts. `blocks` and `systems` are the same blocks."""

    blocks: list = field(default_factory=list)
    systems: list = field(default_factory=list)
    links: list = field(default_factory=list)
    exogenous: dict = field(default_factory=dict)
    noise: dict = field(default_factory=dict)
    intensity: dict = field(default_factory=dict)
    initial: dict = field(default_factory=dict)
    states: list = field(default_factory=list)  # without those of transfer functions
    order: list = field(default_factory=list)  # the outputs, as they can be evaluated
    is_timed: bool = False
    untold: set = field(default_factory=set)  # links that take their clock from their source

    @property
    def outputs(self):
        return [name for part in self.blocks + self.links for name in part.outputs]

    @property
    def noises(self):
        return [name for key in self.noise for name in ([key] if isinstance(key, str) else key)]

    def diagram(self):
        return judge.Diagram(
            self.blocks, self.links, DT, self.exogenous, self.noise, self.intensity, self.initial
        )

    def ranges(self):
        """Return the range of each start and each uncertain constant."""
        uncertain = {k: v[:2] for k, v in self.exogenous.items() if isinstance(v, judge.Uncertain)}
        return {**self.initial, **uncertain}

    def corners(self):
        ranges = self.ranges()
        return [dict(zip(ranges, c, strict=True)) for c in itertools.product(*ranges.values())]

    def draw(self, rng):
        """Return one start, and the inputs for one value of each uncertain constant."""
        choice = {name: rng.uniform(*bounds) for name, bounds in self.ranges().items()}
        exogenous = {
            name: choice[name] * entry.shape if isinstance(entry, judge.Uncertain) else entry
            for name, entry in self.exogenous.items()
        }
        return choice, {name: choice[name] for name in self.initial}, exogenous

    def options(self, number):
        """Return the further arguments of a link."""
        link = self.links[number]
        options = {"missing": link.missing, "plan": link.plan, "name": f"link{number}"}
        if not self.is_timed or number in self.untold:
            return options
        period = {"period": link.clock.period * DT} if link.clock.on is None else {}
        return options | period | task_timing(link.clock)

    def build(self):
        """Return the package's diagram and its links."""
        links = [
            ncs.Link(as_channel(link.channel), link.inputs, link.outputs, **self.options(i))
            for i, link in enumerate(self.links)
        ]
        systems = [
            ncs.Task(system, **timing) if (timing := task_timing(block.clock)) else system
            for block, system in zip(self.blocks, self.systems, strict=True)
        ]
        loop = ncs.interconnect(
            [*systems, *links],
            dt=DT,
            inputs=list(self.exogenous),
            noise=self.noise,
            noise_intensity=self.intensity,
        )
        return loop, links

    def spec(self, horizon, safe, unsafe, windows=()):
        exogenous = {
            name: ncs.Uncertain(*entry) if isinstance(entry, judge.Uncertain) else entry
            for name, entry in self.exogenous.items()
        }
        limits = _by_name(safe)
        for (name,), steps in dict(windows).items():
            stop = None if horizon in steps else steps[-1] * DT
            limits[name] = ncs.Window(*limits[name], start=steps[0] * DT, stop=stop)
        return ncs.SafetySpec(
            initial=self.initial,
            exogenous=exogenous,
            safe=limits or None,
            unsafe=[_by_name(parts) for parts in unsafe] or None,
            horizon=horizon,
        )


def task_timing(clock):
    """Return the arguments of a Task with this clock."""
    if clock.on is not None:
        return {"on": f"link{clock.on}"}
    return {"offset": clock.offset * DT} if clock.offset else {}


def _by_name(sets):
    """Write a Box on one signal as a pair of bounds, and any other set under a tuple of names."""
    result = {}
    for names, region in sets.items():
        if len(names) == 1 and isinstance(region, judge.Box):
            result[names[0]] = (float(region.lower[0]), float(region.upper[0]))
        else:
            result[names] = as_set(region)
    return result


class _Drawer:
    """Draws each block on signals that exist already, so that no loop is algebraic.

    The plant comes first with its outputs and last with its inputs, which closes the loops.
    """

    def __init__(self, rng, discrete):
        self.rng, self.discrete, self.sketch = rng, discrete, Sketch()
        self.signals, self.unread, self.numbers = [], [], itertools.count()

    def new(self, letter, count=1):
        names = [f"{letter}{next(self.numbers)}" for _ in range(count)]
        self.signals += names
        self.unread += names
        self.sketch.order += names
        return names

    def read(self, count):
        """Return signals, those that nothing reads yet first."""
        others = [name for name in self.signals if name not in self.unread]
        names = [*self.unread[::-1], *map(str, self.rng.permutation(others))][:count]
        self.unread = [name for name in self.unread if name not in names]
        return names

    def timebase(self):
        """Return the dt and the clock of a new block."""
        return DT if self.discrete or self.rng.random() < 0.5 else 0, judge.Clock()

    def state_space(self, name, inputs, outputs, n, timebase, feedthrough, gain):
        rng, states, (dt, clock) = self.rng, [f"s{i}" for i in range(n)], timebase
        A = rng.standard_normal((n, n))
        if n:
            A *= rng.uniform(0.4, 1.1) / np.abs(np.linalg.eigvals(A)).max()
        B, C = rng.normal(0, gain, (n, len(inputs))), rng.standard_normal((len(outputs), n))
        D = feedthrough * rng.normal(0, gain, (len(outputs), len(inputs)))
        matrices = (A, B, C, D) if dt else (3 * (A - np.eye(n)), 3 * B, C, D)
        block = judge.Block(name, inputs, outputs, states, matrices, dt, clock)
        self.sketch.blocks.append(block)
        self.sketch.states += block.full_states
        labels = {"name": name, "inputs": inputs, "outputs": outputs, "states": states}
        self.sketch.systems.append(ct.ss(*matrices, dt, **labels))

    def controller(self):
        rng, name = self.rng, f"law{next(self.numbers)}"
        inputs, outputs = self.read(rng.integers(1, 3)), self.new("c", rng.integers(1, 3))
        self.state_space(name, inputs, outputs, rng.integers(3), self.timebase(), 1, 0.5)

    def transfer_function(self):
        rng, name, (dt, clock) = self.rng, f"filter{next(self.numbers)}", self.timebase()
        inputs, outputs, order = self.read(1), self.new("f"), rng.integers(1, 3)
        poles = rng.uniform(-0.8, 0.8, order) if dt else rng.uniform(-6, -1, order)
        ratio = rng.normal(0, 1, order + rng.integers(2)), 2 * np.poly(poles)
        states = [f"inner{i}" for i in range(order)]
        block = judge.Block(name, inputs, outputs, states, judge.realise(*ratio), dt, clock)
        self.sketch.blocks.append(block)
        self.sketch.systems.append(ct.tf(*ratio, dt, name=name, inputs=inputs, outputs=outputs))

    def junction(self):
        name, inputs, outputs = f"sum{next(self.numbers)}", self.read(3), self.new("e")
        signs = self.rng.choice([1, -1], len(inputs))
        matrices = np.zeros((0, 0)), np.zeros((0, len(inputs))), np.zeros((1, 0)), signs[None] * 1.0
        self.sketch.blocks.append(judge.Block(name, inputs, outputs, [], matrices, None))
        signed = ["-" * int(sign < 0) + one for sign, one in zip(signs, inputs, strict=True)]
        self.sketch.systems.append(ct.summing_junction(signed, outputs[0], name=name))

    def link(self):
        inputs = self.read(self.rng.integers(1, 3))
        channel, missing = random_channel(self.rng), str(self.rng.choice(["hold", "zero"]))
        self.sketch.links.append(judge.Link(inputs, self.new("z", len(inputs)), channel, missing))

    def reference(self):
        rng, (name,) = self.rng, self.new("r")
        samples, low = rng.standard_normal(rng.integers(2, 6)), rng.uniform(-1, 0.5)
        self.sketch.exogenous[name] = [
            float(samples[0]),
            samples,
            judge.Uncertain(low, low + rng.uniform(0.1, 1)),
            judge.Uncertain(low, low + rng.uniform(0.1, 1), samples),
        ][rng.integers(4)]
        if rng.random() < 0.7:
            self.junction()

    def noise(self):
        names = self.new("n", self.rng.integers(1, 3))
        covariance = 0.05 * random_covariance(self.rng, len(names))
        if len(names) == 1:
            self.sketch.noise[names[0]] = float(covariance[0, 0])
        else:
            self.sketch.noise[tuple(names)] = covariance
        if self.rng.random() < 0.7:
            self.junction()


class _TimedDrawer(_Drawer):
    """Gives the blocks and the links clocks and triggers, and some links plans."""

    def __init__(self, rng, discrete, late):
        super().__init__(rng, discrete)
        self.sketch.is_timed, self.late = True, late
        self.periods = [(1, 2), (2,), (3,), (2, 4), (4,), (2, 3), (5,)][rng.integers(7)]

    def clock(self):
        rng, links = self.rng, self.sketch.links
        if links and rng.random() < 0.65:
            number = len(links) - 1 if rng.random() < 0.7 else int(rng.integers(len(links)))
            return links[number].clock._replace(on=number)
        period = int(rng.choice(self.periods))
        offset = rng.integers(period * (3 if self.late else 1)) if rng.random() < 0.6 else 0
        return judge.Clock(period, int(offset))

    def timebase(self):
        clock = self.clock()
        return clock.period * DT, clock

    def link(self):
        rng, sketch = self.rng, self.sketch
        inputs, clock = self.read(rng.integers(1, 4)), self.clock()
        sources = [one for one in sketch.blocks if one.dt and set(inputs) <= set(one.outputs)]
        if sources and rng.random() < 0.6:
            clock = sources[0].clock
            sketch.untold.add(len(sketch.links))
        plan = len(inputs) if rng.random() < 0.35 else None
        outputs = self.new("z", len(inputs) // (plan or 1))
        # The last of these lets a packet overtake the one before it.
        delays = [
            {0: 1},
            {1: 1},
            {0: 0.6, 1: 0.4},
            {1: 0.7, 2: 0.3},
            {0: 0.7, clock.period + 1: 0.3},
        ]
        channel = random_channel(rng)._replace(delays=delays[rng.integers(len(delays))])
        missing = str(rng.choice(["hold", "zero"]))
        sketch.links.append(judge.Link(inputs, outputs, channel, missing, clock, plan))


def random_sketch(rng, links, *, discrete=False, noisy=True, timed=False, late=False):
    """With `late`, an offset may exceed its period."""
    drawer = _TimedDrawer(rng, discrete, late) if timed else _Drawer(rng, discrete)
    sketch, measured = drawer.sketch, drawer.new("y", rng.integers(1, 3))
    parts = [drawer.link] * links + [drawer.controller] + [drawer.reference] * rng.integers(1, 3)
    parts += [drawer.transfer_function] * rng.integers(2) + [drawer.junction] * rng.integers(2)
    parts += [drawer.noise] * (noisy * rng.integers(1, 3))
    for i in rng.permutation(len(parts)):
        parts[i]()
    dt = DT if discrete or rng.random() < 0.3 else 0
    if noisy and not dt:
        sketch.intensity = {f"w{i}": rng.uniform(0.01, 0.1) for i in range(rng.integers(3))}
    inputs = [*drawer.unread, *sketch.intensity]
    drawer.state_space("plant", inputs, measured, rng.integers(1, 4), (dt, judge.Clock()), 0, 0.5)
    for state in rng.permutation(sketch.states)[:2]:
        low = rng.normal(0, 0.3)
        sketch.initial[str(state)] = (low, low + rng.uniform(0.01, 0.3))
    return sketch


def random_problem(rng, links, noisy):
    """Return a sketch, a horizon, `safe`, `unsafe` and a verdict that is neither 0 nor near 1."""
    while True:
        sketch = random_sketch(rng, links, noisy=noisy)
        if not noisy and not any(link.channel.loss for link in sketch.links):
            continue
        diagram = sketch.diagram()
        horizon = max(1, affordable(diagram.channels, int(rng.integers(3, 7)), 48) - 1)
        runs = judge.Runs(diagram, horizon, sketch.corners())
        for _ in range(4):
            safe, unsafe = _random_limits(rng, sketch, runs)
            verdict = judge.Verdict(runs, safe, unsafe)
            if 1e-30 < verdict.risk() < 0.5:
                return sketch, horizon, safe, unsafe, verdict


def timed_runs(rng, sketch, most_patterns=48):
    """Return a horizon that the judge can afford, and its runs."""
    diagram, horizon = sketch.diagram(), 1
    for longer in range(2, rng.integers(4, 12)):
        if len(joint_patterns(diagram.channels, diagram.clocks, longer + 1)) > most_patterns:
            break
        horizon = longer
    return horizon, judge.Runs(diagram, horizon, sketch.corners())


def random_timed_problem(rng, links, *, late=False, least_risk=1e-30):
    """Return a sketch with timing, its specification, the judge's `safe` and the verdict."""
    while True:
        sketch = random_sketch(rng, links, timed=True, late=late)
        horizon, runs = timed_runs(rng, sketch)
        for _ in range(4):
            safe, unsafe = _random_limits(rng, sketch, runs)
            first, last = sorted(rng.integers(horizon + 2, size=2).clip(max=horizon).tolist())
            single = [names for names in safe if len(names) == 1 and rng.random() < 0.4]
            windows = dict.fromkeys(single, range(first, last + 1))
            verdict = judge.Verdict(runs, safe, unsafe, windows)
            if least_risk < verdict.risk() < 0.5:
                return sketch, sketch.spec(horizon, safe, unsafe, windows), safe, verdict


def _random_limits(rng, sketch, runs):
    """Return `safe` and `unsafe` sets on one or two signals, about as far out as runs reach."""
    place = Placer(rng, runs, clear=lambda names: set(names) <= set(sketch.states))
    names = map(str, rng.permutation(sketch.outputs + sketch.states))
    moving = (name for name in names if any(runs.reach((name,), [1], 1)))
    pair = next(moving), next(moving)
    first, second, turn = pair[:1], pair[1:], rotation(rng, 2)

    def beyond(names):
        return judge.Box([place.level(names, np.ones(1))], [np.inf])

    return [
        lambda: ({first: place.box(first)}, []),
        lambda: ({first: place.box(first), second: place.box(second)}, []),
        lambda: ({pair: place.box(pair)}, []),
        lambda: ({pair: place.polytope(pair, turn)}, []),
        lambda: ({pair: place.ellipsoid(pair, turn)}, []),
        lambda: ({}, [{pair: place.corner(pair, *turn)}]),
        lambda: ({}, [{pair: place.obstacle(pair, turn)}]),
        lambda: ({second: place.box(second)}, [{first: beyond(first)}]),
        lambda: ({}, [{first: beyond(first), second: judge.Box([-np.inf], [0.5])}]),
    ][rng.integers(9)]()
