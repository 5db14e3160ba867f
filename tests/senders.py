"""What real senders put on the wire, recorded once so that a receiver can play it on a virtual clock."""

import re
import shlex
import subprocess

import av

from tests.support import needs
from tests.wire import Event
from twinref.core.channel.rtp.h264_payload import packetize
from twinref.core.channel.rtp.packet import MediaPacket
from twinref.core.video.convert import from_av
from twinref.live.address import Address, bind_udp, bound_address

FRAMES = 30
FFMPEG = "ffmpeg -nostdin -y -v error"
SOURCE = "-f lavfi -i testsrc2=s=128x96:r=30"
X264 = "-pix_fmt yuv420p -c:v libx264 -threads 1"
LOW_DELAY = f"{X264} -tune zerolatency"
X265 = "-c:v libx265 -preset ultrafast -x265-params log-level=none:pools=none"
RTP = "-f rtp 'rtp://127.0.0.1:{port}?rtcpport={port}&pkt_size=500'"
UDP_SINK = "udpsink host=127.0.0.1 port={port} sync=false"


def run(command):
    program = command.split()[0]
    needs(program)
    subprocess.run(shlex.split(command), check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def make_clip(path, options=LOW_DELAY, frames=FRAMES, source=SOURCE):
    run(f"{FFMPEG} {source} -frames:v {frames} {options} {path}")
    return path


def record(command, seconds=1.0):
    """The datagrams that the command sends to `{port}`, spread evenly over that time."""
    with bind_udp(Address("127.0.0.1", 0)) as sock:
        needs(command.split()[0])
        datagrams, port = [], bound_address(sock).port
        sock.settimeout(0.02)
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(shlex.split(command.format(port=port)), **quiet) as sender:
            while True:
                has_ended = sender.poll() is not None
                try:
                    datagrams.append(sock.recv(1 << 16))
                except TimeoutError:
                    if has_ended:
                        break
    assert sender.returncode == 0
    return [Event(seconds * number / len(datagrams), data) for number, data in enumerate(datagrams)]


def decoded(path):
    """The pictures as FFmpeg's libraries decode the file."""
    with av.open(str(path)) as container:
        return [from_av(picture).tobytes() for picture in container.decode(video=0)]


def access_units(path):
    with av.open(str(path)) as container:
        packets = [bytes(packet) for packet in container.demux() if packet.size]
    return [re.split(b"\0?\0\0\1", packet)[1:] for packet in packets]


def as_rtp(units, times=None, timestamps=None, *, sequence=100, ssrc=0x2468, marked=lambda last: last):
    """Each access unit at its time, with no gap in the sequence numbers."""
    times = times or [index / 30 for index in range(len(units))]
    events = []
    for index, nals in enumerate(units):
        timestamp = (timestamps[index] if timestamps else round(90_000 * times[index])) % 2**32
        payloads = [payload for nal in nals for payload in packetize([nal], 300)]
        for number, payload in enumerate(payloads, 1):
            marker = marked(number == len(payloads))
            packet = MediaPacket(ssrc, (sequence + len(events)) % 65536, timestamp, marker, payload)
            events.append(Event(times[index], bytes(packet)))
    return events
