"""Traces that are easy to misread. Where one is refused, the test follows the advice."""

from pathlib import Path

import numpy as np
import pytest

import control_ncs as ncs

DATA = Path(__file__).parents[1] / "data" / "traces"


@pytest.fixture
def load(tmp_path):
    def load(content, **arguments):
        path = DATA / content if "\n" not in content else tmp_path / "trace.txt"
        if "\n" in content:
            path.write_text(content)
        return ncs.Channel.from_trace(path, 0.02, **arguments).fit

    return load


def counts(fit):
    return fit.sent, fit.lost


def refusal(load, content, **arguments):
    with pytest.raises(ValueError) as error:
        load(content, **arguments)
    return str(error.value)


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


@pytest.mark.parametrize(
    ("name", "expected", "delays"),
    [
        ("linux_verbose.txt", (4, 1), {2: 1}),
        ("powershell.csv", (5, 1), {1: 1}),
        ("timeout_error.csv", (10, 1), {}),
        ("units_row.csv", (4, 1), {1: 1}),
    ],
)
def test_files_that_are_read(load, name, expected, delays):
    fit = load(name)
    assert (counts(fit), fit.delays) == (expected, delays)


@pytest.mark.parametrize(
    ("name", "advice", "arguments", "expected"),
    [
        ("two_targets.csv", "stream={'target': ...}", {"stream": {"target": "robot"}}, (20, 5)),
        ("two_targets.csv", "'router'", {"stream": {"target": "router"}}, (20, 0)),
        ("tshark_icmp.csv", "stream={'icmp.type': '0'}", {"stream": {"icmp.type": "0"}}, (10, 3)),
        ("time_to.csv", "delays=False", {"delays": False}, (5, 1)),
        ("counter_8bit.csv", "counter_bits=8", {"counter_bits": 8}, (600, 12)),
    ],
)
def test_files_that_need_an_answer(load, name, advice, arguments, expected):
    message = refusal(load, name)
    assert advice in message and "stream=False" not in message
    assert counts(load(name, **arguments)) == expected


@pytest.mark.parametrize(
    "content",
    [
        "esp8266.txt",
        "hping3.txt",
        "fping.txt",
        "irtt.json",
        '{"seq": 1, "delay_ms": 5}\n{"seq": 3, "delay_ms": 5}\n',
        '<?xml version="1.0"?>\n<packets>\n<seq>1</seq>\n</packets>\n',
        "Reply from 192.0.2.1: 12.30ms\nReply from 192.0.2.1: 12.10ms\n",
        "Probing 192.0.2.1:80/tcp - Port is open - time=12.1ms\n" * 3,
        "Unicast reply from 192.0.2.1 [00:00:5E:00:53:01]  0.712ms\n" * 3,
        "60 bytes from 00:00:5e:00:53:01 (192.0.2.1): index=0 time=1.2 msec\n" * 3,
        "Reply from 192.0.2.1 (192.0.2.1) on port 80 TCP_conn=1 time=12.1 ms\n" * 3,
        "len=46 ip=192.0.2.7 ttl=61 icmp_seq=0 rtt=1 ms\n1 packets transmitted, 1 received\n",
        "24 bytes from 192.0.2.1: icmp_seq=0 time=1.2s\n24 bytes from 192.0.2.1: icmp_seq=1 t\n",
    ],
)
def test_other_formats_point_to_arrays(load, content):
    message = refusal(load, content)
    assert "supported" in message and "pass arrays" in message
    assert "-q" not in message and "not in English" not in message


