"""CSV files and ping logs, as people save them."""

import pytest

import control_ncs as ncs
from control_ncs._network.traces._text import MAX_BYTES, MAX_LINES

TABLE = "seq,node,delay_ms\n7,a,12.5\n8,a,\n10,b,31.25\n9,b,8\n12,b,19.5\n"
LINK = ncs.Channel({1: 0.75, 2: 0.25}, 2 / 6)

LINUX = """PING example.invalid (192.0.2.1) 56(84) bytes of data.
no answer yet for icmp_seq=1
[1700000000.5] 64 bytes from example.invalid (192.0.2.1): icmp_seq=3 ttl=64 time=10.4 ms
64 bytes from example.invalid (192.0.2.1): icmp_seq=2 ttl=64 time=30.1 ms
64 bytes from example.invalid (192.0.2.1): icmp_seq=3 ttl=64 time=70.4 ms (DUP!)
From 192.0.2.9 icmp_seq=4 Destination Host Unreachable

--- example.invalid ping statistics ---
5 packets transmitted, 2 received, +1 duplicates, +1 errors, 60% packet loss, time 4005ms
"""
MACOS = """PING 192.0.2.1 (192.0.2.1): 56 data bytes
Request timeout for icmp_seq 0
Request timeout for icmp_seq 1
64 bytes from 192.0.2.1: icmp_seq=1 ttl=64 time=39.012 ms
64 bytes from 192.0.2.1: icmp_seq=2 ttl=64 time=5.120 ms
92 bytes from 192.0.2.9: Destination Host Unreachable
Request timeout for icmp_seq 3

--- 192.0.2.1 ping statistics ---
5 packets transmitted, 2 packets received, 60.0% packet loss
"""
WINDOWS = """
Pinging 192.0.2.1 with 32 bytes of data:
Request timed out.
Reply from 192.0.2.1: bytes=32 time=21ms TTL=64
Reply from 192.0.2.1: bytes=32 time<1ms TTL=64
Reply from 192.0.2.9: Destination host unreachable.
General failure.

Ping statistics for 192.0.2.1:
    Packets: Sent = 5, Received = 3, Lost = 2 (40% loss),
"""
BUSYBOX = MACOS.replace("icmp_seq=", "seq=").replace("Request timeout for icmp_seq", "")
PING_LINK = ncs.Channel({1: 0.5, 2: 0.5}, 0.6)


@pytest.fixture
def load(tmp_path):
    def load(content, **arguments):
        path = tmp_path / "trace.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ncs.Channel.from_trace(path, 0.02, **arguments)

    return load


