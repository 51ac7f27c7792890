"""A schedule as tables: its links and clocks, and where and when the kernel sets each cue."""

from __future__ import annotations

import numpy as np

from ..._network._law import Law
from ..._network._schedule import Arrival, Cue, Entry, Route, Schedule, Tick
from ..._tools._checks import Array, Indices
from ..._tools._markov import thresholds
from ._phases import PhaseList, Phases
from ._tables import NO_TRIGGER, UNIFORM_BITS, Links, Sender, Timer, records

_LEAST_GUIDE_BITS = 10


def cue_row(schedule: Schedule, cue: Cue) -> int:
    """Return the row in which the kernel keeps a cue. A triggered clock shares its trigger's."""
    if isinstance(cue, Tick) and cue.clock.trigger is not None:
        cue = Arrival(cue.clock.trigger)
    return schedule.cues.index(cue)


def cue_phases(schedule: Schedule, cue: Cue, horizon: int) -> Phases:
    """Return the steps at which a tick or an arrival can happen, or an entry can change."""
    if isinstance(cue, Tick):
        clock = cue.clock
        if clock.trigger is not None:
            return cue_phases(schedule, Arrival(clock.trigger), horizon)
        # No period that is longer than a run comes round within it.
        return Phases(min(clock.period, horizon + 2), 1).delayed([clock.offset])
    route = schedule.routes[cue.link]
    sending = cue_phases(schedule, Tick(route.clock), horizon)
    arriving = sending.delayed(route.law.played_out().delays.tolist())
    if isinstance(cue, Arrival):
        return arriving
    if isinstance(cue, Entry):
        # An entry changes on arrival, and whole periods after the step from which it ages.
        return arriving if route.plan is None else arriving.joined(sending)
    raise NotImplementedError(f"the compiled simulator does not know the cue {cue!r}")


def link_tables(schedule: Schedule, horizon: int, phases: PhaseList) -> Links:
    """Return the tables. Links draw in the order of their numbers, unless one triggers another."""
    if schedule.is_timed and any(route.read_ahead for route in schedule.routes):
        raise NotImplementedError("the compiled simulator cannot read ahead in a loop with timing")
    order = schedule.trigger_order if schedule.is_timed else range(len(schedule.routes))
    routes: dict[Cue, Route] = {
        Arrival(link): schedule.routes[link]
        for link in order
        if schedule.is_timed or schedule.routes[link].can_miss
    }
    for cue in schedule.cues:
        if isinstance(cue, Tick) and cue.clock.trigger is None:
            routes[cue] = Route("clock", _reliable(0), cue.clock)
    laws = [_law_to_draw(route.law) for route in routes.values()]
    senders, ring = [], 0
    for (cue, route), law in zip(routes.items(), laws, strict=True):
        senders.append(_sender(schedule, cue, route, law, horizon, ring, phases))
        ring += senders[-1].mask + 1
    entries = [cue for cue in schedule.cues if isinstance(cue, Entry)]
    timers = [_timer(schedule, cue, horizon, phases) for cue in entries]
    return _with_chances(senders, timers, len(schedule.cues), laws, horizon)


def _reliable(delay: int) -> Law:
    return Law(np.ones((1, 1)), np.ones(1), np.zeros(1), np.array([delay]), np.ones((1, 1)))


def _law_to_draw(law: Law) -> Law:
    """Return the law behind the playout buffer. One that never misses draws nothing."""
    return law.played_out() if law.can_miss else _reliable(law.played_out().shortest)


def _within_run(delay: int, horizon: int) -> int:
    """Shorten a delay that outlasts every run to the least one that does."""
    return min(delay, horizon + 2)


def _sender(
    schedule: Schedule, cue: Cue, route: Route, law: Law, horizon: int, ring: int, phases: PhaseList
) -> Sender:
    clock = route.clock
    if clock.trigger is None:
        first_step = clock.offset + law.shortest - route.read_ahead
        trigger, wait = NO_TRIGGER, 0
        drawing = cue_phases(schedule, Tick(clock), horizon).delayed([law.shortest])
    else:
        first_step = 0
        trigger, wait = cue_row(schedule, Tick(clock)), _within_run(law.shortest, horizon)
        drawing = cue_phases(schedule, Tick(clock), horizon)
    longest_wait = wait + _within_run(law.longest - law.shortest, horizon)
    return Sender(
        cue=cue_row(schedule, cue),
        first_step=first_step,
        trigger=trigger,
        wait=wait,
        draw_phases=phases.number(drawing),
        arrival_phases=phases.number(cue_phases(schedule, cue, horizon)),
        states=len(law.loss),
        loss_is_open=int(((law.loss > 0) & (law.loss < 1)).any()),
        delays=len(law.delays),
        ring=ring,
        mask=(1 << longest_wait.bit_length()) - 1,
    )


def _timer(schedule: Schedule, cue: Entry, horizon: int, phases: PhaseList) -> Timer:
    route = schedule.routes[cue.link]
    return Timer(
        cue=cue_row(schedule, cue),
        arrival=cue_row(schedule, Arrival(cue.link)),
        phases=phases.number(cue_phases(schedule, cue, horizon)),
        shortest=route.law.played_out().shortest,
        counts_delay=int(route.plan is not None),
        period=route.clock.period,
        lifetime=route.lifetime,
        last_cue=1 + route.entry(route.lifetime),
    )


def _cuts(probabilities: Array) -> Indices:
    return np.rint(probabilities * 2.0**UNIFORM_BITS).astype(np.int64)


def _with_chances(
    senders: list[Sender], timers: list[Timer], cue_rows: int, laws: list[Law], horizon: int
) -> Links:
    """Return the tables of the senders and the timers, with those of each sender's law."""
    states = max((len(law.loss) for law in laws), default=1)
    delays = max((len(law.delays) for law in laws), default=1)
    # With more guides than delays, a draw passes less than one further cut on average.
    guide_bits = max(_LEAST_GUIDE_BITS, delays.bit_length() + 1)
    guides = np.arange(1 << guide_bits) << (UNIFORM_BITS - guide_bits)

    def table(*shape: int, fill: int = 0) -> Indices:
        return np.full((len(laws), *shape), fill, dtype=np.int64)

    links = Links(
        senders=records(Sender, senders),
        timers=records(Timer, timers),
        cue_rows=cue_rows,
        moves=table(states - 1, states + 1),
        losses=table(states + 1),
        waits=table(states, delays, fill=1 << UNIFORM_BITS),
        least_waits=table(states, len(guides)),
        guide_bits=guide_bits,
        extra_delays=table(delays),
    )
    for link, law in enumerate(laws):
        count = len(law.loss)
        moves = np.vstack([law.transition, law.stationary])
        links.moves[link, : count - 1, : count + 1] = _cuts(thresholds(moves)).T
        links.losses[link, :count] = _cuts(law.loss)
        for state, cuts in enumerate(_cuts(thresholds(law.shares))):
            links.waits[link, state, : len(cuts)] = cuts
            links.least_waits[link, state] = np.searchsorted(cuts, guides, side="right")
        extra = (law.delays - law.shortest).tolist()
        links.extra_delays[link, : len(extra)] = [_within_run(one, horizon) for one in extra]
    return links
