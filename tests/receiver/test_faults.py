"""After each fault the stream recovers by itself, and the metrics say what happened."""

import random
from dataclasses import replace

import pytest

from tests.wire import Event, clip, encode, metric, pixels, receive, transmit, wait, without
from twinref.core.channel.rtp.extension import FrameTag
from twinref.core.channel.rtp.packet import MediaPacket
from twinref.core.receiver.core import ReceiverCore
from twinref.core.receiver.decoding.player import play
from twinref.core.receiver.playout import buffer
from twinref.core.receiver.playout.stream import MAX_CONCEALED_FRAMES
from twinref.core.video.frame import VideoFormat

FRAMES = 90


@pytest.fixture(scope="module")
def units(kernels, carphone_frames):
    return encode(clip(carphone_frames, FRAMES), gop=30)


@pytest.fixture(scope="module")
def long_units(kernels, carphone_frames):
    return encode(clip(carphone_frames, 1200, VideoFormat(32, 32)), scheme="2hmcp", gop=100)


def indexes(pictures):
    return [picture.index for picture in pictures]


def packets(receiver, outcome):
    return metric(receiver, "packets_total", outcome=outcome)


@pytest.mark.parametrize(
    "coding",
    [
        {"scheme": "adaptive"},
        {"scheme": "single", "refs": 3},
        {"scheme": "interleaved", "separation": "copy"},
        {"scheme": "2hmcp", "separation": "move"},
        {"scheme": "mdc"},
    ],
    ids=lambda coding: coding["scheme"],
)
@pytest.mark.parametrize("lost", [(), (5, 11, 12, 20, 21, 22, 23, 38, 39), (0, 1, 35)], ids=["none", "last", "first"])
def test_pictures_equal_those_of_the_offline_player(kernels, carphone_frames, coding, lost):
    units = encode(clip(carphone_frames, 40), gop=30, **coding)
    pictures, _ = receive(without(transmit(units), lost))
    offline = list(play(None if unit.index in lost else unit.nals for unit in units))
    assert indexes(pictures) == list(range(40))
    assert [picture.outcome for picture in pictures] == [shown.outcome for shown in offline]
    assert pixels(pictures) == pixels(offline)


def test_metrics_count_packets_bursts_and_frames(units):
    pictures, receiver = receive(without(transmit(units), (10, 40, 41, 42)))
    assert (packets(receiver, "received"), packets(receiver, "lost")) == (FRAMES - 4, 4)
    assert metric(receiver, "burst_length_packets_count") == 2
    assert metric(receiver, "burst_length_packets_bucket", le="1.0") == 1
    assert metric(receiver, "loss_ratio") == pytest.approx(4 / FRAMES)
    assert metric(receiver, "frames_total", outcome="decoded") == FRAMES - 4
    assert metric(receiver, "payload_bytes_total") == sum(picture.size for picture in pictures)
    assert metric(receiver, "late_frames_total") == 0
    assert metric(receiver, "psnr_db") is None
    assert [picture.delay for picture in pictures] == pytest.approx([0.125] * FRAMES, abs=1e-4)


def test_a_lost_slice_leaves_a_partial_frame(kernels, carphone_frames):
    events = transmit(encode(carphone_frames[:6], scheme="single", qp=20, mtu=300), mtu=300)
    assert max(len(event.data) for event in events) <= 300
    of_frame = [event for event in events if event.frame == 3]
    pictures, _ = receive([event for event in events if event is not of_frame[1]])
    assert [picture.outcome for picture in pictures] == ["decoded"] * 3 + ["partial"] + ["decoded"] * 2
    assert pictures[3].lost == tuple(event is of_frame[1] for event in of_frame)
    assert 0 < (pictures[3].blocks == 2).mean() < 0.5


@pytest.mark.parametrize("lost", [0, 1])
def test_one_description_alone_gives_every_frame(kernels, carphone_frames, lost):
    units = encode(clip(carphone_frames, 40), scheme="mdc")
    events = transmit(units)
    assert len({MediaPacket.parse(event.data).ssrc for event in events if event.frame is not None}) == 2
    pictures, _ = receive(without(events, range(lost, 40, 2)))
    assert indexes(pictures) == list(range(40))
    assert all(picture.frame for picture in pictures[1:])
    assert pixels(pictures)[1 - lost :: 2] == pixels(units)[1 - lost :: 2]


def test_the_first_packets_lost(units):
    pictures, receiver = receive(transmit(units)[2:])
    assert indexes(pictures) == list(range(FRAMES))
    assert pixels(pictures)[30:] == pixels(units)[30:]
    assert metric(receiver, "frames_total", outcome="concealed") >= 1


