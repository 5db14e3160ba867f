from fractions import Fraction

import pytest

from tests.wire import SMALL, Event, clip, encode, metric, pixels, receive
from twinref.core.channel.rtp.h264_payload import Depacketizer
from twinref.core.channel.rtp.packet import MediaPacket
from twinref.core.codec.encoder import Encoder
from twinref.core.codec.settings import CodingSettings
from twinref.core.sender.core import SenderCore
from twinref.core.sender.governor import Governor
from twinref.core.sender.transmitter import Transmitter
from twinref.core.video.errors import InputError

pytestmark = pytest.mark.usefixtures("kernels")


def events_of(datagrams, now):
    return [Event(now, datagram.data) for datagram in datagrams]


def run_on_slow_machine(frames, monkeypatch, cost):
    """Encoding takes `cost[effort]` frame intervals of a virtual clock."""
    now, backlogs, events, really_encode = 0.0, [], [], Encoder.encode

    def slowly(encoder, frame):
        nonlocal now
        now += cost[encoder.effort] / 30
        return really_encode(encoder, frame)

    monkeypatch.setattr(Encoder, "encode", slowly)
    sender = SenderCore(SMALL, CodingSettings(effort="best"), 0.0, shed=True, seed=1, stopwatch=lambda: now)
    for frame in frames:
        now = max(now, sender.due())
        backlogs.append(now - sender.due())
        events += events_of(sender.send(frame, now), now)
    return sender, backlogs, events + events_of(sender.finish(now), now)


def test_payloads_hold_exactly_what_the_encoder_wrote_a_frame_to_a_packet(carphone_frames):
    frames = clip(carphone_frames, 35)
    sender = SenderCore(SMALL, CodingSettings(), 0.0, seed=1)
    events = [event for frame in frames for event in events_of(sender.send(frame, sender.due()), 0)]
    packets = [MediaPacket.parse(event.data) for event in events if event.frame is not None]
    assert [Depacketizer().add(0, packet.payload) for packet in packets] == [unit.nals for unit in encode(frames)]
    assert len(events) - len(packets) == metric(sender, "packets_total", kind="rtcp") == 2
    assert metric(sender, "payload_bytes_total") == sum(len(packet.payload) for packet in packets)


def test_lowering_the_effort_comes_before_skipping(carphone_frames, monkeypatch, caplog):
    cost = {"best": 2.0, "balanced": 1.2, "fast": 0.6}
    sender, backlogs, _ = run_on_slow_machine(clip(carphone_frames, 90), monkeypatch, cost)
    assert (metric(sender, "effort_level"), metric(sender, "effort_reductions_total")) == (0, 2)
    assert metric(sender, "frames_total", outcome="skipped") < 5
    assert max(backlogs[30:]) == 0
    assert [message.split()[-1] for message in caplog.messages[:2]] == ["balanced", "fast"]


def test_a_hopeless_sender_skips_and_builds_no_delay(carphone_frames, monkeypatch, caplog):
    cost = {"best": 6.0, "balanced": 4.0, "fast": 2.0}
    sender, backlogs, events = run_on_slow_machine(clip(carphone_frames, 200), monkeypatch, cost)
    skipped = metric(sender, "frames_total", outcome="skipped")
    assert skipped == pytest.approx(100, abs=8)
    assert max(backlogs[20:]) < 2.01 / 30
    assert "skipping frames" in caplog.text
    pictures, _ = receive(events)
    assert [picture.index for picture in pictures] == list(range(200))
    assert sum(picture.repeated for picture in pictures) == pytest.approx(skipped, abs=5)
    assert all(picture.exact for picture in pictures[20:])


def test_effort_returns_when_there_is_time_but_not_above_the_setting():
    governor = Governor(0.04, "balanced")
    for _ in range(20):
        governor.record(0.05)
    assert governor.effort == "fast"
    for _ in range(2000):
        governor.record(0.005)
    assert governor.effort == "balanced"


def test_one_slow_keyframe_changes_nothing():
    governor = Governor(0.04, "balanced")
    governor.record(0.1)
    assert governor.admits(0.06)
    assert governor.effort == "balanced"


def test_the_receiver_follows_changes_of_scheme(carphone_frames, monkeypatch):
    changes = {11: "mdc", 22: "2hmcp", 33: "adaptive", 44: "mdc", 55: "single"}
    sender, events, units, send = SenderCore(SMALL, CodingSettings(), 0.0, seed=1), [], [], Transmitter.send
    monkeypatch.setattr(Transmitter, "send", lambda *args, **more: units.append(args[1]) or send(*args, **more))
    for index, frame in enumerate(clip(carphone_frames, 66)):
        now = sender.due()
        if index in changes:
            events += events_of(sender.recode(CodingSettings(scheme=changes[index]), now), now)
        events += events_of(sender.skip(now) if index % 11 in (0, 5) and index else sender.send(frame, now), now)
    pictures, receiver = receive(events + events_of(sender.finish(now), now))
    assert pixels(pictures) == pixels(units)
    assert (metric(receiver, "streams_total"), receiver.packets_lost) == (1, 0)
    assert metric(sender, "scheme_info", scheme="single") == 1


@pytest.mark.parametrize("fps", ["1/2", "24000/1001", "60", "240"])
def test_other_frame_rates_keep_their_count_and_pace(carphone_frames, fps):
    transmitter, events = Transmitter(Fraction(fps), 0.0, seed=1), []
    for unit in encode(clip(carphone_frames, 30), scheme="single")[:28]:
        now = transmitter.capture_time(unit.index)
        events += events_of(transmitter.send(unit, now), now) * (unit.index not in range(8, 20))
    pictures, _ = receive(events + events_of(transmitter.goodbye(now), now))
    assert len(pictures) == 28
    assert pictures[27].time - pictures[7].time == pytest.approx(20 / Fraction(fps), abs=0.001)


@pytest.mark.parametrize("fps", ["1/20", "1000"])
def test_frame_rates_that_the_tag_cannot_hold_are_refused(fps):
    with pytest.raises(InputError, match="--fps"):
        Transmitter(Fraction(fps), 0.0)


def test_a_live_backlog_from_before_the_start_costs_no_effort(carphone_frames, caplog):
    sender = SenderCore(SMALL, CodingSettings(), 0.0, shed=True, seed=1)
    for index, frame in enumerate(clip(carphone_frames, 30)):
        captured = index / 30
        sender.send(frame, max(captured, 0.3), captured)
    assert (metric(sender, "effort_reductions_total"), metric(sender, "frames_total", outcome="skipped")) == (0, 0)
    assert not caplog.messages


def test_a_live_frames_delay_counts_from_its_own_stamp(carphone_frames):
    sender, events = SenderCore(SMALL, CodingSettings(latency="40ms"), 0.0, seed=1), []
    stamps = [index / 30 + 0.02 * (index % 3 == 1) for index in range(30)]
    for frame, captured in zip(clip(carphone_frames, 30), stamps, strict=True):
        events += events_of(sender.send(frame, captured + 0.007, captured), captured + 0.007)
    pictures, _ = receive(events + events_of(sender.finish(1.0), 1.0))
    assert [picture.delay for picture in pictures[2:]] == pytest.approx([0.007] * 28, abs=1e-4)


def test_one_slow_frame_at_the_lowest_effort_costs_no_other_frame():
    governor = Governor(0.04, "fast")
    governor.record(0.12)
    assert governor.admits(0.08)
