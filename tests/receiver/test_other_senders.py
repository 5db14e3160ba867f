"""FFmpeg and GStreamer at their ordinary settings get a picture, or a line that says why not."""

import base64
import random

import pytest

from tests.senders import (
    FFMPEG,
    FRAMES,
    LOW_DELAY,
    RTP,
    SOURCE,
    UDP_SINK,
    X264,
    X265,
    access_units,
    as_rtp,
    decoded,
    make_clip,
    record,
)
from tests.wire import Event, metric, pixels, receive, receive_all, send_all
from tests.wire import clip as small_clip
from twinref.core.channel.rtp.session_description import read_sdp
from twinref.core.channel.rtp.srtp import Srtp
from twinref.core.receiver.core import ReceiverCore

pytestmark = pytest.mark.usefixtures("kernels")

KEY = bytes(range(30))
UDP = "udp://127.0.0.1:{port}"
GST_SOURCE = (
    f"gst-launch-1.0 -q videotestsrc pattern=ball num-buffers={FRAMES} ! video/x-raw,format=I420,width=128,height=96"
)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def srtp_to(suite):
    key = base64.b64encode(KEY).decode()
    # The ciphertext follows from the SSRC and sequence numbers, which FFmpeg would draw at random.
    return f"-ssrc 1 -seq 1 -srtp_out_suite {suite} -srtp_out_params {key} " + RTP.replace("rtp://", "srtp://")


@pytest.mark.parametrize(
    ("coding", "output", "fallback"),
    [
        (LOW_DELAY, RTP, None),
        (X264, RTP, "B-frames"),
        (f"{LOW_DELAY} -flags +ildct", RTP, "interlace"),
        (f"{LOW_DELAY} -pix_fmt yuv444p", RTP, "4:4:4"),
        (f"{LOW_DELAY} -pix_fmt yuv420p10le", RTP, "8 bits"),
        (X265, RTP, "H.265"),
        (LOW_DELAY, f"-f mpegts {UDP}", None),  # its datagrams are no whole number of transport packets
        (X265, f"-f mpegts {UDP}?pkt_size=1316", "H.265"),
        # One transport packet in each, since FFmpeg never sends a last RTP packet that is part-filled
        (X264, RTP.replace("-f rtp", "-f rtp_mpegts").replace("500", "200"), "B-frames"),
        ("-c:v mpeg2video -bf 2", f"-f mpegts {UDP}", "MPEG-2"),
        (f"{LOW_DELAY} -slices 3", f"-f h264 {UDP}?pkt_size=400", None),
        (X265, f"-f hevc {UDP}", "H.265"),
    ],
)
def test_ffmpeg_is_played_as_it_decodes_its_own_stream(caplog, coding, output, fallback):
    clip = make_clip("in.ts", coding)
    pictures, receiver = receive_all(record(f"{FFMPEG} -i {clip} -c copy {output}"))
    assert pixels(pictures) == decoded(clip)
    assert [picture.index for picture in pictures] == list(range(FRAMES))
    assert all(picture.exact and picture.format.fps == 30 for picture in pictures)
    assert [fallback in line and "concealment is off" in line for line in caplog.messages] == [True] * bool(fallback)
    assert metric(receiver, "fallback_streams_total") == bool(fallback)


@pytest.mark.parametrize(
    ("coding", "pipeline"),
    [
        (X264, "tsdemux ! h264parse ! rtph264pay aggregate-mode=zero-latency"),
        (X265, "tsdemux ! h265parse ! rtph265pay mtu=300"),
        (X264, "tsdemux ! h264parse ! mpegtsmux alignment=7"),
        (LOW_DELAY, "tsdemux ! h264parse ! mpegtsmux ! rtpmp2tpay"),
    ],
)
def test_gstreamer_is_played(coding, pipeline):
    clip = make_clip("in.ts", coding)
    pictures, _ = receive_all(record(f"gst-launch-1.0 -q filesrc location={clip} ! {pipeline} ! {UDP_SINK}"))
    whole = FRAMES - ("rtpmp2tpay" in pipeline)  # it never sends its last, part-filled packet
    assert pixels(pictures)[:whole] == decoded(clip)[:whole]


def test_a_camera_piped_into_gstreamer_has_one_timestamp_for_all_frames():
    clip = make_clip("in.264")
    events = record(f"gst-launch-1.0 -q filesrc location={clip} ! h264parse ! rtph264pay ! {UDP_SINK}")
    assert len({event.data[4:8] for event in events}) == 1
    assert pixels(receive_all(events)[0]) == decoded(clip)


def test_a_frame_rate_that_only_the_timestamps_tell():
    events = record(f"{GST_SOURCE},framerate=15/1 ! openh264enc ! rtph264pay ! {UDP_SINK}", seconds=2)
    assert [picture.format.fps for picture in receive_all(events)[0]] == [15] * FRAMES


@pytest.mark.parametrize("coding", [LOW_DELAY, X265], ids=["h264", "h265"])
def test_parameter_sets_that_are_only_in_the_sdp(tmp_path, coding):
    clip = make_clip("in.mp4", f"{coding} -tag:v hvc1" if coding == X265 else coding)
    events = record(f"{FFMPEG} -i {clip} -c copy -sdp_file in.sdp {RTP}")
    assert pixels(receive_all(events, ReceiverCore(description=read_sdp(tmp_path / "in.sdp")))[0]) == decoded(clip)
    _, receiver = receive(events, until=2)
    assert "--sdp" in receiver.problem
    assert metric(receiver, "problems_total", cause="parameter_sets") == 1
    assert not receiver.summary.has_picture