def test_a_late_join_owes_no_earlier_frames(units):
    events = [event for event in transmit(units) if event.time > 1.49]
    pictures, _ = receive(events, ReceiverCore(listening_since=1.49))
    assert indexes(pictures) == list(range(45, FRAMES))
    assert pixels(pictures)[15:] == pixels(units)[60:]


def test_pictures_keep_their_pace_through_an_outage_longer_than_the_frame_num_wrap(long_units):
    events = [event for event in transmit(long_units[:700]) if not 2 < event.time < 19.99]
    early, receiver = receive([event for event in events if event.time < 10], until=10)
    assert metric(receiver, "stream_up") == 0
    assert metric(receiver, "loss_ratio") == 1
    pictures = early + receive([event for event in events if event.time > 10], receiver)[0]
    assert indexes(pictures) == list(range(700))
    assert max(picture.delay for picture in pictures) < 0.15
    assert pixels(pictures)[600:] == pixels(long_units)[600:700]
    assert packets(receiver, "lost") == 539


def test_an_endless_outage_ends_the_stream_and_the_sender_is_joined_again(long_units):
    pictures, receiver = receive([event for event in transmit(long_units) if not 0.31 < event.time < 36.66])
    assert indexes(pictures) == [*range(10 + MAX_CONCEALED_FRAMES), *range(1100, 1200)]
    assert pixels(pictures)[-100:] == pixels(long_units)[-100:]
    assert metric(receiver, "streams_total") == 2


@pytest.mark.parametrize("loss", [0.5, 1.0])
def test_heavy_loss(units, loss):
    chance = random.Random(3)
    lost = [index for index in range(3, 60) if chance.random() < loss]
    pictures, receiver = receive(without(transmit(units), lost))
    assert indexes(pictures) == list(range(FRAMES))
    assert pixels(pictures)[60:] == pixels(units)[60:]
    assert packets(receiver, "lost") == len(lost)


def test_nothing_but_reports_shows_nothing(units):
    pictures, receiver = receive(without(transmit(units), range(FRAMES)))
    assert pictures == []
    assert metric(receiver, "stream_up") == 0


def test_sequence_65534_0_65535_1(units):
    events = transmit(units, sequence=65534 - 10)
    held = next(event for event in events if event.frame == 11)
    events = [*without(events, [11]), held._replace(time=held.time + 0.04)]
    order = [MediaPacket.parse(event.data).sequence for event in sorted(events) if event.frame in range(10, 14)]
    assert order == [65534, 0, 65535, 1]
    pictures, receiver = receive(events + events)
    assert pixels(pictures) == pixels(units)
    assert (packets(receiver, "lost"), packets(receiver, "duplicate")) == (0, FRAMES)


def test_the_timestamp_wraps_inside_a_loss(units):
    lost = (19, 20, 21, FRAMES - 1)
    wrapped, _ = receive(without(transmit(units, timestamp=2**32 - 20 * 3000), lost))
    plain, _ = receive(without(transmit(units, timestamp=0), lost))
    assert pixels(wrapped) == pixels(plain)
    assert [picture.time for picture in wrapped] == pytest.approx([picture.time for picture in plain])


@pytest.mark.parametrize("goodbye", [True, False], ids=["stopped", "killed"])
def test_a_sender_restarts_with_another_ssrc_and_size(units, carphone_frames, goodbye):
    second = encode(clip(carphone_frames, 40, VideoFormat(96, 64)), scheme="single")
    pictures, receiver = receive(transmit(units[:30], goodbye=goodbye) + transmit(second, start=1.05, seed=2))
    assert pixels(pictures)[:30] == pixels(units)[:30]
    assert pixels(pictures)[-40:] == pixels(second)
    assert len(pictures) == 70 if goodbye else len(pictures) < 85
    assert metric(receiver, "streams_total") == 2


def test_a_second_sender_is_ignored_while_the_first_lasts(units, carphone_frames, caplog):
    other = encode(clip(carphone_frames[60:], 40), scheme="single")
    pictures, receiver = receive(transmit(units) + transmit(other, start=0.5, seed=2))
    assert pixels(pictures) == pixels(units)
    assert packets(receiver, "other_sender") + packets(receiver, "stray") == 40
    assert caplog.text.count("second sender") == 1


