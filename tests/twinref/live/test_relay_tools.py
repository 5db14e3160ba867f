"""The relay with FFmpeg and Wireshark, in a network of its own since FFmpeg opens ports beside the one it is given."""

import re
import subprocess
from pathlib import Path

import pytest

from tests.running import PATIENCE_SECONDS, await_listener, private_network
from tests.support import needs
from tests.twinref.live.roles import Roles
from twinref.core.channel.link.pattern import read_pattern
from twinref.core.video.source import open_source

FFMPEG = ("ffmpeg", "-nostdin", "-v", "error", "-y")
SDP = "v=0\no=- 0 0 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\nm=video 5004 RTP/AVP 96\na=rtpmap:96 H264/90000\n"


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with private_network(), Roles(tmp_path) as roles:
        yield roles


def test_the_rtp_stream_of_ffmpeg_passes_through(start, scene_clip):
    needs("ffmpeg")
    subprocess.run([*FFMPEG, "-i", scene_clip, "-c:v", "libx264", "-bf", "0", "sent.264"], check=True)
    relay = start("relay", "--listen", 6004, "--to", 5004, "--delay", "20ms", "--rate", "5M", "--jitter", "10ms")
    url = f"rtp://{relay.udp}?rtcpport=6004&pkt_size=500"
    Path("in.sdp").write_text(SDP)
    play = [*FFMPEG, "-protocol_whitelist", "file,udp,rtp", "-i", "in.sdp", "-fps_mode", "passthrough", "out.y4m"]
    with subprocess.Popen(play) as player:
        await_listener(5004)
        send = [*FFMPEG, "-re", "-i", "sent.264", "-c", "copy", "-f", "rtp", "-rtpflags", "send_bye", url]
        subprocess.run(send, check=True, stdout=subprocess.DEVNULL)
        assert player.wait(PATIENCE_SECONDS) == 0
    sent, played = ([frame.tobytes() for frame in open_source(name)] for name in ("sent.264", "out.y4m"))
    assert len(sent) == 30
    assert played == sent
    assert relay.metric("relay_packets_total", outcome="forwarded", direction="forward") > 30


def tshark(*options):
    decode = ["-d", "udp.port==5004,rtp", "-d", "rtp.pt==96,h264", "-o", "udp.check_checksum:TRUE"]
    command = ["tshark", "-n", "-r", "link.pcap", *decode, *options]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize("coding", [(), ("--scheme", "interleaved", "--separation", "copy", "--mtu", "400")], ids=str)
def test_tshark_reads_the_capture_and_counts_the_losses_of_the_receiver(start, kernels, scene_clip, coding):
    needs("tshark")
    # Sequence gaps cannot show a loss at either end of a stream.
    clean_ends = "[[phase]]\nat = '100ms'\nloss = '20%'\nburst = 2\n[[phase]]\nat = '800ms'"
    Path("lossy.toml").write_text(f"version = 1\nseed = 2\n{clean_ends}")
    receiver = start("receive", "--listen", 5004, "--jitter", "1s")
    files = ("--scenario", "lossy.toml", "--pcap", "link.pcap", "--record", "trace.csv")
    relay = start("relay", "--listen", 0, "--to", receiver.udp, *files)
    assert start("send", scene_clip, "--to", relay.udp, "--no-shed", *coding).wait() == 0
    receiver.await_line("ended after 30 frames")
    assert relay.stop() == 0

    trace = read_pattern(Path("trace.csv"))
    lost = str(trace).count("1")
    (counts,) = re.findall(r"(\d+) +(-?\d+) \(", tshark("-q", "-z", "rtp,streams"))
    assert tuple(map(int, counts)) == (len(trace) - lost, lost)
    assert receiver.metric("receiver_packets_total", outcome="lost") == lost > 0
    assert len(tshark("-Y", "h264").splitlines()) == len(trace) - lost
    assert tshark("-Y", "rtcp.pt == 203") != ""
    assert tshark("-Y", "_ws.malformed || _ws.expert.severity >= error") == ""
