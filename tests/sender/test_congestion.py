import random

import pytest

from tests.sender.bottleneck import random_loss, run, varying
from tests.wire import metric
from twinref.core.channel.link.mahimahi import Opportunities


def fixed(rate):
    return lambda _: rate


@pytest.mark.parametrize("loss", [0, 0.05])
def test_the_varying_link_is_filled_with_a_short_queue_and_random_loss_is_learned(loss):
    (flow,) = run(varying, 50, lose=random_loss(loss))
    assert flow.rate(0, 50) >= 0.75 * 1.22e6
    assert flow.queueing(95) <= 0.06
    assert flow.overflows > 20
    assert flow.encoder.expected[-1][0] == pytest.approx(loss, abs=0.015)


def fading(seed):
    """A minute of a radio link: chances to send come at random, at a rate that changes every one to four seconds."""
    chance, stamps, time = random.Random(seed), [], 0.0
    while time < 60:
        rate, until = 0.7e6 * 10 ** chance.random(), time + chance.uniform(1, 4)
        while time < until:
            time += chance.gammavariate(2, 6000 / rate)
            stamps.append(round(1000 * time))
    return tuple(stamp for stamp in stamps if stamp < 60_000)


def test_a_fading_link_is_followed():
    stamps = fading(1)
    (flow,) = run(Opportunities(stamps, 0), 60)
    assert 60 * flow.rate(0, 60) > 0.58 * 12_000 * len(stamps)
    assert flow.queueing(95) < 0.2


def test_the_rate_leaps_on_an_idle_link_but_not_past_a_slow_one():
    (fast,), (slow,) = run(fixed(20e6), 3), run(fixed(0.7e6), 10)
    assert set(fast.target(2.5, 3)) == {4_000_000}
    assert max(slow.target(0, 10)) < 0.85e6


def test_jitter_is_not_taken_for_a_busy_bottleneck():
    chance = random.Random(1)
    (flow,) = run(fixed(3e6), 15, delay=lambda _: 0.05 + chance.uniform(0, 0.025))
    assert flow.rate(5, 15) > 1.5e6


def test_a_short_queue_that_overflows_lowers_the_rate_and_adds_no_protection():
    (flow,) = run(fixed(1e6), 20, queue=0.015, bitrate="2M")
    assert 0.6e6 < flow.rate(10, 20) < 0.95e6
    assert max(flow.target(10, 20)) < 1.1e6
    assert flow.encoder.expected[-1][0] < 0.02
    assert metric(flow.sender, "overflow_losses_total") > flow.overflows / 2


def test_a_second_flow_gets_its_share():
    first, second = run(fixed(1.2e6), 40, starts=(0, 5))
    assert 1 / 2 < second.rate(30, 40) / first.rate(30, 40) < 2
    assert first.rate(30, 40) + second.rate(30, 40) > 1e6


def test_a_longer_route_is_not_taken_for_a_queue_for_long():
    (flow,) = run(fixed(1e6), 18, delay=lambda time: 0.05 if time < 5 else 0.12)
    assert flow.rate(15, 18) > 0.75e6


def test_the_rate_backs_off_to_its_least_without_feedback_and_returns_with_it():
    (flow,) = run(fixed(9e6), 12, max_bitrate="1M", min_bitrate="200k", back=lambda t, r: [r] * (not 4 < t < 7))
    assert set(flow.target(3.5, 4)) == set(flow.target(11, 12)) == {1_000_000}
    assert set(flow.target(5, 7)) == {200_000}
    assert flow.rate(5, 7) > 190_000


def forged(chance, report):
    changes = {
        "stamp": chance.getrandbits(32),
        "begin": chance.choice([chance.getrandbits(16), (report.begin + chance.randrange(-99, 99)) % 65536]),
        "ages": tuple(chance.choice([None, 0.0, 7.9, float("inf")]) for _ in report.ages),
        "reporter": chance.getrandbits(32),
    }
    return report._replace(**dict(chance.sample(sorted(changes.items()), chance.randint(1, 2))))


def test_absurd_feedback_keeps_the_rate_within_its_limits_and_leaves_no_lasting_harm():
    chance = random.Random(1)
    limits = {"min_bitrate": "200k", "max_bitrate": "900k"}
    (flow,) = run(fixed(9e6), 20, back=lambda t, r: [forged(chance, r), r] if t < 8 else [r], **limits)
    assert 200_000 <= min(flow.target(0, 20)) <= max(flow.target(0, 20)) <= 900_000
    assert flow.sender.frames == 600
    assert set(flow.target(19, 20)) == {900_000}


def test_stale_reports_do_not_pass_for_a_working_link():
    kept = []

    def replaying(time, report):
        kept.append(report)
        return [report if time < 3 else kept[len(kept) % 50]]

    (flow,) = run(fixed(9e6), 6, max_bitrate="1M", min_bitrate="200k", back=replaying)
    assert set(flow.target(5, 6)) == {200_000}
    assert metric(flow.sender, "feedback_total", kind="stale") > 50


@pytest.mark.parametrize(("before", "after"), [(0, 0.05), (0.05, 0), (0.02, 0.15)])
def test_the_loss_estimate_follows_a_change_within_two_seconds(before, after):
    chance = random.Random(3)

    def lose(time):
        return chance.random() < (before if time < 8 else after)

    (flow,) = run(fixed(9e6), 10, max_bitrate=None, bitrate="2M", lose=lose)
    assert flow.encoder.expected[-45][0] == pytest.approx(before, abs=0.012)
    assert flow.encoder.expected[-1][0] == pytest.approx(after, abs=0.012, rel=0.4)
