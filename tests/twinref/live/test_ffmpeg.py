"""FFmpeg at the other end, in a network of its own since it opens ports beside the one that it is given."""

import base64
import signal
import subprocess
from pathlib import Path

import pytest

from tests.running import PATIENCE_SECONDS, await_listener, private_network
from tests.support import needs
from tests.twinref.live.roles import Roles
from twinref.cli import run
from twinref.core.video.source import open_source

FFMPEG = ("ffmpeg", "-nostdin", "-v", "error", "-y")
PORT = 5004


@pytest.fixture
def start(kernels, tmp_path, monkeypatch):
    needs("ffmpeg")
    monkeypatch.chdir(tmp_path)
    with private_network(), Roles(tmp_path) as roles:
        yield roles


def pixels(path):
    return [frame.tobytes() for frame in open_source(path)]


def x264_to(receiver, source, *options):
    """Sends x264's stream as RTP, and keeps a copy."""
    encode = [*FFMPEG, "-i", source, "-frames:v", "45", "-c:v", "libx264", "-qp", "22", *options, "x264.264"]
    subprocess.run(encode, check=True)
    url = f"rtp://{receiver.udp}?rtcpport={receiver.udp.rpartition(':')[2]}&pkt_size=600"
    send = [*FFMPEG, "-re", "-i", "x264.264", "-c", "copy", "-f", "rtp", "-rtpflags", "send_bye", url]
    subprocess.run(send, check=True, stdout=subprocess.DEVNULL)


@pytest.mark.parametrize(
    ("coding", "sending"),
    [((), ("--samples",)), (("--scheme", "interleaved", "--mtu", "400"), ("--srtp-key", "key"))],
    ids=["default", "srtp"],
)
def test_ffmpeg_plays_the_stream_from_its_sdp_file(start, scene_clip, coding, sending):
    Path("key").write_bytes(base64.b64encode(bytes(range(30))))
    sender = start("send", scene_clip, "--to", PORT, "--sdp", "a.sdp", "--wait", "4s", "--no-shed", *coding, *sending)
    sender.await_line("sending to")
    sender.process.send_signal(signal.SIGSTOP)  # until FFmpeg listens, however long that takes
    play = [*FFMPEG, "-protocol_whitelist", "file,udp,rtp,srtp", "-i", "a.sdp", "-fps_mode", "passthrough", "out.y4m"]
    with subprocess.Popen(play) as player:
        await_listener(PORT)
        sender.process.send_signal(signal.SIGCONT)
        assert (sender.wait(), player.wait(PATIENCE_SECONDS)) == (0, 0)
    as_sent = [{"400": "390"}.get(word, word) for word in coding]  # SRTP takes ten bytes of the MTU
    assert run(["encode", str(scene_clip), "-o", "a.264", "--recon", "recon.y4m", *as_sent]) == 0
    assert pixels("out.y4m") == pixels("recon.y4m")


@pytest.mark.parametrize("options", [("-tune", "zerolatency"), ("-flags", "+ildct")], ids=["ours", "fallback"])
def test_the_stream_of_x264_is_received_as_ffmpeg_decodes_it(start, carphone, options):
    receiver = start("receive", "--listen", "0", "--jitter", "2s", "--once", "-o", "out.y4m")
    x264_to(receiver, carphone, *options)
    assert receiver.wait() == 0
    assert pixels("out.y4m") == pixels("x264.264")
    assert ("concealment is off" in receiver.log) == ("+ildct" in options)
