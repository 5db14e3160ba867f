import statistics
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from tests.channel.traffic import carry, lost, numbered, relay_with
from tests.support import unavailable
from twinref.core.channel.link.mahimahi import read_mahimahi
from twinref.core.channel.link.model import QUANTILES
from twinref.core.video.errors import InputError


def packets(count, size=8):
    return [numbered(number, size) for number in range(count)]


def delays(relay, count, interval=1.0):
    """In the order of sending."""
    departures = sorted((int.from_bytes(data[:8]), time) for time, data in carry(relay, packets(count), interval))
    return [time - number * interval for number, time in departures]


def test_a_fixed_delay():
    assert delays(relay_with(delay="40ms"), 5) == pytest.approx([0.04] * 5)


@pytest.mark.parametrize(("distribution", "deviation"), [("uniform", 0.01 / 3**0.5), ("normal", 0.01)])
def test_jitter_has_its_mean_and_spread(distribution, deviation):
    found = delays(relay_with(delay="100ms", jitter="10ms", distribution=distribution), 5000)
    assert statistics.mean(found) == pytest.approx(0.1, abs=0.0005)
    assert statistics.stdev(found) == pytest.approx(deviation, rel=0.05)


@pytest.mark.parametrize("name", ["normal", "pareto", "paretonormal"])
def test_jitter_distributions_are_those_that_tc_ships(name):
    table = next(Path("/usr/lib").glob(f"*/tc/{name}.dist"), None) or unavailable("needs iproute2's tables")
    values = np.array([int(word) for line in table.read_text().splitlines() if line[0] != "#" for word in line.split()])
    for share in (0.01, 0.1, 0.5, 0.9, 0.99):
        assert QUANTILES[name](share) == pytest.approx(np.quantile(values, share) / 8192, abs=0.02)


@pytest.mark.parametrize(("shape", "deviation"), [("", 0.02 / 3**0.5), ("distribution normal", 0.02)])
@pytest.mark.parametrize("correlation", ["25%", "90%"])
def test_a_delay_correlation_leaves_the_spread_alone_as_in_the_kernel(shape, deviation, correlation):
    found = delays(relay_with(netem=f"delay 100ms 20ms {correlation} {shape}"), 5000)
    assert statistics.stdev(found) == pytest.approx(deviation, rel=0.05)
    assert statistics.correlation(found[1:], found[:-1]) == pytest.approx(0, abs=0.05)


def test_netem_reorders_past_its_rate_limit():
    found = delays(relay_with(netem="delay 10ms reorder 100% gap 3 rate 40kbit"), 6, interval=0.001)
    assert found == pytest.approx([0.02, 0.029, 0, 0.037, 0.046, 0])


def test_netem_duplicates_before_it_loses():
    copies = Counter(data for _, data in carry(relay_with(netem="loss 40% duplicate 50%"), packets(10_000)))
    assert len(copies) / 10_000 == pytest.approx(1 - 0.4 * 0.5, abs=0.015)
    assert sum(count == 2 for count in copies.values()) / 10_000 == pytest.approx(0.5 * 0.6 * 0.6, abs=0.015)


def test_jitter_reorders_unless_a_bottleneck_follows():
    free, queued = relay_with(delay="50ms", jitter="40ms"), relay_with(delay="50ms", jitter="40ms", rate="10M")
    assert [data for _, data in carry(free, packets(100), 0.01)] != packets(100)
    assert [data for _, data in carry(queued, packets(100), 0.01)] == packets(100)
    assert free.tallies[0].impaired["reordered"] > queued.tallies[0].impaired["reordered"] == 0


def test_reordered_packets_skip_the_delay():
    assert delays(relay_with(netem="delay 10ms reorder 100% gap 3"), 6) == pytest.approx([0.01, 0.01, 0] * 2)
    assert delays(relay_with(delay="10ms", reorder="25%"), 4000).count(0) == pytest.approx(1000, rel=0.1)


def test_duplicates():
    relay = relay_with(duplicate="10%")
    arrived = [data for _, data in carry(relay, packets(5000))]
    assert set(arrived) == set(packets(5000))
    assert len(arrived) - 5000 == relay.tallies[0].impaired["duplicated"] == pytest.approx(500, rel=0.15)


def test_corruption_flips_one_bit_anywhere():
    arrived = [int.from_bytes(data) for _, data in carry(relay_with(corrupt="20%"), [bytes(4)] * 5000)]
    assert set(arrived) == {0} | {1 << bit for bit in range(32)}
    assert arrived.count(0) == pytest.approx(4000, rel=0.03)
    assert carry(relay_with(corrupt="100%"), [b""]) == [(0, b"")]


def test_a_rate_limit_spaces_packets_and_its_queue_drops_the_tail():
    relay = relay_with(rate="80k", queue=3)
    assert [time for time, _ in carry(relay, packets(5, 972), interval=0)] == pytest.approx([0.1, 0.2, 0.3])
    assert relay.tallies[0].packets == {"forwarded": 3, "overflow": 2}


def test_an_overloaded_link_carries_just_its_rate():
    departures = carry(relay_with(rate="1M", queue=20), packets(5000, 972), interval=0.004)
    assert len(departures) * 8000 / departures[-1][0] == pytest.approx(1e6, rel=0.001)


def test_the_limit_of_netem_counts_delayed_packets():
    assert lost(relay_with(netem="delay 35ms limit 2"), packets(8), interval=0.01) == [2, 3, 6, 7]


@pytest.mark.parametrize(
    ("size", "interval", "expected"),
    [
        (1472, 0, [10, 10, 30, 40, 40, 60]),  # a stamp a packet, and the trace loops
        (722, 0, [10, 10, 10, 10, 30, 30]),  # two fit in 1,500 bytes
        (2972, 0, [10, 40, 60, 70, 100, 120]),  # one takes two chances
        (100, 0.03, [10, 30, 60, 90, 120, 150]),  # a chance on the end of a lap is not missed
        (100, 0.011, [10, 30, 30, 40, 60, 60]),  # one that found no packet is gone
    ],
)
def test_mahimahi(tmp_path, size, interval, expected):
    (tmp_path / "link").write_text("10\n10\n30\n")
    departures = carry(relay_with(mahimahi=tmp_path / "link"), packets(6, size), interval)
    assert [time * 1000 for time, _ in departures] == pytest.approx(expected)


@pytest.mark.parametrize(("text", "message"), [("", "at least 1 ms"), ("5\n3", "line 2 goes back"), ("1.5", "line 1")])
def test_bad_mahimahi_traces(tmp_path, text, message):
    (tmp_path / "link").write_text(text)
    with pytest.raises(InputError, match=message):
        read_mahimahi(tmp_path / "link")
