"""Senders that bend RTP, as cameras, Raspberry Pis and WebRTC stacks do. Every frame that arrives is shown."""

import random
from dataclasses import replace
from fractions import Fraction

import pytest

from tests.channel.traffic import OTHER_EXTENSIONS, with_extension
from tests.senders import LOW_DELAY, SOURCE, X264, access_units, as_rtp, decoded, make_clip
from tests.wire import Event, metric, pixels, receive, receive_all
from twinref.core.channel.rtp.arrival_report import ArrivalReport
from twinref.core.channel.rtp.packet import MediaPacket
from twinref.core.channel.rtp.session_description import parse_sdp
from twinref.core.receiver.core import ReceiverCore

FRAMES = 60
STEADY = [index / 30 for index in range(FRAMES)]


@pytest.fixture(scope="module")
def clips(kernels, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cameras")
    options = {
        "plain": (f"{LOW_DELAY} -slices 2 -g 300", SOURCE),
        "other": (LOW_DELAY, SOURCE.replace("128x96", "96x64")),
        "reordered": (X264, SOURCE),
    }
    paths = {
        name: make_clip(folder / f"{name}.264", coding, FRAMES, source) for name, (coding, source) in options.items()
    }
    return {name: (access_units(path), decoded(path)) for name, path in paths.items()}


@pytest.fixture(params=["plain", "reordered"])
def clip(request, clips):
    return clips[request.param]


def changed(events, change):
    return [Event(time, bytes(change(MediaPacket.parse(data)))) for time, data in events]


def assert_all_shown(events, expected):
    pictures, receiver = receive_all(events)
    assert pixels(pictures) == expected
    assert (receiver.summary.loss, receiver.summary.exact, receiver.problem) == (0, len(expected), None)
    return pictures


@pytest.mark.parametrize(
    "times",
    [
        [time + 2.5 * (time >= 1) for time in STEADY],
        [time + 100 * (time >= 1) for time in STEADY],
        [time if time < 1 else 1 + 6 * (time - 1) for time in STEADY],
        [6 * time if time < 1 else 5 + time for time in STEADY],
        [30 * time for time in STEADY],
        [time / 100 for time in STEADY],
    ],
    ids=["pause", "long pause", "slows down", "speeds up", "one a second", "all at once"],
)
@pytest.mark.parametrize("clock_runs", [True, False], ids=["true timestamps", "counted timestamps"])
def test_any_pace(clips, times, clock_runs):
    units, expected = clips["plain"]
    timestamps = None if clock_runs else [3000 * index for index in range(FRAMES)]
    pictures = assert_all_shown(as_rtp(units, times, timestamps), expected)
    waits = [picture.time - time for picture, time in zip(pictures, times, strict=True)]
    assert 0 <= min(waits) <= max(waits[4:]) < 0.35


@pytest.mark.parametrize(
    "stamp",
    [
        lambda index: 7,
        lambda index: index,
        lambda index: 33 * index,
        lambda index: 33_333 * index,
        lambda index: 3000 * index + 10**9 * (index > 20),
        lambda index: 3000 * (index % 25),
        lambda index: 3000 * index - 50_000,
        lambda index: 3000 * index + index * 7919 % 2900,
    ],
    ids=["constant", "counter", "milliseconds", "microseconds", "jump", "loop", "wrap", "wall clock"],
)
def test_any_timestamps(clips, stamp):
    units, expected = clips["plain"]
    pictures = assert_all_shown(as_rtp(units, STEADY, [stamp(index) for index in range(FRAMES)]), expected)
    assert pictures[-10].time < STEADY[-10] + 0.3


@pytest.mark.parametrize("marked", [lambda last: False, lambda last: True], ids=["never", "always"])
def test_any_marker_bits(clip, marked):
    assert_all_shown(as_rtp(clip[0], marked=marked), clip[1])


@pytest.mark.parametrize("prefix", [b"", b"\0\0\0\1"], ids=["between units", "before each too"])
def test_start_codes_inside_payloads(clip, prefix):
    units, expected = clip
    assert_all_shown(as_rtp([[prefix + b"\0\0\0\1".join(nals)] for nals in units]), expected)


def test_parameter_sets_with_a_timestamp_of_their_own(clips):
    units, expected = clips["plain"]
    sets, rest = [nal for nal in units[0] if nal[0] & 31 > 5], [nal for nal in units[0] if nal[0] & 31 == 5]
    assert_all_shown(as_rtp([sets, rest, *units[1:]], [0, *STEADY], [0, *range(90_000, 270_000, 3000)]), expected)


def test_padding_and_parity_that_share_the_sequence_numbers(clips):
    units, expected = clips["plain"]
    events = []
    for time, data in as_rtp(units):
        packet = MediaPacket.parse(data)
        extras = [replace(packet, payload=b""), replace(packet, payload=bytes(range(128, 228)), payload_type=127)]
        for one in (packet, *extras * packet.marker):
            events.append(Event(time, bytes(replace(one, sequence=len(events)))))
    assert_all_shown(events, expected)


@pytest.mark.parametrize(
    "bend",
    [
        lambda payload: payload[:1] + bytes([payload[1] & 0xBF]) + payload[2:] if payload[0] & 31 == 28 else payload,
        lambda payload: (
            payload if payload[0] & 31 == 28 else bytes([payload[0] & 96 | 28, payload[0] & 31 | 192]) + payload[1:]
        ),
        lambda payload: payload if payload[0] & 31 == 28 else b"\x78" + len(payload).to_bytes(2) + payload + bytes(3),
    ],
    ids=["no last fragment", "one fragment", "padded aggregate"],
)
def test_payload_structures_that_are_not_quite_right(clips, bend):
    units, expected = clips["plain"]
    events = changed(as_rtp(units), lambda packet: replace(packet, payload=bend(packet.payload)))
    assert pixels(receive_all(events)[0])[:-1] == expected[:-1]  # nothing may show that the last one is whole


@pytest.mark.parametrize(
    ("bend", "cause"),
    [
        (lambda packet: replace(packet, sequence=0), "sequence numbers"),
        (lambda packet: replace(packet, sequence=int.from_bytes(packet.sequence.to_bytes(2)[::-1])), "high byte first"),
        (lambda packet: replace(packet, payload=len(packet.payload).to_bytes(4) + packet.payload), "their lengths"),
    ],
)
def test_home_made_rtp_that_cannot_be_played_is_named(clips, bend, cause):
    pictures, receiver = receive(changed(as_rtp(clips["plain"][0]), bend), until=2)
    assert pictures == []
    assert cause in receiver.problem


def test_neither_a_slow_start_nor_a_pause_beside_audio_is_called_a_problem(clips, caplog):
    units, expected = clips["plain"]
    video = as_rtp([[b"\0\0\1".join(nals)] for nals in units[:5]], [0, 0.9, 1.8, 7, 8])
    audio = [
        Event(2 + n / 50, bytes(MediaPacket(7, n, 960 * n, False, b"\xfc" + bytes(80), None, 111))) for n in range(300)
    ]
    assert pixels(receive_all(video + audio)[0]) == expected[:5]
    assert caplog.messages == []


@pytest.mark.parametrize("seed", range(3))
def test_reordering_and_duplicates_across_the_wrap(clip, seed):
    chance, events = random.Random(seed), as_rtp(clip[0], sequence=65_500)
    shuffled = [Event(time + 0.02 * chance.random(), data) for time, data in events + chance.sample(events, 30)]
    assert_all_shown(shuffled, clip[1])


@pytest.mark.parametrize("jump", [40, 2000, 30_000])
def test_one_packet_with_a_wild_sequence_number_changes_nothing(clips, jump):
    events = as_rtp(clips["plain"][0])
    wild = changed(events[20:21], lambda packet: replace(packet, sequence=packet.sequence + jump))
    assert pixels(receive_all(events + wild)[0]) == clips["plain"][1]


@pytest.mark.parametrize(
    ("second", "silence", "sequence"),
    [("plain", 0.04, 100), ("plain", 1, 100), ("other", 0.04, 100), ("other", 60, 40_000), ("reordered", 1, 40_000)],
)
def test_a_restart_with_the_same_ssrc(clips, second, silence, sequence):
    (first, shown_first), (again, shown_again) = clips["plain"], clips[second]
    restart = [Event(time + 2 + silence, data) for time, data in as_rtp(again, sequence=sequence)]
    pictures, receiver = receive_all(as_rtp(first) + restart)
    assert pixels(pictures) == shown_first + shown_again
    assert metric(receiver, "streams_total") == 2


@pytest.mark.parametrize("second", ["other", "reordered"])
def test_a_change_of_size_or_of_coding_inside_a_stream(clips, second):
    (first, shown_first), (then, shown_then) = clips["plain"], clips[second]
    pictures = assert_all_shown(as_rtp(first + then), shown_first + shown_then)
    assert all(picture.format.width == picture.frame.width for picture in pictures)


@pytest.mark.parametrize("rate", ["25", "30000/1001", "60", "15/2"])
def test_timestamps_overrule_a_wrong_stated_frame_rate(clips, rate):
    times = [float(index / Fraction(rate)) for index in range(10)]
    assert {picture.format.fps for picture in receive_all(as_rtp(clips["plain"][0][:10], times))[0]} == {Fraction(rate)}


@pytest.mark.parametrize("lost", [range(10, 11), range(10, 13), range(10, 50)])
def test_frames_that_were_lost_keep_their_numbers(clips, lost):
    units, expected = clips["plain"]
    pictures, _ = receive_all([event for event in as_rtp(units) if round(30 * event.time) not in lost])
    assert [picture.outcome for picture in pictures] == ["concealed" if n in lost else "decoded" for n in range(FRAMES)]
    assert [picture.exact for picture in pictures] == [index < lost.start for index in range(FRAMES)]
    assert pixels(pictures)[:10] == expected[:10]


def test_frames_that_the_sender_dropped_are_not_called_exact(clips):
    units, _ = clips["plain"]
    pictures, _ = receive_all(as_rtp(units[:20] + units[21:], STEADY[:20] + STEADY[21:]))
    assert [picture.exact for picture in pictures] == [True] * 20 + [False] * 39


def test_a_packet_that_comes_after_its_frame_was_shown_mends_the_later_ones(clips):
    units, expected = clips["plain"]
    events = [Event(time + 0.3 * (round(30 * time) == 20), data) for time, data in as_rtp(units)]
    pictures, receiver = receive_all(events)
    assert pictures[20].outcome == "concealed"
    assert pixels(pictures)[32:] == expected[32:]
    assert metric(receiver, "packets_total", outcome="late") > 0


def test_the_sdp_picks_the_payload_type(clips):
    description = parse_sdp("m=video 5004 RTP/AVP 98\na=rtpmap:98 H264/90000")
    unwanted = as_rtp(clips["other"][0], ssrc=7)
    wanted = changed(as_rtp(clips["plain"][0]), lambda packet: replace(packet, payload_type=98))
    assert pixels(receive_all(unwanted + wanted, ReceiverCore(description=description))[0]) == clips["plain"][1]
    assert "type 96, and the SDP says 98" in receive(unwanted, ReceiverCore(description=description))[1].problem


def test_silence_ends_a_stream_only_where_a_timeout_says_so(clips):
    events = as_rtp(clips["plain"][0])
    for timeout, ended in ((10, True), (float("inf"), False)):
        pictures, receiver = receive(events, ReceiverCore(timeout=timeout))
        assert (len(pictures), receiver.ended) == (FRAMES, ended)


@pytest.mark.parametrize("ssrc", [0x2468, 0x2469])
@pytest.mark.parametrize("value", OTHER_EXTENSIONS.values(), ids=OTHER_EXTENSIONS)
def test_an_extension_with_our_id_and_length_is_not_taken_for_our_tag(clips, caplog, value, ssrc):
    units, expected = clips["plain"]
    events = [Event(time, with_extension(data, value(time))) for time, data in as_rtp(units, ssrc=ssrc)]
    assert_all_shown(events, expected)
    assert not caplog.messages
    receiver = ReceiverCore(feedback=True, seed=1)
    for time, data in events:
        receiver.receive(data, time)
    assert [ArrivalReport.find(data) for data, _ in receiver.feedback(STEADY[-1])] == [[]]
