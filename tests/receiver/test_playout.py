"""Our own sender's stream: every frame gets a picture, and none waits longer than the stream's budget needs."""

import random
from dataclasses import replace
from statistics import median

import pytest

from tests.wire import Event, clip, metric, pixels, receive, send_all, wait
from twinref.core.channel.rtp.packet import MediaPacket
from twinref.core.receiver.core import ReceiverCore

FRAMES = 75


@pytest.fixture(scope="module")
def frames(kernels, carphone_frames):
    return clip(carphone_frames, FRAMES)


@pytest.fixture(scope="module")
def default(frames):
    return send_all(frames)


def through_link(events, bytes_per_second):
    """A queue in front of a link whose rate depends on the time."""
    free = 0.0
    return [Event(free := max(free, time) + len(data) / bytes_per_second(time), data) for time, data in events]


@pytest.mark.parametrize(
    "lost",
    [range(1), range(40), range(70, FRAMES), range(5, 70), range(1, FRAMES), range(FRAMES - 1), range(FRAMES)],
    ids=str,
)
def test_every_frame_gets_a_picture_and_every_loss_is_counted(default, lost):
    events, _ = default
    pictures, receiver = receive([event for event in events if event.frame not in lost])
    assert [picture.index for picture in pictures] == list(range(FRAMES))
    assert all(
        (picture.format.width, picture.format.height, picture.format.fps) == (64, 48, 30) for picture in pictures
    )
    media = [event for event in events if event.frame is not None]
    assert receiver.summary.loss == sum(event.frame in lost for event in media) / len(media)
    assert receiver.ended


def test_total_loss_is_named_and_nothing_about_it_looks_good(default):
    reports = [event for event in default[0] if event.frame is None]
    _, receiver = receive(reports, until=2)
    assert "no video" in receiver.problem
    assert (metric(receiver, "loss_ratio"), metric(receiver, "stream_up")) == (1, 0)
    _, receiver = receive(reports)
    sent_packets = len(default[0]) - len(reports)
    loss = f"100.0% loss ({sent_packets} of {sent_packets} packets)"
    assert str(receiver.summary) == f"75 frames, 75 concealed (0 exact); {loss}; delay unknown; PSNR unknown"
    assert not receiver.summary.has_picture
    assert metric(receiver, "end_to_end_seconds_count") == 0


def test_gauges_are_unknown_before_a_stream_and_after_it(frames):
    def gauges():
        return [str(metric(receiver, name)) for name in ("loss_ratio", "jitter_seconds", "added_delay_seconds")]

    receiver = ReceiverCore()
    assert (gauges(), str(receiver.summary), receiver.summary.loss) == (["nan"] * 3, "0 frames", None)
    receive(send_all(frames)[0], receiver)
    assert "nan" not in gauges()
    assert list(receiver.pictures(60)) == []
    assert gauges() == ["nan"] * 3


def test_one_frame(frames):
    events, units = send_all(frames[:1])
    pictures, receiver = receive(events)
    assert pixels(pictures) == pixels(units)
    assert str(receiver.summary).startswith("1 frame, 1 decoded (1 exact); 0.0% loss")


def test_the_loss_ratio_rises_through_an_outage(default):
    _, receiver = receive([event for event in default[0] if event.time < 1], until=3.5)
    assert metric(receiver, "loss_ratio") == pytest.approx(0.5, abs=0.02)
    list(receiver.finish(3.5))
    assert receiver.summary.loss is None
    assert "and then silence" in str(receiver.summary)


@pytest.mark.parametrize(("latency", "longest"), [("40ms", 0.02), ("100ms", 0.1), ("300ms", 0.3)])
def test_the_stream_s_budget_sets_the_wait(frames, caplog, latency, longest):
    events, units = send_all(frames, latency=latency)
    pictures, _ = receive([Event(time + 0.2, data) for time, data in events])
    assert pixels(pictures) == pixels(units)
    assert longest - 0.05 < median(picture.delay for picture in pictures) - 0.2 <= longest
    assert caplog.messages == []


def test_this_end_s_flags_override_the_budget_and_the_figure_reached_is_told(frames, caplog):
    pictures, receiver = receive(send_all(frames, latency="40ms")[0], ReceiverCore(jitter=0.2))
    reached = metric(receiver, "added_delay_seconds")
    assert 0.2 <= reached == pytest.approx(median(picture.delay for picture in pictures), abs=0.012)
    (warning,) = caplog.messages
    assert "budget of 40 ms is not met: pictures take 2" in warning


@pytest.mark.parametrize("latency", [None, "40ms"])
def test_a_queue_that_grows_and_drains_costs_time_but_no_frame(frames, latency):
    events, units = send_all(frames, latency=latency, qp=12)
    rate = sum(len(event.data) for event in events) / events[-1].time
    delivered = through_link(events, lambda time: 0.7 * rate if 0.5 < time < 1.2 else 4 * rate)
    assert max(late.time - event.time for late, event in zip(delivered, events, strict=True)) > 0.2
    pictures, _ = receive(delivered)
    assert pixels(pictures) == pixels(units)
    assert latency is None or pictures[-1].delay < 0.04


@pytest.mark.parametrize("latency", [None, "40ms"])
def test_delay_counts_from_each_live_frame_s_own_stamp(frames, latency):
    chance = random.Random(1)
    captured = [index / 29 + 0.03 * chance.random() for index in range(FRAMES)]
    events, units = send_all(frames, captured, latency=latency)
    pictures, receiver = receive([event for event in events if event.frame != 70])
    assert pixels(pictures)[:70] == pixels(units)[:70]
    assert len(pictures) == FRAMES
    assert [one.time - one.delay for one in pictures[:70]] == pytest.approx(captured[:70], abs=1e-4)
    assert metric(receiver, "packets_total", outcome="late") == 0


def test_a_copied_source_that_pauses_loses_nothing(frames):
    captured = [index / 30 + 40 * (index >= 30) for index in range(FRAMES)]
    events, units = send_all(frames, captured, may_pause=True)
    pictures, _ = receive(events)
    assert pixels(pictures) == pixels(units)
    assert max(picture.delay for picture in pictures) < 0.13


def test_one_wrong_live_timestamp_holds_nothing_up_for_long(frames):
    events, _ = send_all(frames, [index / 30 for index in range(FRAMES)], mtu=None)

    def garbled(data):
        packet = MediaPacket.parse(data)
        return bytes(replace(packet, timestamp=(packet.timestamp + 10**8) % 2**32))

    receiver = ReceiverCore()
    pictures, _ = receive([Event(e.time, garbled(e.data)) if e.frame == 20 else e for e in events], receiver, until=4)
    assert len(pictures) == FRAMES
    assert wait(receiver, 100) == []
