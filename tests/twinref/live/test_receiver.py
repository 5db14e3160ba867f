"""The live Receiver, on real sockets."""

import asyncio
import socket
from pathlib import Path

import av
import numpy as np
import pytest
from aiortc.contrib.media import MediaRecorder

from tests.running import PATIENCE_SECONDS, eventually, private_network
from tests.senders import FFMPEG, RTP, SOURCE, decoded, make_clip, record, run
from tests.wire import clip, pixels, send_all
from twinref.core.video.convert import to_rgb
from twinref.core.video.errors import InputError
from twinref.live.receive.receiver import Receiver
from twinref.live.receive.track import ReceivingTrack

FRAMES = 12


@pytest.fixture(scope="module")
def stream(kernels, carphone_frames):
    return send_all(clip(carphone_frames, FRAMES))


def deliver(events, receiver):
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        for event in events:
            sock.sendto(event.data, (receiver.address.host, receiver.address.port))


def patient(**settings):
    """A busy machine may stall the test between two packets."""
    return Receiver("127.0.0.1:0", **{"once": True, "jitter": "2s"} | settings)


def test_iteration_gives_every_picture_and_the_summary(stream, tmp_path):
    events, units = stream
    with patient(output=tmp_path / "out.mkv") as receiver:
        deliver([event for event in events if event.frame != FRAMES - 1], receiver)
        pictures = list(receiver)
    assert pixels(pictures)[:-1] == pixels(units)[:-1]
    assert [(one.index, one.outcome) for one in pictures[-2:]] == [(FRAMES - 2, "decoded"), (FRAMES - 1, "concealed")]
    assert np.array_equal(pictures[0].to_rgb(), to_rgb(units[0].recon))
    assert (receiver.summary.frames, receiver.summary.exact, receiver.dropped) == (FRAMES, FRAMES - 1, 0)
    assert len(decoded(tmp_path / "out.mkv")) == FRAMES


def test_async_iteration_loses_nothing_to_a_cancelled_wait(stream):
    async def main():
        async with patient() as receiver:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(receiver.get_async(), 0.01)
            deliver(stream[0], receiver)
            return [picture async for picture in receiver]

    assert pixels(asyncio.run(main())) == pixels(stream[1])


def test_a_slow_program_gets_the_newest_pictures(stream):
    with patient(queue=2) as receiver:
        deliver(stream[0], receiver)
        eventually(lambda: receiver.dropped == FRAMES - 2, "the stream")
        assert [picture.index for picture in receiver] == [FRAMES - 2, FRAMES - 1]


def test_the_track_is_recorded_by_aiortc(stream, tmp_path):
    async def main():
        async with patient() as receiver:
            track, recorder, ended = ReceivingTrack(receiver), MediaRecorder(str(tmp_path / "a.mp4")), asyncio.Event()
            track.on("ended", ended.set)
            recorder.addTrack(track)
            await recorder.start()
            deliver(stream[0], receiver)
            await asyncio.wait_for(ended.wait(), PATIENCE_SECONDS)
            await recorder.stop()

    asyncio.run(main())
    with av.open(tmp_path / "a.mp4") as file:
        assert [(picture.width, picture.height) for picture in file.decode()] == [(64, 48)] * FRAMES


def test_once_without_a_picture_raises_the_cause(stream):
    with patient() as receiver:
        with pytest.raises(TimeoutError):
            receiver.get(timeout=0.01)
        deliver([event for event in stream[0] if event.frame is None], receiver)
        with pytest.raises(InputError, match="reports arrive but no video"):
            list(receiver)


def test_leaving_early_frees_the_port_and_says_that_nothing_came(kernels):
    with private_network():  # where no other test can take the port meanwhile
        with patient() as receiver, pytest.raises(InputError, match="is in use"), Receiver(str(receiver.address)):
            pass
        assert "nothing arrived at 127.0.0.1" in receiver.problem
        with Receiver(receiver.address.port):
            pass


def test_an_output_that_fails_is_raised(stream):
    with pytest.raises(OSError, match="No space"), patient(csv="/dev/full") as receiver:
        deliver(stream[0], receiver)
        list(receiver)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"listen": None}, "--sdp"),
        ({"jiter": "5ms"}, "jiter"),
        ({"conceal": "cpy"}, "copy"),
        ({"queue": 0}, "1 or more"),
        ({"output": "out.avi"}, r"\.mp4"),
        ({"srtp_key": "kept.csv"}, "also an input"),
        ({"reference": "missing.y4m"}, "missing.y4m"),
        ({"http": "nowhere"}, "HOST:PORT"),
        ({"listen": 5600, "forward": "5600"}, "where this receiver listens"),
    ],
)
def test_a_refusal_names_its_cause_and_touches_no_output(kernels, tmp_path, monkeypatch, settings, cause):
    monkeypatch.chdir(tmp_path)
    for name in ("kept.csv", "kept.y4m"):
        Path(name).write_text("kept")
    settings = {"listen": 0, "csv": "kept.csv", "output": "kept.y4m"} | settings
    with private_network(), pytest.raises((InputError, OSError), match=cause), Receiver(**settings):
        pass
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"] * 2


def test_an_sdp_gives_the_multicast_group_the_parameter_sets_and_the_key(kernels, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source, key = make_clip("in.mp4"), "A" * 40
    srtp = f"-srtp_out_suite AES_CM_128_HMAC_SHA1_80 -srtp_out_params {key}"
    send = f"-c copy {srtp} -f rtp -rtpflags send_bye srtp://239.1.2.3:5004?rtcpport=5004"
    with private_network():
        run(f"{FFMPEG} -i {source} -frames:v 1 -sdp_file in.sdp {send}")
        with Receiver(sdp="in.sdp", once=True, jitter="2s") as receiver:
            run(f"{FFMPEG} -i {source} {send}")
            assert pixels(receiver) == decoded(source)


def test_once_ends_when_a_sender_that_cannot_be_played_has_gone(kernels):
    with patient() as receiver, pytest.raises(InputError, match="MPEG-4"):
        deliver(record(f"{FFMPEG} {SOURCE} -t 0.3 {RTP}"), receiver)
        list(receiver)
