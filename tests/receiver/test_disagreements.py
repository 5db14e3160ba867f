"""Each way in which the two ends' settings can disagree is named by its own cause, and agreement by none."""

import pytest

from tests.wire import Event, clip, metric, pixels, receive, send_all
from twinref.core.channel.rtp.srtp import Srtp
from twinref.core.receiver.core import ReceiverCore

KEY, OTHER_KEY = bytes(range(30)), bytes(range(1, 31))


@pytest.fixture(scope="module")
def frames(kernels, carphone_frames):
    return clip(carphone_frames, 60)


@pytest.fixture(scope="module")
def stream(frames):
    return send_all(frames)


def protected(events, key):
    srtp = Srtp(key) if key else None
    return [Event(time, srtp.protect(data) if srtp else data) for time, data in events]


@pytest.mark.parametrize("late_join", [False, True])
@pytest.mark.parametrize(
    ("sender_key", "receiver_key", "cause"),
    [(KEY, None, "arrive encrypted"), (None, KEY, "without SRTP"), (OTHER_KEY, KEY, "is the key the same")],
    ids=["no key here", "no key there", "another key"],
)
def test_keys(stream, caplog, sender_key, receiver_key, cause, late_join):
    events = protected(stream[0], sender_key)[20 * late_join :]
    pictures, receiver = receive(events, ReceiverCore(srtp=receiver_key and Srtp(receiver_key)), until=2)
    (line,) = caplog.messages
    assert cause in line
    assert (pictures, metric(receiver, "problems_total", cause="srtp")) == ([], 1)


def test_duplicates_damage_and_a_stranger_beside_a_good_stream_blame_no_key(stream, caplog):
    events = protected(stream[0], KEY)
    damaged = [Event(time - 0.001, data[:-1] + bytes([data[-1] ^ 1])) for time, data in events[5::7]]
    pictures, receiver = receive(events + damaged + events[::5], ReceiverCore(srtp=Srtp(KEY)))
    assert pixels(pictures) == pixels(stream[1])
    assert metric(receiver, "packets_total", outcome="duplicate") == len(events[::5])
    assert metric(receiver, "packets_total", outcome="unauthenticated") == len(damaged)
    assert caplog.messages == []


def test_a_recording_played_again_is_named_as_a_replay(stream, caplog):
    events = protected(stream[0], KEY)
    pictures, receiver = receive(
        events + [Event(time + 5, data) for time, data in events], ReceiverCore(srtp=Srtp(KEY))
    )
    assert len(pictures) == len(stream[1])
    assert "repeat sequence numbers" in receiver.problem
    assert not receiver.has_given_up(100)


@pytest.mark.parametrize(
    ("there", "here", "cause"),
    [
        ({"feedback": True}, {}, "the sender has --feedback and this receiver does not"),
        ({}, {"feedback": True}, "this receiver has --feedback and the sender does not"),
        ({}, {"lookahead": 1}, "--lookahead 1 does not wait"),
    ],
)
def test_flags(frames, caplog, there, here, cause):
    receiver = ReceiverCore(**here)
    for time, data in send_all(frames[:10], **there)[0]:
        receiver.receive(data, time)
    assert len(list(receiver.finish(time))) == 10
    (line,) = caplog.messages
    assert cause in line


def test_a_second_description_that_goes_elsewhere(frames, caplog):
    receive([event for event in send_all(frames, scheme="mdc")[0] if event.frame is None or event.frame % 2 == 0])
    (line,) = caplog.messages
    assert "--second-to" in line
