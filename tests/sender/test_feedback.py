import random

import pytest
from aiortc.rtp import RtcpReceiverInfo

from tests.wire import SMALL, clip, converse, metric, pixels
from twinref.core.channel.link.loss import draw, gilbert
from twinref.core.channel.rtp import rtcp
from twinref.core.channel.rtp.packet import MediaPacket
from twinref.core.codec.settings import CodingSettings
from twinref.core.receiver.core import ReceiverCore
from twinref.core.sender.core import SenderCore
from twinref.core.sender.resends import MAX_RESENDS

pytestmark = pytest.mark.usefixtures("kernels")


def ends(scheme="single", jitter=0.025, feedback=True, **coding):
    sender = SenderCore(SMALL, CodingSettings(scheme=scheme, gop=0, **coding), 0.0, feedback=feedback, seed=1)
    return sender, ReceiverCore(feedback=True, jitter=jitter, seed=1)


def is_resend(event):
    return event.frame is not None and MediaPacket.parse(event.data).resent


def first_time(*frames):
    return lambda event: event.frame in frames and not is_resend(event)


@pytest.mark.parametrize("scheme", ["single", "mdc"])
def test_a_resend_in_time_hides_the_loss(carphone_frames, scheme):
    frames = clip(carphone_frames, 60)
    sender, receiver = ends(scheme, jitter=0.3)
    pictures, sent = converse(sender, frames, receiver, lose=first_time(20, 21, 40))
    assert pixels(pictures) == pixels(converse(ends(scheme)[0], frames, ReceiverCore())[0])
    assert sorted(event.frame for event in sent if is_resend(event)) == [20, 21, 40]
    assert [metric(receiver, "packets_total", outcome=outcome) for outcome in ("lost", "resent")] == [3, 3]
    assert metric(sender, "round_trip_seconds") == pytest.approx(0.1, abs=0.001)


def test_a_resend_after_the_deadline_still_ends_the_drift(carphone_frames):
    sender, receiver = ends()
    pictures, _ = converse(sender, clip(carphone_frames, 60), receiver, delay=0.15, lose=first_time(20))
    assert pictures[20].outcome == "concealed"
    assert all(picture.exact for picture in pictures[35:])
    assert metric(sender, "keyframes_total") == 1


def test_lost_nacks_and_lost_resends_are_tried_again(carphone_frames):
    chance = random.Random(2)
    sender, receiver = ends()
    pictures, sent = converse(
        sender,
        clip(carphone_frames, 150),
        receiver,
        lose=lambda event: event.frame in range(10, 100) and chance.random() < 0.3,
        lose_back=lambda _: chance.random() < 0.3,
    )
    resent = [event.frame for event in sent if is_resend(event)]
    assert len(resent) > len(set(resent)) == receiver.packets_lost
    assert pictures[-1].exact


@pytest.mark.parametrize(("delay", "resends"), [(0.05, MAX_RESENDS), (1.0, 0)])
def test_a_frame_that_cannot_be_resent_is_coded_around(carphone_frames, delay, resends):
    sender, receiver = ends()
    pictures, sent = converse(sender, clip(carphone_frames, 150), receiver, delay=delay, lose=lambda e: e.frame == 20)
    assert sum(map(is_resend, sent)) == resends
    assert metric(sender, "abandoned_frames_total") == 1
    assert not pictures[21].exact
    assert pictures[-1].exact


@pytest.mark.parametrize("join", [0.99, 1.2], ids=["at parameter sets", "between them"])
def test_a_late_joiner_gets_one_keyframe(carphone_frames, join):
    sender, _ = ends()
    receiver = ReceiverCore(feedback=True, listening_since=join, seed=1)
    pictures, _ = converse(sender, clip(carphone_frames, 90), receiver, lose=lambda event: event.time < join)
    assert all(picture.exact for picture in pictures if picture.index / 30 > join + 0.2 + 1 / 30)
    assert metric(sender, "keyframes_total") == 2


