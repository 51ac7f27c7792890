"""Runs of a loop's equations on chosen fates and noise, and what such runs cost."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._loop._binding import Binding, bind, starts_at
from .._loop._closed import Closed
from .._loop._equation import Linear, Nonlinear, Switch, formulas_of
from .._loop._stepping import Chance, run_steps
from .._loop._wiring import Wiring
from .._network._schedule import Tick
from .._network._traffic import cues_of, traffic_of
from .._spec._exogenous import middle_and_reach
from .._spec._halfspaces import faces
from .._spec._sets import holds
from .._tools._checks import Array, Indices
from .._tools._linalg import factor
from ._fates import Fates

SECOND = 1e9  # work is counted in rough nanoseconds of one core, from sizes alone
_CALL_WORK = 20_000  # of a user's function
_OPERATION_WORK = 2000, 2  # of a recorded one: for a batch, and for each run in it
_BATCH_ENTRIES, _MOST_RUNS = 40_000_000, 4096


class Run(NamedTuple):
    """All that is random in one run."""

    fates: Indices  # (links, packets)
    normal: Array  # (times, noises): standard normal numbers


class Verdicts(NamedTuple):
    """For each of some runs, whether it violates, and if so when and where it first does."""

    violates: Array
    time: Indices
    monitor: Indices


class Trials:
    """A loop with its limits, and a *choice*: a point of the hull, then the unknown constants.

    Parameters and Bounded inputs are at the middle of their ranges; see `narrowed`.
    Fates are shaped (runs, links, packets), and standard normal numbers (times, noises, runs).
    """

    def __init__(self, loop: Closed, binding: Binding) -> None:
        self.loop, self.binding, self.times = loop, binding, binding.spec.horizon + 1
        self.choice = np.append(binding.hull.center, np.zeros(len(binding.uncertain)))
        self.monitors = binding.monitors
        self.slots = np.unique(np.concatenate([one.slots for one in self.monitors]))
        self.places = [np.searchsorted(self.slots, one.slots) for one in self.monitors]
        self.links = [Fates(route, self.times) for route in self.wiring.schedule.routes]
        self.varied = [i for i, link in enumerate(self.links) if link.unusual.size and link.packets]
        packets = max([1, *(link.packets for link in self.links)])
        usual = np.array([link.usual for link in self.links], dtype=np.intp)
        self.usual = usual[:, None].repeat(packets, axis=1)
        self.root = factor(self.wiring.noise_covariance)
        self.noises = self.root.shape[1]

    @cached_property
    def wiring(self) -> Wiring:
        """The equations, which each worker writes anew."""
        return self.loop.wire(buffered=True)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "wiring"}

    def at(self, choice: Array) -> Trials:
        """Return the same trials for another choice."""
        result = copy.copy(self)
        result.choice, result.wiring = choice, self.wiring
        return result

    def narrowed(self, **values: dict[str, Any]) -> Trials:
        """Return the same trials with other values for some `parameters` or `exogenous` inputs."""
        spec, result = self.binding.spec, self.at(self.choice)
        spec = spec.with_(**{key: {**getattr(spec, key), **one} for key, one in values.items()})
        result.binding = bind(self.loop, self.wiring, spec, covers_ranges=True)
        return result

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each of the wiring's parameters."""
        return {name: low / 2 + high / 2 for name, (low, high) in self.binding.parameters.items()}

    @cached_property
    def calls_functions(self) -> bool:
        """Whether some block has no record, so that its function is called for each run."""
        equations = *self.wiring.equations, *self.wiring.updates
        return any(isinstance(one, Nonlinear) for each in equations for one in formulas_of(each))

    def conditions(self, choices: Array) -> tuple[Array, Array]:
        """Return the first states, shaped (choices, states), and (steps, inputs, choices)."""
        points, unknowns = np.split(choices, [len(self.binding.entries)], axis=1)
        starts = starts_at(self.wiring, self.binding, points)
        return starts, self.binding.inputs @ np.vstack([np.ones(len(choices)), unknowns.T])

    def shown_choice(self) -> tuple[Any, Any]:
        """Return the choice as the arguments `initial_state` and `exogenous` of a run."""
        binding, (start,) = self.binding, self.conditions(self.choice[None])[0]
        inputs, unknowns = dict(binding.spec.exogenous), self.choice[len(binding.entries) :]
        for (name, one), unknown in zip(binding.uncertain.items(), unknowns, strict=True):
            middle, reach = middle_and_reach(one)
            values = np.clip(middle + unknown * reach, one.low, one.high) * one.shape
            inputs[name] = values if len(values) > 1 else float(values[0])
        return self.loop.shown_start(self.wiring, start, inputs)

    def draw(self, runs: int, rng: np.random.Generator) -> tuple[Indices, Array]:
        """Return the fates and the normal numbers of plain runs."""
        fates = self.usual[None].repeat(runs, axis=0)
        for i, link in enumerate(self.links):
            fates[:, i, : link.packets] = link.law.draw(runs, link.packets, rng)
        return fates, rng.standard_normal((self.times, self.noises, runs))

    def rarity(self, fates: Indices) -> Array:
        """Return minus the log of the probability of each run's fates."""
        parts = (self.links[i].log_chance(fates[:, i]) for i in self.varied)
        return -sum(parts, np.zeros(len(fates)))

    def sent_at(self, fates: Indices) -> list[Indices]:
        """Return for each link when it sends, shaped (runs, packets); NONE if it never does."""
        traffic = traffic_of(self.wiring.schedule, list(fates.swapaxes(0, 1)), self.times)
        return [one.sent_at for one in traffic]

    @np.errstate(all="ignore")
    def signals(
        self, fates: Indices, normal: Array | None = None, choices: Array | None = None
    ) -> Array:
        """Return the values of `slots`, shaped (times, slots, runs). Each run may have a choice."""
        noise = np.broadcast_to(0.0, (self.times, len(self.root), len(fates)))
        if normal is not None:
            noise = self.root @ normal
        chance = Chance(list(fates.swapaxes(0, 1)), noise.transpose(2, 0, 1))
        starts, inputs = self.conditions(self.choice[None] if choices is None else choices)
        result = np.empty((len(noise), len(self.slots), len(fates)))
        parameters = np.array([[*self.parameters.values()]])
        for k, (values, _) in enumerate(run_steps(self.wiring, starts, inputs, chance, parameters)):
            result[k] = values[self.slots]
        return result

    @np.errstate(all="ignore")
    def verdicts(self, signals: Array) -> Verdicts:
        """Judge runs by their signals. NaN is a violation."""
        bad = np.zeros((len(signals), len(self.monitors), signals.shape[2]), dtype=bool)
        for i, (monitor, places) in enumerate(zip(self.monitors, self.places, strict=True)):
            steps, rule = slice(monitor.first, monitor.last + 1), monitor.rule
            points = signals[steps, places].swapaxes(1, 2)
            bad[steps, i] = holds(rule.region, points) == rule.forbidden
            bad[steps, i] |= np.isnan(points).any(axis=2)
        in_order = bad.reshape(-1, signals.shape[2])
        time, index = np.divmod(in_order.argmax(axis=0), len(self.monitors))
        return Verdicts(np.asarray(in_order.any(axis=0)), time, index)

    @np.errstate(all="ignore")
    def linear_form(self, fates: Indices, time: Indices, rows: Array) -> tuple[Array, Array]:
        """Write each run's `rows` @ signals at its `time` as mean + gradient @ normal numbers.

        The loop must be linear. The gradient ends at the last time. Sorted times are fastest.
        """
        wiring, runs, times = self.wiring, len(fates), int(time.max()) + 1
        cues = cues_of(wiring.schedule, list(fates.swapaxes(0, 1)), min(times + 1, self.times))
        (start,), inputs = self.conditions(self.choice[None])
        mean, gradient = np.zeros(runs), np.zeros((times, self.noises, runs))
        begins = np.searchsorted(np.maximum.accumulate(time), np.arange(times))
        later = np.zeros((wiring.size, runs))
        for k in reversed(range(times)):
            now, on = np.zeros_like(later), slice(begins[k], runs)
            ending = np.flatnonzero(time == k)
            now[self.slots[:, None], ending] = rows[ending].T
            own_cues = [cue[on, k] if len(cue) > 1 else cue[0, k] for cue in cues]
            wiring.pull_back(now[:, on], later[:, on], own_cues)
            gradient[k, :, on] = self.root.T @ now[wiring.noises, on]
            mean[on] += inputs[min(k, len(inputs) - 1), :, 0] @ now[wiring.inputs, on]
            later = now
        return mean + start @ later[wiring.states[: len(start)]], gradient

    @cached_property
    def batch(self) -> int:
        """The number of runs that fit into memory together."""
        sides = sum(len(faces(one.rule.region)[1]) for one in self.monitors)
        per_step = len(self.slots) + sides + 3 * len(self.root) + 6 * len(self.links) + 2
        per_run = self.times * per_step + 4 * self.wiring.size
        return int(np.clip(_BATCH_ENTRIES // per_run, 1, _MOST_RUNS))

    @cached_property
    def _work(self) -> tuple[float, float]:
        """The work of one pass through all steps: for a batch, and for each run in it."""
        wiring, per_batch = self.wiring, 15_000.0
        per_run = 70 * len(self.links) + 25 * self.noises + 25 * len(self.slots) + wiring.size
        for equation in (*wiring.equations, *wiring.updates):
            formulas, period = formulas_of(equation), 1
            if isinstance(equation, Switch):
                cue = wiring.schedule.cues[equation.cue]
                period = cue.clock.period if isinstance(cue, Tick) else 1
                per_batch += 10_000 * min(len(formulas), 8)
            per_batch += 6000
            rows = max(len(one.targets) + len(one.sources) for one in formulas)
            per_run += rows * (12 if isinstance(equation, Switch) else 3)
            for one in formulas:
                if isinstance(one, Linear):
                    per_run += 0.1 * (1 if one.gain is None else one.gain.size) / period
                elif isinstance(one, Nonlinear):
                    per_run += _CALL_WORK * one.calls / period
                    per_batch += 2 * _CALL_WORK * one.calls / period
                else:
                    per_batch += _OPERATION_WORK[0] * len(one.program.operations) / period
                    per_run += _OPERATION_WORK[1] * len(one.program.operations) / period
        return self.times * per_batch, self.times * per_run

    def work(self, runs: int) -> float:
        """Return the work of some runs."""
        per_batch, per_run = self._work
        return per_batch * -(-runs // self.batch) + per_run * runs

    def affordable(self, work: float) -> int:
        """Return how many runs fit into some work, which may be none."""
        per_batch, per_run = self._work
        batches, rest = divmod(work, self.work(self.batch))
        return int(batches * self.batch + max(rest - per_batch, 0) // per_run)