SAVED = {
    "as is": str,
    **{
        encoding: lambda text, encoding=encoding: text.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "code page": lambda text: ("Messung Küche\n" + text).encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "blank rows": lambda text: text.replace("\n", "\n\n"),
    "upper case": str.upper,
    "title": lambda text: "Delay and loss, run 3\nPeriod,20\n\n" + text,
    "fence": lambda text: f"```text\n{text}```\n",
    "colours": lambda text: "".join(f"\x1b[32m{line}\x1b[0m\n" for line in text.splitlines()),
}


@pytest.mark.parametrize("saved", SAVED)
def test_ways_to_save_any_file(load, saved):
    assert load(SAVED[saved](TABLE)) == LINK
    for log in (LINUX, MACOS, WINDOWS, BUSYBOX):
        link = load(SAVED[saved](log))
        assert link == PING_LINK
        assert (link.fit.longest_burst, link.fit.round_trip) == (2, True)


@pytest.mark.parametrize(
    "text",
    [
        TABLE.replace(",", ";").replace(".", ","),
        "sep=;\n" + TABLE.replace(",", ";"),
        TABLE.replace(",", "\t"),
        TABLE.replace(",", "\t").replace(".", ","),
        TABLE.replace(",", " , "),
        "# " + TABLE.replace("a,\n", "a,nan\n").replace(",", "  "),
        TABLE.replace("12.5", '"12,5"').replace("31.25", '"31,25"').replace("19.5", '"19,5"'),
        "Report,,\n,,\n" + TABLE + ",,\nTotal,,71.25\nEnd of report\n",
        TABLE.replace("10,b", "# moved the antenna\nseq,node,delay_ms\n10,b"),
        TABLE.replace("delay_ms", "Latency [ms]").replace("seq", "Sequence No."),
        TABLE.replace("delay_ms", "RTTms"),
        "seq;delay (µs)\n999;12.500\n1.001;8.000,5\n1.002;31.250\n1.004;19.500\n",
        "Delay (ms)\n12,5\nlost\n8\n31,25\n#N/A\n19,5\n",
        'delay_s\n0.0125\n""\n0.008\n0.03125\n""\n0.0195\n',
        "t_s,lost,delay_ms\n0,no,12\n1,yes,-1\n2,no,8\n3,no,31\n4,yes,-1\n5,no,19\n",
    ],
)
def test_ways_to_write_a_table(load, text):
    assert load(text) == LINK


@pytest.mark.parametrize(
    "text",
    [
        "1\n0\n1\n1\n",
        "true\nfalse\ntrue\ntrue\n",
        "Flags\nReceived\nyes\nno\nyes\nyes\n",
        "received\nreceived\nlost\nreceived\nreceived\n",
        "status\nOK\ntimeout\nOK\nOK\n",
        "isLost\n0\n1\n0\n0\n",
        ",received\n0,1.0\n1,0.0\n2,1.0\n3,1.0\n",
        "seq\n65534\n0\n1\n",
    ],
)
def test_ways_to_write_a_loss(load, text):
    link = load(text)
    assert (link.fit.sent, link.loss) == (4, 0.25)


@pytest.mark.parametrize(
    ("text", "message", "remedy", "expected"),
    [
        ("delay\n30\n", "'delay'.*unit=", {"unit": "ms"}, (2, 0)),
        (
            "delay_ms,rtt_ms\n10,30\n",
            "'delay_ms' or 'rtt_ms'.*delays=",
            {"delays": "RTT_MS"},
            (2, 0),
        ),
        ("seq,time_ms\n1,30\n4,25\n", "'time_ms'.*delays=", {"delays": "time_ms"}, (2, 0.5)),
        ("k,delay_ms\n1,5\n2,5\n4,5\n", "'k'.*sequence=", {"sequence": "k"}, (1, 0.25)),
        ("k,delay_ms\n1,5\n2,5\n4,5\n", "sequence=False", {"sequence": False}, (1, 0)),
        ("seq,erhalten\n1,1\n2,0\n", "'erhalten'.*received=", {"received": "erhalten"}, (0, 0.5)),
        ("seq,status\n1,0\n2,0\n", "'status'", {"received": False}, (0, 0)),
        ("seq,t_rx\n1,0.5\n2,\n", "'t_rx'", {"received": False}, (0, 0)),
        ("5,0.03\n8,0.03\n", "'1', '2'", {"sequence": "1", "delays": "2", "unit": "s"}, (2, 0.5)),
        ("30\nnan\n", "no column", {"unit": "ms"}, (2, 0.5)),
    ],
)
def test_ambiguity_names_the_argument_that_settles_it(load, text, message, remedy, expected):
    with pytest.raises(ValueError, match=message):
        load(text)
    assert load(text, **remedy) == ncs.Channel(*expected)


def test_ping_counts_duplicates_and_reordering(load):
    fit = load(LINUX).fit
    assert (fit.sent, fit.duplicates, fit.reordered) == (5, 1, 1)


def test_ping_without_summary_or_heading(load):
    fit = load(LINUX.split("---")[0]).fit
    assert (fit.sent, fit.lost) == (4, 2) and "no summary" in str(fit)
    assert load(MACOS.split("\n", 2)[2]) == PING_LINK
    assert load(MACOS.split("92 bytes")[0] + "64 bytes from 192.0.2.1: icmp_seq=3").fit.sent == 3


def test_ping_wraps_around(load):
    lines = [
        f"Request timeout for icmp_seq {n}"
        if n in (65_535, 65_536)
        else f"64 bytes from 192.0.2.1: icmp_seq={n % 2**16} ttl=64 time=1.5 ms"
        for n in range(65_530, 65_540)
    ]
    fit = load("\n".join(lines)).fit
    assert (fit.sent, fit.lost, fit.longest_burst) == (10, 2, 2)


def test_silent_outage(load):
    log = LINUX.splitlines()[0] + "\n\n9 packets transmitted, 0 received, 100% packet loss\n"
    link = load(log)
    assert (link.fit.sent, link.loss, link.fit.delays) == (9, 1, {})


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (" \n", {}, "is empty"),
        (b"PK\x03\x04\x14\x00\x00\x00" + bytes(range(256)), {}, "not plain text"),
        ("seq,delay_ms\n", {}, "no rows"),
        ("seq,delay_ms\n1,12,5\n", {}, "line 2.*3 cells"),
        ("seq,delay_ms\n1,soon\n", {}, "line 2.*'soon'.*'delay_ms'"),
        ("seq,delay_ms\n1,5\n#REF!,5\n", {}, "line 3.*'#ref!'"),
        ("t,delay_ms\n1,5\nrebooted\n2,5\n", {}, "line 3.*'rebooted'"),
        ('seq,note\n1,"open\n2,b\n3,c\n', {}, "line 2.*never closed"),
        ("seq\n1\n2\n1000000000000\n", {}, "limit of 10,000,000"),
        ("seq;delay_us\n1;950\n2;1.200\n", {}, "line 3.*decimals or thousands"),
        ('seq,delay_us\n1,"1,200"\n', {}, "decimals or thousands"),
        ("delay_ms\n5\n\n6\n7\n", {}, "line 3.*blank"),
        (TABLE, {"delays": "lag"}, "delays='lag' matches no.*'delay_ms'"),
        (TABLE, {"delays": "seq", "sequence": "seq"}, "different columns"),
        (LINUX, {"unit": "s"}, "leave out unit"),
        (LINUX + LINUX, {}, "several runs"),
        (LINUX.replace("2 received", "4 received"), {}, "summary.*2 replies"),
        (LINUX.replace("5 packets", f"{10**400} packets"), {}, "limit of 10,000,000"),
        (LINUX.splitlines()[0], {}, "no packets"),
        (WINDOWS.replace("Sent = 5", "Sent = 50"), {}, "50 packets sent"),
        ("Antwort von 192.0.2.1: Bytes=32 Zeit=16ms TTL=64\n", {}, "not in English"),
    ],
)
def test_bad_files(load, content, arguments, message):
    with pytest.raises(ValueError, match=message):
        load(content, **arguments)


def test_arrays_do_not_mix_with_a_file(load):
    with pytest.raises(TypeError, match="name of a column"):
        load(TABLE, received=[1, 0])


def test_a_huge_file_is_refused(tmp_path, load):
    with pytest.raises(ValueError, match="limit of 2,000,000 lines"):
        load("1\n" * (MAX_LINES + 1))
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 50 MB"):
        ncs.Channel.from_trace(str(tmp_path / "huge.csv"))
