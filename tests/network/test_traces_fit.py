"""Arrays, the estimators, and the measured traces."""

import copy
import itertools
import pickle

import numpy as np
import pytest

import control_ncs as ncs
from control_ncs._network._delay import rounding_note
from control_ncs._network.traces._statistics import independence_p_value, run_lengths

from_trace = ncs.Channel.from_trace


def gilbert(rng, size, rate, mean_burst):
    """Received flags from a stationary Gilbert chain."""
    good = rng.geometric(rate / (1 - rate) / mean_burst, size)
    lengths = np.column_stack([good, rng.geometric(1 / mean_burst, size)]).ravel()
    start = int(rng.random() < rate)
    return np.repeat(np.tile([True, False], size)[start:], lengths[start:])[:size]


def covers(interval, value):
    return interval[0] <= value <= interval[1]


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("ncsbench_wireless_delay.csv", (1389, 0, 0)),
        ("sigfox_received.csv", (1600, 247, 5)),
        ("windows_ping.txt", (10, 1, 1)),
        ("macos_ping.txt", (8, 8, 8)),
    ],
)
def test_measured_traces(shared, name, counts):
    link = from_trace(shared / "traces" / name, 0.035)
    assert (link.fit.sent, link.fit.lost, link.fit.longest_burst) == counts
    assert link.loss_rate == pytest.approx(counts[1] / counts[0])
    assert ("round trip" in str(link.fit)) == ("ping" in name)


def test_measured_bursts_and_delays(shared):
    link = from_trace(shared / "traces" / "sigfox_received.csv")
    assert isinstance(link.loss, ncs.GilbertLoss)
    assert link.fit.loss_after_loss == pytest.approx(0.30, abs=0.005)
    assert "changes along the trace" in str(link.fit)
    delays = from_trace(shared / "traces" / "ncsbench_wireless_delay.csv", 0.001).delays
    assert (min(delays), max(delays)) == (14, 36)


def test_three_descriptions_of_one_trace_agree():
    flags = gilbert(np.random.default_rng(0), 3000, 0.2, 4)
    flags[[0, -1]] = True
    link = from_trace(flags)
    assert link.loss_rate == pytest.approx(1 - flags.mean())
    assert from_trace(sequence=np.flatnonzero(flags)) == link
    assert from_trace(sequence=np.flatnonzero(flags)[::-1]) == link
    assert from_trace(delays=[0 if f else None for f in flags], unit="steps") == link
    assert from_trace(delays=np.ma.array(np.zeros(3000), mask=~flags), dt=1) == link


@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize("seed", range(3))
def test_wrap_around_with_reordering_and_duplicates(bits, seed):
    rng = np.random.default_rng(seed)
    flags = gilbert(rng, 70_000, 0.1, 3)
    flags[[0, -1]] = True
    sent = np.flatnonzero(flags)
    copies = np.concatenate([sent, rng.choice(sent, 500)])
    arrivals = copies[np.argsort(copies + rng.uniform(0, 6, len(copies)))]
    link = from_trace(sequence=(arrivals - 2 - seed) % 2**bits)
    assert link == from_trace(flags)
    assert (link.fit.sent, link.fit.duplicates) == (70_000, 500)
    assert link.fit.reordered > 0


def test_a_long_gap_is_not_a_wrap():
    assert from_trace(sequence=[0, 1, 40_000, 40_001]).fit.lost == 39_998


def test_the_fastest_copy_counts():
    link = from_trace(sequence=[0, 2, 1, 1], delays=[1, 1, 5, 3], unit="steps")
    assert link.delays == pytest.approx({1: 2 / 3, 3: 1 / 3})
    assert (link.fit.duplicates, link.fit.reordered) == (1, 1)


def test_flags_override_placeholder_delays():
    link = from_trace(received=[1, 0, 0, 1], delays=[2, -1, 0, None], unit="steps")
    assert link == ncs.Channel(delay=2, loss=0.5)


