import asyncio
import base64
import socket
from collections import defaultdict

import av
import numpy as np
import pytest
from aiortc import AudioStreamTrack, MediaStreamTrack
from aiortc.mediastreams import MediaStreamError

from tests.wire import Event, receive
from twinref.core.channel.rtp.packet import MediaPacket
from twinref.core.video.convert import to_rgb
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame
from twinref.live.send.sender import Sender
from twinref.live.send.track import SendingTrack

pytestmark = pytest.mark.usefixtures("kernels")

GREEN = (0, 189, 0)
EVERY_FRAME = {"shed": False, "fps": 100, "scheme": "single", "qp": 10}


@pytest.fixture
def listener():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        sock.setblocking(False)
        yield sock


def address(sock):
    return f"127.0.0.1:{sock.getsockname()[1]}"


def pictures_at(sock):
    """Plays what has come on a virtual clock, so that a loaded machine loses nothing."""
    events, frames = [], defaultdict(lambda: len(frames))
    while True:
        try:
            event = Event(0, sock.recv(1 << 16))
        except BlockingIOError:
            return receive(events)[0]
        if event.frame is not None:
            assert MediaPacket.parse(event.data).tag.live
            frames[event.frame]
        events.append(event._replace(time=len(frames) / 100))


def rgb(colour=GREEN, shape=(48, 64)):
    return np.full((*shape, 3), colour, np.uint8)


def test_arrays_av_frames_and_frames_arrive_in_their_colours(listener):
    reused = rgb()
    with Sender(address(listener), **EVERY_FRAME) as sender:
        sender.send(reused)
        reused[:] = 255, 0, 0
        sender.send(reused[:, :, ::-1])
        sender.send(av.VideoFrame.from_ndarray(rgb((200, 30, 90), (96, 128)), "rgb24"))
        sender.send(Frame.grey(64, 48))
    shown = [to_rgb(picture.frame, picture.format)[20, 20] for picture in pictures_at(listener)]
    np.testing.assert_allclose(shown, [GREEN, (0, 0, 255), (200, 30, 90), (130, 130, 130)], atol=4)


def test_a_program_that_runs_ahead_is_held_to_the_frame_rate(listener):
    left, ahead = [], []
    with Sender(address(listener), on_frame=left.append, **EVERY_FRAME) as sender:
        for index in range(70):
            sender.send(rgb())
            ahead.append(index - len(left))
    assert [sent.index for sent in left] == list(range(70))
    assert max(ahead) <= 51
    captured = [sent.time - sent.delay for sent in left]
    assert captured[-1] - captured[0] > 0.3


def test_a_track_is_sent_and_passed_on_inside_async_with(listener):
    class Five(MediaStreamTrack):
        kind, left = "video", 5

        async def recv(self):
            if not self.left:
                raise MediaStreamError
            self.left -= 1
            return av.VideoFrame.from_ndarray(rgb(), "rgb24")

    async def main():
        async with Sender(address(listener), **EVERY_FRAME) as sender:
            with pytest.raises(InputError, match="video track"):
                SendingTrack(AudioStreamTrack(), sender)
            track = SendingTrack(Five(), sender)
            assert (await track.recv()).width == 64
            await track.drain()
            assert track.readyState == "ended"

    asyncio.run(main())
    assert len(pictures_at(listener)) == 5


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"bitrat": "1M"}, "bitrat"),
        ({"latency": 40}, "no unit"),
        ({"max_bitrate": "4M"}, "--feedback"),
        ({"loop": True}, "loop"),
        ({"csv": "/no/such/folder/a.csv"}, "folder"),
    ],
)
def test_wrong_settings_are_refused_at_once(settings, cause):
    with pytest.raises(InputError, match=cause):
        Sender("127.0.0.1:9", **settings)


def test_misuse_is_named(listener):
    sender = Sender(address(listener))
    with pytest.raises(InputError, match="has not started"):
        sender.send(rgb())
    with sender:
        for wrong in (rgb().astype(float), rgb()[..., 0], "a.png", Frame(*[np.zeros((4, 4), np.uint8)] * 3)):
            with pytest.raises(InputError, match=r"RGB array|planes"):
                sender.send(wrong)
    with pytest.raises(InputError, match="closed"):
        sender.send(rgb())


def test_an_error_on_the_senders_thread_reaches_the_caller(listener):
    def failing(_):
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError), Sender(address(listener), on_frame=failing) as sender:
        sender.send(rgb())


def test_an_sdp_with_a_key_is_private_and_a_refused_sender_touches_no_file(listener, tmp_path):
    key, sdp = tmp_path / "key", tmp_path / "stream.sdp"
    key.write_bytes(base64.b64encode(bytes(30)))
    sdp.write_text("before")
    sdp.chmod(0o644)
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="in use"):
        Sender(address(listener), sdp=sdp, http=address(taken)).__enter__()
    assert sdp.read_text() == "before"
    with Sender(address(listener), sdp=sdp, srtp_key=key) as sender:
        sender.send(rgb())
    assert "inline:" in sdp.read_text()
    assert sdp.stat().st_mode & 0o777 == 0o600
