import random
from itertools import count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.codec import plain
from twinref.core.channel import lossy
from twinref.core.channel.link.loss import draw, gilbert
from twinref.core.channel.rtp.framing import PLACED_HEADER_BYTES
from twinref.core.codec.errors import StreamError
from twinref.core.codec.fec.galois import combinations
from twinref.core.codec.fec.layout import packet_span
from twinref.core.codec.fec.packet_parity import MAX_WINDOW_FRAMES, PacketParity
from twinref.core.codec.fec.protector import Protector
from twinref.core.codec.fec.recovery import Recovery
from twinref.core.codec.side.messages import is_packet_parity
from twinref.lab.contenders.parity import SlidingCode

MTU = 1200
HEADERS = {"h264": (b"\x68", b"\x61"), "hevc": (b"\x44\x01", b"\x00\x01")}  # a parameter set and a slice


def frames_of(sizes, codec="h264", seed=0):
    """Each size is that of a slice, or a tuple for a parameter set and several."""
    chance, (other, picture) = random.Random(seed), HEADERS[codec]

    def unit(header, size):
        return header + chance.randbytes(size).replace(b"\0", b"\1")

    return [
        [unit(picture, size)] if isinstance(size, int) else [unit(other, 9), *(unit(picture, one) for one in size)]
        for size in sizes
    ]


def protected(frames, share, mtu=MTU, codec="h264", first=0, keyframes=(), **options):
    protector = Protector(mtu, codec=codec, **options)
    return [
        protector.protect(first + index, nals, share * sum(map(len, nals)), keyframe=index in keyframes)
        for index, nals in enumerate(frames)
    ]


def whole_at(frames, units, is_lost, mtu=MTU, codec="h264", first=0):
    """By frame, the frame at which it is first whole. `is_lost` takes a packet's frame, place and number."""
    recovery, numbers, times = Recovery(), count(), {}
    for index, unit in enumerate(units):
        sent = lossy.payloads(unit, mtu, codec)
        arrived = [not is_lost(index, place, next(numbers)) for place in range(len(sent))]
        recovery.add(first + index, lossy.arriving(sent, arrived, codec))
        recovery.recover(first + index)
        for earlier in range(index + 1):
            if earlier not in times and recovery.is_whole(first + earlier):
                assert recovery.nals(first + earlier) == frames[earlier]
                times[earlier] = index
    return times


@pytest.mark.parametrize("length", [32, 128, 288, 416, 1120])
def test_the_vector_sums_equal_plain_ones(length):
    rows = np.random.default_rng(length).integers(0, 256, (50, length), np.uint8)
    factors, sums = combinations(3, 4070, rows, 3)
    assert (sums == np.bitwise_xor.reduce(plain.galois_product(factors[..., None], rows), axis=1)).all()


SIZES = st.one_of(st.integers(1, 6000), st.lists(st.integers(1, 2500), min_size=1, max_size=4).map(tuple))


@settings(max_examples=40)
@given(
    st.lists(SIZES, min_size=4, max_size=12),
    st.sampled_from([200, 577, 1200, 9000]),
    st.sampled_from(list(HEADERS)),
    st.sampled_from([0, 120, 70_000]),
    st.sets(st.integers(0, 30), max_size=8),
)
def test_any_loss_is_repaired_once_enough_parity_has_followed(sizes, mtu, codec, first, lost):
    frames = frames_of([3000, *sizes, *[3000] * 30], codec)
    units = protected(frames, 1, mtu, codec, first)
    assert (
        max(len(payload) for unit in units for payload in lossy.payloads(unit, mtu, codec)) <= mtu - PLACED_HEADER_BYTES
    )
    times = whole_at(
        frames, units, lambda index, _, number: number in lost and index <= len(sizes), mtu, codec, first=5
    )
    assert len(times) == len(frames)