@pytest.mark.parametrize("rate", [0.995, 1.005])
def test_clocks_that_drift(long_units, rate):
    events = [event._replace(time=event.time * rate) for event in transmit(long_units)]
    pictures, receiver = receive(events)
    assert pixels(pictures) == pixels(long_units)
    assert metric(receiver, "late_frames_total") == 0
    assert max(picture.time - picture.index / 30 * rate for picture in pictures) < 0.14


def test_a_jump_in_delay_makes_a_few_frames_late_and_is_then_absorbed(units):
    events = [event._replace(time=event.time + 0.4 * (event.time > 0.5)) for event in transmit(units)]
    pictures, receiver = receive(events)
    assert 0 < metric(receiver, "late_frames_total") == packets(receiver, "late") < 15
    assert packets(receiver, "lost") == 0
    assert pixels(pictures)[30:] == pixels(units)[30:]


def test_datagrams_that_are_not_rtp_change_nothing(units):
    events = transmit(units)
    junk = [b"", b"\x80", b"GET / HTTP/1.1\r\n\r\n", bytes(1500), events[0].data[:20], events[1].data[:18]]
    pictures, receiver = receive(events + [Event(time, data) for time in (-1, 1) for data in junk])
    assert pixels(pictures) == pixels(units)
    assert packets(receiver, "invalid") == 2 * len(junk)


@pytest.mark.parametrize("seed", range(5))
def test_truncated_and_corrupted_packets(units, seed):
    chance = random.Random(seed)

    def damage(data):
        position = chance.randrange(chance.choice([24, len(data)]))
        flipped = bytes([data[position] ^ 1 << chance.randrange(8)])
        return data[:position] + (flipped + data[position + 1 :] if chance.random() < 0.7 else b"")

    events = [Event(e.time, damage(e.data)) if e.frame in range(3, 56, 2) else e for e in transmit(units)]
    pictures, receiver = receive(events)
    assert indexes(pictures) == list(range(FRAMES))
    assert pixels(pictures)[60:] == pixels(units)[60:]
    assert packets(receiver, "invalid") + packets(receiver, "stray") + metric(receiver, "corrupt_units_total") > 0


@pytest.mark.parametrize("frames_ahead", [400, 5000, 10**6])
@pytest.mark.parametrize("timestamp_agrees", [True, False])
def test_one_stray_packet_conceals_nothing(units, frames_ahead, timestamp_agrees):
    events = transmit(units)
    real = MediaPacket.parse(events[1].data)
    timestamp = (real.timestamp + 3000 * frames_ahead * timestamp_agrees) % 2**32
    stray = bytes(replace(real, sequence=9, timestamp=timestamp, tag=FrameTag(frames_ahead, 3000)))
    assert receive([Event(0, stray), Event(0.1, stray)])[0] == []
    pictures, receiver = receive([Event(-1, stray), *events, Event(1, stray)])
    assert pixels(pictures) == pixels(units)
    assert packets(receiver, "stray") == 2


def test_stragglers_do_not_revive_a_stream_that_has_ended(units):
    events = transmit(units)
    pictures, receiver = receive(events + [event._replace(time=5) for event in events[-5:]])
    assert len(pictures) == FRAMES
    assert receiver.ended


def test_finishing_shows_what_is_buffered_and_no_more(units):
    pictures, receiver = receive(transmit(units[:20], goodbye=False), until=19 / 30)
    assert len(pictures) < 20
    assert pixels([*pictures, *receiver.finish(19 / 30)]) == pixels(units)[:20]
    assert wait(receiver, 100) == []


def test_a_frame_over_the_limit_is_cut_off(units, monkeypatch):
    monkeypatch.setattr(buffer, "MAX_FRAME_BYTES", 100_000)
    events = transmit(units)
    real = MediaPacket.parse(next(event.data for event in events if event.frame == 10))
    filler = [replace(real, sequence=number, marker=False, payload=b"\x0c" + bytes(30_000)) for number in range(10)]
    pictures, receiver = receive(events + [Event(10 / 30, bytes(packet)) for packet in filler])
    assert packets(receiver, "overflow") == 7
    assert pixels(pictures) == pixels(units)


def test_our_stream_is_known_again_after_its_first_tags_were_damaged(units):
    def damaged(event):
        packet = MediaPacket.parse(event.data)
        return Event(event.time, bytes(replace(packet, tag=replace(packet.tag, index=7))))

    events = [damaged(event) if event.frame in range(6) else event for event in transmit(units)]
    pictures, receiver = receive(events)
    assert metric(receiver, "streams_total") == 2
    assert (pictures[-1].index, pixels(pictures)[-1]) == (FRAMES - 1, pixels(units)[-1])