# Stream "a" loses nothing, and "b" loses 4 of 20.
LOST = {3, 4, 9, 15}
LAYOUTS = {
    "same numbers": [(s, k, k) for k in range(20) for s in "ab"],
    "offset numbers": [(s, k + 5000 * (s == "a"), k) for k in range(20) for s in "ab"],
    "one after the other": [(s, k, k) for s in "ab" for k in range(20)],
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", ["host", "ip.src", "node", "Topic", "direction", "type", "xyz"])
@pytest.mark.parametrize("labels", [("north", "south"), (0, 1), (17, 4)])
def test_streams_with_sequence_numbers(load, layout, name, labels):
    label = dict(zip("ab", labels, strict=True))
    rows = [(label[s], n) for s, n, k in LAYOUTS[layout] if s == "a" or k not in LOST]
    text = table(f"{name},seq", rows)
    message = refusal(load, text)
    assert f"told apart by {name!r}" in message and "stream=False" not in message
    assert counts(load(text, stream={name: labels[0]})) == (20, 0)
    assert counts(load(text, stream={name: labels[1]})) == (20, 4)


@pytest.mark.parametrize("name", ["dst", "xyz"])
@pytest.mark.parametrize(
    "clock", [lambda k: k * 20, lambda k: f"{k / 50:.3f}", lambda k: f"12:00:{k:02}"]
)
def test_streams_with_time_stamps(load, name, clock):
    rows = [(clock(k), s, "" if s == 7 and k in LOST else 5) for k in range(20) for s in (6, 7)]
    text = table(f"time,{name},delay_ms", rows)
    assert f"told apart by {name!r}" in refusal(load, text)
    assert counts(load(text, stream={name: 7})) == (20, 4)


@pytest.mark.parametrize(
    "text",
    [
        table("seq,delay_ms", [(n, 5) for _, n, _ in LAYOUTS["same numbers"]]),
        table("seq,delay_ms", [(n, 5) for _, n, _ in LAYOUTS["offset numbers"]]),
        table("seq,delay_ms", [(n, 5) for _, n, _ in LAYOUTS["one after the other"]]),
        table("seq,delay_ms", [(k + d, 5) for k in range(200) for d in (0, 10)]),
        table("k,delay_ms", [(k, 5) for k in range(20) for _ in "ab"]),
        table("t_s,delay_ms", [(f"{k / 50:.2f}", 5) for k in range(20) for _ in "ab"]),
        table("t_s,delay_ms", [(k / 50 + d, 5) for k in range(20) for d in (0, 900)]),
        table("xyz,delay_ms", [(s, 5) for _ in range(20) for s in "ab"]),
    ],
)
def test_streams_without_a_telling_name(load, text):
    assert "several streams" in refusal(load, text)


def test_one_stream_is_not_taken_for_several(load):
    rng = np.random.default_rng(0)
    numbers = np.delete(np.arange(200), [7, 90])
    numbers = np.concatenate([numbers, rng.choice(numbers, 10)])
    numbers = numbers[np.argsort(numbers + rng.uniform(0, 4, len(numbers)))]
    rows = [
        (i // 50, n, rng.integers(-73, -70), rng.integers(11, 27), rng.random(), "gw", 5)
        for i, n in enumerate(numbers)
    ]
    fit = load(table("time,seq,rssi,channel,target,host,delay_ms", rows))
    assert (*counts(fit), fit.duplicates) == (200, 2, 10)


def test_a_very_late_packet_is_not_a_restart(load):
    fit = load(table("seq", [[k] for k in [0, *range(2, 120), 1]]))
    assert (*counts(fit), fit.reordered) == (120, 0, 1)


def test_the_user_can_declare_one_stream(load):
    text = table("seq,delay_ms", [(k, d) for k in range(20) if k not in LOST for d in (50, 5)])
    assert "stream=False" in refusal(load, text)
    fit = load(text, stream=False)
    assert (counts(fit), fit.duplicates, fit.delays) == ((20, 4), 16, {1: 1})


def test_a_stream_may_need_two_columns(load):
    rows = [(s, d, k) for k in range(20) for s in "ab" for d in "pq" if s + d != "bq" or k != 3]
    text = table("src,dst,seq", rows)
    assert "stream={'src': 'b', 'dst': ...}" in refusal(load, text, stream={"src": "b"})
    assert counts(load(text, stream={"src": "b", "dst": "q"})) == (20, 1)


def test_a_shared_counter_has_no_gaps_of_its_own(load):
    rows = [(n, "ab"[n % 2], "" if n == 7 else 5) for n in range(20)]
    text = table("seq,host,rtt_ms", rows)
    assert "sequence=False" in refusal(load, text, stream={"host": "b"})
    assert counts(load(text, stream={"host": "b"}, sequence=False)) == (10, 1)
    del rows[4]
    message = refusal(load, table("seq,host,rtt_ms", rows), stream={"host": "b"})
    assert "share the counter" in message and "sequence=False" not in message


def test_a_row_without_a_stream_is_not_dropped(load):
    text = "host,rtt_ms\na,5\nb,5\n,timeout\nb,5\na,5\n"
    assert "line 4" in refusal(load, text, stream={"host": "a"})


@pytest.mark.parametrize(
    ("name", "sent", "back"), [("icmp.type", 8, 0), ("event", "TX", "RX"), ("type", "req", "resp")]
)
def test_packets_sent_are_not_arrivals(load, name, sent, back):
    rows = [(x, k) for k in range(10) for x in (sent, back) if x == sent or k not in (0, 4, 9)]
    text = table(f"{name},seq", rows)
    assert f"stream={{{name!r}: {str(back).lower()!r}}}" in refusal(load, text)
    assert counts(load(text, stream={name: back})) == (10, 3)
    assert "were sent" in refusal(load, text, stream={name: sent})
    assert "were sent" in refusal(load, table(f"{name},seq", [(sent, k) for k in range(5)]))


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("status", "Success", "TtlExpired"),
        ("status", 0, 11010),
        ("status", 0, 1),
        ("http_status", 200, 504),
        ("StatusCode", 0, 11010),
        ("result", "ACK", "NACK"),
        ("outcome", "pass", "fail"),
        ("ergebnis", "gut", "weg"),
        ("crc_error", 0, 1),
        ("no_reply", "false", "true"),
        ("rx_timeout", 0, 1),
        ("corrupt", 0, 1),
        ("error", "", "no route"),
    ],
)
@pytest.mark.parametrize("with_delays", [False, True])
def test_unknown_flags_are_asked_about(load, name, good, bad, with_delays):
    rows = [(k, bad, 0) if k == 4 else (k, good, 12) for k in range(10)]
    text = table(f"seq,{name},delay_ms", rows) if with_delays else None
    text = text or table(f"seq,{name}", [row[:2] for row in rows])
    message = refusal(load, text)
    assert f"received={{{name!r}: [...]}}" in message
    assert name == "ergebnis" or "received=False" not in message
    assert counts(load(text, received={name: good})) == (10, 1)


