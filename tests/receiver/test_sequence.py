from itertools import groupby

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twinref.core.channel.rtp.extension import FrameTag
from twinref.core.channel.rtp.packet import MediaPacket
from twinref.core.receiver.playout.clock import PlayoutClock
from twinref.core.receiver.playout.sequence import SequenceTracker

FIRSTS = [100, 65533]


def packet(number, frame, resent=False):
    return MediaPacket(2, number % 65536, 3000 * frame, True, b"\x41", FrameTag(frame, 3000, resent=resent))


def follow(first, offsets, per_frame=1):
    sequence = SequenceTracker(packet(first, 0), 0)
    fresh = [sequence.add(packet(first + offset, offset // per_frame), offset // per_frame, 0.0) for offset in offsets]
    return sequence, fresh


@given(st.sampled_from(FIRSTS), st.lists(st.booleans(), max_size=80), st.sampled_from([1, 40]))
def test_bursts_are_those_of_the_pattern(first, losses, per_frame):
    losses = [False, *losses, False, False]
    sequence, _ = follow(first, [offset for offset, lost in enumerate(losses) if not lost], per_frame)
    assert sequence.settle(0.1) == []
    assert sequence.settle(1.0) == [len(list(run)) for lost, run in groupby(losses) if lost]
    assert list(sequence.wanted) == [first + offset for offset, lost in enumerate(losses) if lost]


@given(st.sampled_from(FIRSTS), st.permutations(range(1, 9)))
def test_reordering_and_duplicates_lose_nothing(first, order):
    sequence, fresh = follow(first, [0, *order, *order])
    assert fresh == [True] * 9 + [False] * 8
    assert sequence.settle(1.0) == []
    assert not sequence.wanted


@pytest.mark.parametrize("first", FIRSTS)
@pytest.mark.parametrize("error", [200, 20_000, -20_000])
def test_one_corrupt_number_costs_one_packet(first, error):
    sequence, _ = follow(first, range(5))
    sequence.add(packet(first + 5 + error, 5), 5, 0.0)
    for offset in range(6, 10):
        sequence.add(packet(first + offset, offset), offset, 0.0)
    assert sequence.settle(1.0) == [1]


@pytest.mark.parametrize("first", FIRSTS)
def test_an_outage_of_more_than_half_the_numbers_is_counted(first):
    sequence, _ = follow(first, [0, 40_001, 40_002], per_frame=100)
    assert sequence.settle(1.0) == [40_000]


@pytest.mark.parametrize("first", FIRSTS)
def test_a_resend_is_no_longer_wanted_but_was_still_lost(first):
    sequence, _ = follow(first, [0, 1, 3, 4])
    sequence.add(packet(first + 2, 2, resent=True), 2, 0.1)
    assert not sequence.wanted
    report = sequence.report(None, 0.2)
    assert (report.packets_lost, report.fraction_lost, report.highest_sequence) == (1, 64, first + 4)


def test_the_deadline_ignores_a_straggler_and_follows_a_new_delay():
    clock = PlayoutClock(0.025, 0.040)
    for transit in [0.040] * 60 + [0.5]:
        clock.observe(transit)
    assert clock.deadline(10) == pytest.approx(10.065)
    for transit in [0.240] * 2:
        clock.observe(transit)
    assert clock.deadline(10) > 10.240
    for transit in [0.040] * 150:
        clock.observe(transit)
    assert clock.deadline(10) == pytest.approx(10.065, abs=0.001)