def test_reports_tell_the_loss_and_its_bursts(carphone_frames, monkeypatch):
    told = []
    monkeypatch.setattr("twinref.core.codec.encoder.Encoder.expect", lambda _, loss, burst: told.append((loss, burst)))
    pattern = draw(gilbert(0.2, 4), 900, seed=1)
    sender, receiver = ends()
    lose = first_time(*(index for index in range(5, 900) if pattern.lost(index)))
    converse(sender, clip(carphone_frames, 900), receiver, lose=lose)
    assert told[-1] == pytest.approx((pattern.rate, pattern.mean_burst), rel=0.3)


def test_the_encoder_is_told_when_feedback_starts_and_stops(carphone_frames, monkeypatch, caplog):
    alive, expected = [], []
    monkeypatch.setattr("twinref.core.codec.encoder.Encoder.set_feedback", lambda _, state, *n: alive.append(state))
    monkeypatch.setattr(
        "twinref.core.codec.encoder.Encoder.expect", lambda _, loss, burst: expected.append((loss, burst))
    )
    sender, receiver = ends(expect_loss=0.1, expect_burst=3)
    converse(sender, clip(carphone_frames, 150), receiver, lose_back=lambda event: event.time > 3)
    assert alive == [True] * (len(alive) - 1) + [False]
    assert expected[-2][0] < 0.07
    assert expected[-1] == (0.1, 3)
    assert metric(sender, "feedback_up") == 0
    assert caplog.text.count("feedback has stopped") == 1


def test_feedback_is_ignored_unless_asked_for(carphone_frames):
    sender, receiver = ends(feedback=False)
    pictures, sent = converse(sender, clip(carphone_frames, 60), receiver, lose=first_time(20))
    assert metric(receiver, "feedback_total", kind="nack") > 0
    assert not any(map(is_resend, sent))
    assert not pictures[-1].exact


def test_plain_reports_do_not_pass_for_a_receiver_that_asks_for_repairs(carphone_frames, monkeypatch):
    alive = []
    monkeypatch.setattr("twinref.core.codec.encoder.Encoder.set_feedback", lambda _, state, *n: alive.append(state))
    sender, _ = ends()
    for index, frame in enumerate(clip(carphone_frames, 40)):
        now = sender.due()
        packet = MediaPacket.parse(sender.send(frame, now)[-1].data)
        info = RtcpReceiverInfo(packet.ssrc, 13, index // 20, packet.sequence, 0, 0, 0)
        sender.receive(rtcp.receiver_report(9, info, [packet.sequence] * (index == 30)), now)
    assert alive == [False] * 31 + [True] * 9


@pytest.mark.parametrize(
    ("latency", "jitter", "resends"), [("40ms", None, 0), ("200ms", None, 1), ("400ms", None, 2), ("40ms", 0.3, 2)]
)
def test_the_budget_decides_how_many_resends_are_counted_on(carphone_frames, monkeypatch, latency, jitter, resends):
    told = []
    monkeypatch.setattr("twinref.core.codec.encoder.Encoder.set_feedback", lambda _, *state: told.append(state))
    sender, receiver = ends("adaptive", jitter, latency=latency)
    converse(sender, clip(carphone_frames, 20), receiver)
    assert told[-1] == (True, resends)


@pytest.mark.parametrize("length", [0.1, 0.35, 1.0, 2.5])
@pytest.mark.parametrize("delay", [0.02, 0.15])
def test_an_outage_is_over_within_two_round_trips_and_a_frame(carphone_frames, delay, length):
    def dark(event):
        return 1 <= event.time < 1 + length

    sender, receiver = ends("adaptive", bitrate="100k", mtu=300)
    frames = clip(carphone_frames, round(30 * (length + 2)))
    pictures, _ = converse(sender, frames, receiver, delay=delay, lose=dark, lose_back=dark)
    last_damaged = max(picture.index for picture in pictures if not picture.exact)
    assert last_damaged / 30 <= 1 + length + 4 * delay + 1 / 30