@pytest.mark.parametrize(
    ("name", "lost"),
    [("timeout_error", 1), ("crc_error", 1), ("no_error", 0), ("not_lost", 0), ("no_reply", 1)],
)
def test_polarity_of_a_named_column(load, name, lost):
    text = table(f"seq,{name}", [(k, lost if k == 4 else 1 - lost) for k in range(10)])
    assert counts(load(text, received=name)) == (10, 1)


@pytest.mark.parametrize(
    "name",
    ["time_to_goal_s", "time_to_live_ms", "max_delay_ms", "delay_budget_ms", "trip_time_s"],
)
def test_other_times_are_not_taken_for_the_delay(load, name):
    text = f"seq,{name}\n0,3.0\n1,2.9\n3,2.6\n"
    assert "delays=False" in refusal(load, text)
    assert load(text, delays=False).delays == {}
    assert load(f"seq,{name},rtt_ms\n0,3.0,30\n1,2.9,30\n").delays == {2: 1}


@pytest.mark.parametrize(
    "text",
    [
        "seq,delay\n[-],[ms]\n1,30\n3,30\n",
        "seq,delay\n,(s)\n1,0.03\n3,0.03\n",
        "seq;latency;rssi\n1;µs;dBm\n1;30000;-70\n3;30000;-70\n",
        "time,delay\ns,milliseconds\n0,30\n1,\n2,30\n",
        "time,delay_ms\ns,-\n0,30\n1,\n2,30\n",
        "delay\nms\n30\nnan\n30\n",
    ],
)
def test_a_row_of_units(load, text):
    fit = load(text)
    assert (counts(fit), fit.delays) == ((3, 1), {2: 1})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seq,delay_s\n-,ms\n1,30\n3,30\n", "two units"),
        ("time,delay_ms\n12:00:01,5\nrebooted\n12:00:03,5\n", "line 3.*'rebooted'"),
        ("received,delay_ms\n1,5\n1,timeout\n", "line 3.*flagged as received"),
    ],
)
def test_rows_that_are_neither_a_loss_nor_a_success(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(text)


def test_a_row_that_is_cut_short_is_not_a_loss(load):
    assert counts(load("seq,delay_ms\n10,5\n11,\n12,5\n1")) == (3, 1)


@pytest.mark.parametrize("bits", [3, 4, 6, 8, 10, 12, 14, 24])
@pytest.mark.parametrize("after", [12, 3000])
def test_counter_widths(load, bits, after):
    numbers = np.delete(np.arange(2**bits - 7, 2**bits + after), [2, 11, 12]) % 2**bits
    text = table("seq", numbers[:, None])
    assert f"counter_bits={bits}" in refusal(load, text)
    assert counts(load(text, counter_bits=bits)) == (7 + after, 3)
    assert counts(ncs.Channel.from_trace(sequence=numbers, counter_bits=bits).fit) == (7 + after, 3)


@pytest.mark.parametrize("second", [5, 100])
def test_a_restart_is_not_offered_a_width(load, second):
    message = refusal(load, table("seq", [[k] for k in [*range(100), *range(second)]]))
    assert "restarted" in message and "counter_bits=" not in message


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sequence": [1, 300], "counter_bits": 8}, "does not fit"),
        ({"sequence": [1, 2, 180, 181], "counter_bits": 8}, "from 2 to 180"),
        ({"sequence": [1, 2], "counter_bits": 0}, "counter_bits must be at least"),
        ({"received": [1, 0], "counter_bits": 8}, "no sequence numbers"),
        ({"received": [1, 0], "stream": 1}, "rows of a file"),
        ({"trace": DATA / "two_targets.csv", "stream": {"target": "x"}}, "only 'router', 'robot'"),
        ({"trace": DATA / "linux_verbose.txt", "stream": 2}, "no run 2"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        ncs.Channel.from_trace(**arguments)


def heading(host):
    return f"PING {host} ({host}) 56(84) bytes of data.\n"


def replies(host, numbers, time=5):
    return "".join(f"64 bytes from {host}: icmp_seq={n} ttl=64 time={time} ms\n" for n in numbers)


def summary(host, sent, received):
    return (
        f"--- {host} ping statistics ---\n{sent} packets transmitted, {received} received, "
        f"1% packet loss, time {20 * (sent - 1)}ms\n"
    )


def run(host, numbers, sent, time=5, end="\n"):
    return heading(host) + replies(host, numbers, time) + end + summary(host, sent, len(numbers))


A, B = "192.0.2.1", "192.0.2.2"
MIXED = "".join(replies(A, [n]) + replies(B, [n] * (n != 3)) for n in range(1, 6))


@pytest.mark.parametrize(
    "text",
    [
        run(A, [1, 2, 3, 4, 5], 5) + run(B, [1, 2, 4, 5], 5),
        heading(A) + heading(B) + MIXED + summary(A, 5, 5) + summary(B, 5, 4),
        MIXED,
    ],
)
def test_ping_with_several_targets(load, text):
    message = refusal(load, text)
    assert "stream=" in message and A in message and B in message
    assert counts(load(text, stream=A)) == (5, 0)
    assert counts(load(text, stream=B)) == (5, 1)


def test_ping_with_several_runs(load):
    text = run(A, [1, 2, 3], 3) + run(A, [1, 4], 4)
    assert "its number" in refusal(load, text)
    assert "its number" in refusal(load, text, stream=A)
    assert [counts(load(text, stream=n)) for n in (1, 2)] == [(3, 0), (4, 2)]


def windows(host):
    return f"Reply from {host}: bytes=32 time=5ms TTL=64\n"


@pytest.mark.parametrize(
    "text",
    [
        replies(A, [1, 2, 3, 1, 3]),
        heading("192.0.2.255") + MIXED + summary("192.0.2.255", 5, 5),
        heading(A) * 2 + replies(A, [1, 1, 2, 3, 3]) + summary(A, 3, 3) + summary(A, 3, 2),
        windows(A) + "Request timed out.\n" + windows(B),
    ],
)
def test_ping_runs_that_cannot_be_separated(load, text):
    for stream in (None, A):
        assert "a file of its own" in refusal(load, text, stream=stream)


@pytest.mark.parametrize(
    "text",
    [
        replies(A, [1]) + f"64 bytes from {A}: icmp_seq=2 ttl=64 time=1.2 s\n" + replies(A, [3]),
        replies(A, [1]) + f"pong {A} icmp_seq=2 rtt=5\n" + replies(A, [3]),
        windows(A) + "Zeitüberschreitung der Anforderung.\n" + windows(A),
        windows(A) + f"Reply from {A}: all is well\n" + windows(A),
    ],
)
def test_ping_lines_that_are_not_understood(load, text):
    assert refusal(load, text).startswith("line 2 ")
    first, second, third = text.splitlines()
    assert load(f"{first}\n# {second}\n{third}\n").received == 2


@pytest.mark.parametrize(
    ("sent", "time", "end", "expected"),
    [
        (55, 105, "^C\n", (50, 0)),
        (55, 105, "\n", (55, 5)),
        (51, 5, "^C\n", (50, 0)),
        (70, 105, "^C\n", (64, 14)),
        (55, 5, "\n", (55, 5)),
        (51, 31, "\n", (51, 1)),
    ],
)
def test_packets_in_flight(load, sent, time, end, expected):
    fit = load(run(A, range(1, 51), sent, time, end))
    assert counts(fit) == expected
    assert ("in flight" in str(fit)) == (expected[0] < sent)


def test_an_interruption_is_not_inferred(load):
    text = run(A, range(1, 51), 55, 105)
    assert load(text).longest_burst == 5 and "add a line ^C" in str(load(text))
    assert counts(load(text + "^C\n")) == (50, 0)


def test_one_slow_reply_does_not_excuse_a_final_burst(load):
    text = heading(A) + replies(A, range(1, 50)) + replies(A, [50], 400) + "^C\n"
    assert counts(load(text + summary(A, 60, 50))) == (59, 9)


def test_packets_in_flight_on_macos(load):
    text = f"PING {A} ({A}): 56 data bytes\n" + replies(A, range(50), 105)
    assert counts(load(text + "^C\n55 packets transmitted, 50 packets received\n")) == (50, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("t,rtt_ms", [(k / 50 + d, 5) for d in (0, 0.003) for k in range(40)]), "back in"),
        (table("t,rtt_ms", [(k, 5) for k in range(40) for _ in "ab"]), "several streams"),
        (table("t,rtt_ms", [(k // 10, 5) for _ in "ab" for k in range(30)]), "back in"),
        (table("seq", [[k % 4] for k in range(60)]), "counter_bits=2"),
        (table("seq", [[k] for k in [*range(255), 1]]), "from 254 to 1"),
        ("seq,state,rtt_ms\n1,up,5\n2,down,1000\n3,up,6\n", "'state'"),
        ("seq,result,rtt_ms\n1,NACK,0\n2,NACK,0\n", "'result'"),
        ("time,delay_ms,rssi\nhh:mm,,dBm\n1,2,3\n2,3,3\n", "line 2"),
        ("t,delay_ms\n-,-\n1,2\n2,3\n", "line 2"),
    ],
    ids=range(9),
)
def test_other_doubts_are_refused(load, text, message):
    assert message in refusal(load, text)


ARRIVALS = "packet,rtt_ms\n0,15\n1,16\n2,15\n"


@pytest.mark.parametrize(
    ("text", "skipped", "line"),
    [
        (f"---\n{{}}\n\n---\n{ARRIVALS}", "Lines 1 to 2, 4 were skipped above the header.", 2),
        (f"# {{}}\n{ARRIVALS}", "Line 1 was skipped above the header.", 1),
        (f"{ARRIVALS}# {{}}\n3,15\n", "Line 5 was skipped for starting with #.", 5),
        (f"{ARRIVALS}{{}}\n", "Line 5 was skipped as a footer.", 5),
    ],
)
@pytest.mark.parametrize("remark", ["dropped messages = 3", "SentMessages=10", "Radio test 3"])
def test_skipped_lines_are_named_and_those_that_count_packets_are_shown(
    load, text, skipped, line, remark
):
    fit = load(text.format(remark))
    assert fit.lost == 0 and skipped in fit.notes
    shown = [note for note in fit.notes if note.startswith(f"Skipped line {line} ")]
    assert any(remark in note for note in shown) == ("Radio" not in remark)
    assert ("its loss is too low" in str(fit)) == bool(shown)


def test_only_what_was_left_out_is_said_to_be(load):
    assert "skipped" not in str(load(ARRIVALS)) + str(load("units_row.csv"))
    twice = load(2 * ARRIVALS, sequence=False, stream=False)
    assert "Line 5 was skipped for repeating the header." in twice.notes
    text = table("host,rtt_ms", [("a", 1), ("b", 2), ("b", 2)])
    assert "Of 3 rows, stream left out 2." in load(text, stream={"host": "a"}).notes


@pytest.mark.parametrize("starts", [(0, 9_000_000, 3_000_000), (0, 9_000_000, 0)])
def test_a_clock_that_falls_is_not_blamed_on_the_strength_of_the_signal(load, starts):
    drives = zip(starts, (100, 350, 150), strict=True)
    rows = [(start + 55 * k, 30, 2 + k // 25) for start, count in drives for k in range(count)]
    text = table("pub_time(ms),delay(ms),sinr(db)", rows)
    message = refusal(load, text, delays="delay(ms)")
    assert "'pub_time(ms)' goes back in time at line 452" in message
    assert "stream=False" in message and "sinr" not in message
    assert counts(load(text, delays="delay(ms)", stream=False)) == (600, 0)


@pytest.mark.parametrize(("key", "sent"), [("seq", 60), ("time", 120)])
def test_a_column_that_only_happens_to_tell_copies_apart_gets_a_question(load, key, sent):
    rows = [(k, 5, -60 - (2 * k + copy) % 5) for k in range(60) for copy in (0, 1)]
    text = table(f"{key},delay_ms,rssi", rows)
    message = refusal(load, text)
    assert "Is 'rssi' a measurement" in message and "stream=False" in message
    assert counts(load(text, stream=False)) == (sent, 0)