@pytest.mark.parametrize(("delay", "dt"), [(0.3, 0.1), (0.07, 0.01), (0.071, 0.01), (2, 0.01)])
def test_delays_round_like_from_seconds(delay, dt):
    expected = ncs.Channel.from_seconds(delay, dt)
    for unit, scale in [("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)]:
        assert from_trace(delays=[delay * scale], unit=unit, dt=dt) == expected


def test_max_delay_counts_slow_packets_as_lost():
    link = from_trace([0.01, 0.02, 0.021, 900.0], 0.01, max_delay=2)
    assert link == ncs.Channel({1: 0.5, 2: 0.5}, 0.5)
    assert (link.fit.too_late, link.fit.received) == (2, 2)


def test_bursty_overrides_the_test():
    flags = ([1] * 36 + [0] * 4) * 10
    assert from_trace(flags, bursty=False).loss == 0.1
    assert from_trace(flags, bursty=False).fit.bursty
    assert from_trace([1, 0, 1, 1], bursty=True).loss == ncs.GilbertLoss(0.25, 1)


def test_every_short_trace_gives_a_channel_and_a_report():
    for size in range(1, 7):
        for flags in itertools.product([0, 1], repeat=size):
            link = from_trace(flags, bursty=True)
            assert link.loss_rate == pytest.approx(1 - np.mean(flags))
            assert covers(link.fit.loss_rate_interval, link.loss_rate)
            assert "nan" not in str(link.fit)


def test_fit_is_read_only_survives_copies_and_is_not_compared():
    link = from_trace([1, 1, 0, 1])
    plain = ncs.Channel(loss=0.25)
    assert plain.fit is None and link == plain and hash(link) == hash(plain)
    for other in (pickle.loads(pickle.dumps(link)), copy.copy(link), copy.deepcopy(link)):
        assert str(other.fit) == str(link.fit)
    with pytest.raises(AttributeError):
        link.fit = None
    with pytest.raises(AttributeError):
        link.fit.lost = 0


def test_p_value_equals_enumeration():
    runs = np.array(
        [
            len(run_lengths(np.isin(np.arange(12), lost)))
            for lost in itertools.combinations(range(12), 5)
        ]
    )
    for r in range(1, 6):
        expected = min(1, 2 * min(np.mean(runs <= r), np.mean(runs >= r)))
        assert independence_p_value(12, 5, r) == pytest.approx(expected)


def test_independence_test_has_its_level_and_power():
    rng = np.random.default_rng(1)
    assert (
        0.02 < np.mean([from_trace(rng.random(2000) > 0.3).fit.bursty for _ in range(500)]) < 0.07
    )
    assert all(from_trace(gilbert(rng, 1000, 0.1, 3)).fit.bursty for _ in range(20))


@pytest.mark.parametrize(("rate", "mean_burst"), [(0.1, 1 / 0.9), (0.1, 3), (0.1, 10)])
def test_intervals_cover(rate, mean_burst):
    rng = np.random.default_rng(2)
    hits, widths = [], []
    for _ in range(250):
        slow = ~gilbert(rng, 2000, 0.3, 5)
        flags = gilbert(rng, 2000, rate, mean_burst)
        fit = from_trace(received=flags, delays=1 + slow, unit="steps").fit
        hits.append(
            [
                covers(fit.loss_rate_interval, rate),
                covers(fit.loss_after_loss_interval, 1 - 1 / mean_burst),
                covers(fit.mean_burst_interval, mean_burst),
                covers(fit.delay_intervals[2], 0.3),
            ]
        )
        widths.append(np.ptp(fit.loss_rate_interval))
    assert np.mean(hits, axis=0).min() >= 0.92
    variance = rate * (1 - rate) * (2 * mean_burst * (1 - rate) - 1) / 2000
    assert np.median(widths) < 1.4 * 2 * 1.96 * np.sqrt(variance)


def test_notes_name_what_the_channel_leaves_out():
    rng = np.random.default_rng(3)
    flags = gilbert(rng, 5000, 0.1, 2)
    assert from_trace(flags).fit.notes == ()
    flags[100:160] = False
    assert "longest burst is unlikely" in str(from_trace(flags).fit)
    assert "correlation" in str(from_trace(delays=[1] * 50 + [2] * 50, unit="steps").fit)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({}, TypeError, "give a file"),
        ({"trace": []}, ValueError, "entry per packet"),
        ({"trace": np.ones((3, 2))}, ValueError, "separately"),
        ({"trace": [3, 4, 6]}, ValueError, "sequence=, or as delays="),
        ({"trace": b"trace.csv"}, TypeError, "a path or an array"),
        ({"trace": "no such file.csv"}, FileNotFoundError, "not a file"),
        ({"trace": [1, 0], "received": [1, 0]}, ValueError, "both give received"),
        ({"received": [1, 2]}, ValueError, "entry 1 is 2"),
        ({"received": [1, 0], "sequence": [1]}, ValueError, "2 in received and 1 in sequence"),
        ({"received": "ok"}, TypeError, "names a column"),
        ({"received": [1], "unit": "ms"}, ValueError, "no delays"),
        ({"received": [1], "bursty": "yes"}, TypeError, "bursty"),
        ({"received": [1], "max_delay": 0.5}, ValueError, "max_delay.*steps"),
        ({"received": range(10**12)}, ValueError, "limit of 10,000,000"),
        ({"delays": [0.1]}, ValueError, "dt is needed"),
        ({"delays": [0.1], "dt": 0}, ValueError, "dt must be above 0"),
        ({"delays": [0.1], "unit": "min"}, ValueError, "unit must be one of"),
        ({"delays": [0.1, -1], "dt": 1}, ValueError, "negative.*NaN"),
        ({"delays": [25], "dt": 0.01}, ValueError, "check unit and dt, or pass max_delay"),
        ({"sequence": [1, 2, 10**12]}, ValueError, "limit of 10,000,000"),
        ({"sequence": [1, 2.5]}, ValueError, "whole numbers"),
        ({"sequence": [1, None]}, ValueError, "entry 1 is missing"),
        ({"sequence": [1, 2, 90_000, 4]}, ValueError, "restart"),
        ({"sequence": [40_000, 40_001, 0, 1]}, ValueError, "from 40001 to 0"),
        ({"sequence": [500, 501, 0, 1]}, ValueError, "restart"),
        ({"sequence": np.arange(600) % 256}, ValueError, "from 255 to 0"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        from_trace(**arguments)


def rounding_notes(delays, dt, **options):
    notes = from_trace(delays=delays, unit="ms", dt=dt, **options).fit.notes
    return [note for note in notes if "finer dt" in note]


def test_a_note_says_when_rounding_lengthens_the_delays_greatly():
    (note,) = rounding_notes([3, 4, np.nan, 2], 0.01)
    assert "from 0.003 s to 0.01 s" in note and "dt of 0.002 s would give 0.00333 s" in note
    assert not rounding_notes([3, 4, np.nan, 2], 0.002)
    assert not rounding_notes([0, 0], 0.01) and not rounding_notes([70, 10], 0.01)


def test_the_note_on_rounding_counts_only_the_delays_of_the_channel():
    assert rounding_notes([3, 3, 900], 0.01, max_delay=2)
    assert rounding_notes([3, 900, 3], 0.01, sequence=[1, 1, 2])


def test_the_note_on_rounding_weighs_delays_by_their_shares():
    assert rounding_note([0.001, 0.1], 0.01, [0.99, 0.01])
    assert rounding_note([0.001, 0.1], 0.01, [0.5, 0.5]) is None


def test_a_very_long_delay_is_taken_for_a_slip_of_units_unless_it_is_allowed():
    with pytest.raises(ValueError, match="check unit and dt"):
        from_trace(delays=[2.01], dt=0.01)
    link = from_trace(delays=[100, 100.01], dt=0.01, max_delay=10_000)
    assert (link.delay, link.loss_rate) == (10_000, 0.5)