@pytest.mark.parametrize("tag_bits", [80, 32])
def test_ffmpeg_s_srtp(tag_bits):
    clip = make_clip("in.ts")
    events = record(f"{FFMPEG} -i {clip} -c copy {srtp_to(f'AES_CM_128_HMAC_SHA1_{tag_bits}')}")
    assert pixels(receive_all(events, ReceiverCore(srtp=Srtp(KEY, tag_bits == 32)))[0]) == decoded(clip)
    assert "--srtp-key" in receive(events, until=2)[1].problem
    assert "32" in receive(events, ReceiverCore(srtp=Srtp(KEY, tag_bits != 32)), until=2)[1].problem


@pytest.mark.parametrize("sender", ["twinref", "ffmpeg"])
def test_ciphertext_is_never_taken_for_video(sender, carphone_frames):
    if sender == "twinref":
        events = send_all(small_clip(carphone_frames, 4))[0]
    else:
        events = as_rtp(access_units(make_clip("in.264", frames=4)))
    for seed in range(300):
        srtp = Srtp(random.Random(seed).randbytes(30))
        _, receiver = receive([Event(time, srtp.protect(data)) for time, data in events], until=2)
        assert "--srtp-key" in receiver.problem, seed
        assert metric(receiver, "streams_total") == 0, seed


@pytest.mark.parametrize(
    ("command", "cause", "name"),
    [
        (f"{FFMPEG} {SOURCE} -t 1 {RTP}", "codec", "MPEG-4"),
        (f"{FFMPEG} {SOURCE} -t 1 -c:v libvpx -deadline realtime {RTP}", "codec", "VP8"),
        (f"{FFMPEG} {SOURCE} -t 1 -c:v libvpx-vp9 -deadline realtime -strict experimental {RTP}", "codec", "VP9"),
        (f"{GST_SOURCE} ! jpegenc ! rtpjpegpay ! {UDP_SINK}", "codec", "JPEG"),
        (f"{FFMPEG} -f lavfi -i sine=d=1 -c:a libopus {RTP}", "codec", "audio"),
        (f"{FFMPEG} -f lavfi -i sine=d=1:r=8000 -c:a pcm_mulaw {RTP}", "codec", "audio"),
        (f"{FFMPEG} -f lavfi -i sine=d=1 -f mpegts {UDP}", "codec", "MPEG-TS arrives with no video"),
        (f"{FFMPEG} {SOURCE} -t 1 -f mjpeg {UDP}", "not_rtp", "JPEG"),
        (f"{FFMPEG} {SOURCE} -t 1 {LOW_DELAY} -f matroska {UDP}", "not_rtp", "Matroska"),
        (f"{FFMPEG} {SOURCE} -t 0.1 -f rawvideo {UDP}", "not_rtp", "not RTP"),
    ],
    ids=lambda value: value[-12:],
)
def test_what_cannot_be_played_is_named_within_two_seconds(caplog, command, cause, name):
    pictures, receiver = receive(record(command), until=2)
    assert pictures == []
    assert name in receiver.problem
    assert "-c:v libx264" in receiver.problem
    assert caplog.messages == [f"no picture: {receiver.problem}"]
    assert metric(receiver, "problems_total", cause=cause) == metric(receiver, "refused_streams_total") == 1
    assert receiver.has_given_up(5)


def test_audio_on_the_same_port_is_passed_over_in_silence(caplog):
    clip = make_clip("in.ts")
    audio = record(f"{FFMPEG} -f lavfi -i sine=d=1 -c:a libopus {RTP}")
    video = [Event(time + 0.2, data) for time, data in record(f"{FFMPEG} -i {clip} -c copy {RTP}")]
    assert pixels(receive_all(audio + video)[0]) == decoded(clip)
    assert caplog.messages == []


@pytest.mark.parametrize(
    ("coding", "output"),
    [
        (LOW_DELAY, RTP),
        (X264, RTP),
        (LOW_DELAY, f"-f mpegts {UDP}?pkt_size=500"),
        (X265, f"-f mpegts {UDP}?pkt_size=376"),
    ],
    ids=["ours", "b-frames", "ours in mpeg-ts", "h265 in mpeg-ts"],
)
def test_a_loss_is_counted_and_the_next_keyframe_ends_it(coding, output):
    clip = make_clip("in.ts", f"{coding} -g 15 -forced-idr 1 -force_key_frames 0,0.5")
    events = record(f"{FFMPEG} -i {clip} -c copy {output}")
    pictures, receiver = receive_all([event for event in events if not 0.27 < event.time < 0.35])
    assert abs(len(pictures) - FRAMES) <= (coding != LOW_DELAY and output == RTP)  # B-frames hide how many were lost
    assert pixels(pictures)[-14:] == decoded(clip)[-14:]
    assert {picture.frame.tobytes() for picture in pictures if picture.exact} <= set(decoded(clip))
    assert receiver.summary.outcomes["decoded"] < FRAMES
    assert 0 < receiver.summary.loss < 0.12