@pytest.mark.parametrize("size", [5000, 60_000])
def test_one_parity_packet_makes_up_for_any_one_packet(size):
    frames, protector = frames_of([size] * 3), Protector(MTU)
    units = [protector.protect(index, nals, packet_span(MTU)) for index, nals in enumerate(frames)]
    assert sum(map(is_packet_parity, units[1])) == 1
    for place in range(len(lossy.payloads(units[1], MTU))):
        assert whole_at(frames, units, lambda *packet, at=place: packet[:2] == (1, at))[1] <= 1 + (size > 5000)


def test_it_repairs_nearly_as_much_as_an_ideal_code_in_nearly_full_packets():
    chance = random.Random(1)
    frames = frames_of([round(5000 * chance.lognormvariate(0, 0.3)) for _ in range(300)])
    units, ours, ideal = protected(frames, 0.3), 0, 0
    for seed in range(4):
        pattern = draw(gilbert(0.08, 4), 3000, seed)
        times = whole_at(frames, units, lambda _, __, number, pattern=pattern: pattern.lost(number))
        ours += sum(all(times.get(one, 999) <= index + 3 for one in range(index + 1)) for index in range(300))
        packets = [-(-len(frame[0]) // 1188) for frame in frames]
        ideal += sum(SlidingCode(0.3).decodable(packets, [False] * 300, pattern))
    assert 900 < ideal < 1150
    assert ours > 0.95 * ideal
    sent = [len(payload) for unit in units for payload in lossy.payloads(unit, MTU)]
    assert sum(sent) / len(sent) > 1000
    assert sum(sent) < 1.315 * sum(len(frame[0]) for frame in frames)


def test_a_long_burst_is_made_up_for_after_more_than_two_seconds():
    frames = frames_of([3000] * 110)
    times = whole_at(frames, protected(frames, 0.15), lambda index, *_: 5 <= index < 16)
    assert len(times) == 110
    assert 70 < times[5] == times[15] < 105


def test_an_outage_beyond_repair_leaves_the_window_and_later_losses_are_repaired():
    frames, late = frames_of([2000] * 200), 60 + MAX_WINDOW_FRAMES + 5
    times = whole_at(frames, protected(frames, 0.2), lambda index, *_: 5 <= index < 60 or index == late)
    assert 5 not in times
    assert times[late] <= late + 8


@pytest.mark.parametrize(("overlap", "delay"), [(1, 0), (4, 3)])
def test_a_keyframe_ends_the_backlog(overlap, delay):
    frames = frames_of([5000] * 30)
    units = protected(frames, 0.5, keyframes={20}, overlap=overlap)
    last = len(lossy.payloads(units[20], MTU)) - 1
    times = whole_at(frames, units, lambda index, place, _: 8 <= index < 20 or (index, place) == (20, last))
    assert (19 in times, times[20]) == (False, 20 + delay)


def test_frames_that_come_without_their_packets_are_placed_by_their_sizes():
    frames, recovery = frames_of([(900, 3000)] * 12), Recovery()
    for index, unit in enumerate(protected(frames, 0.6)):
        for batch in {2: [], 4: [unit[:-1]], 6: [unit[-1:], unit[:-1]]}.get(index, [unit]):
            recovery.add(index, batch)
    assert recovery.recover(11) == {index: frames[index] for index in (2, 4, 6)}


def test_nothing_beyond_the_horizon_is_used():
    frames, recovery = frames_of([4000] * 12), Recovery()
    for index, unit in enumerate(protected(frames, 0.6)):
        recovery.add(index, [] if index == 4 else unit)
    assert [list(recovery.recover(horizon)) for horizon in (4, 5, 6)] == [[], [], [4]]


def test_parity_shares_the_packet_of_a_small_frame():
    units = protected(frames_of([400] * 20), 0.5)
    assert all(any(map(is_packet_parity, unit)) and len(lossy.payloads(unit, MTU)) == 1 for unit in units)


def test_parity_that_is_cut_anywhere_is_refused():
    nal = next(filter(is_packet_parity, protected(frames_of([300]), 0.5)[0]))
    assert PacketParity.from_nal(nal).to_nal() == nal
    for length in range(len(nal) - 1):
        with pytest.raises(StreamError):
            PacketParity.from_nal(nal[:length])
