"""A sender into a capture file, and a capture file into a receiver, on a virtual clock."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from twinref.config.playback import Playback, with_grey_opening
from twinref.core.channel.link.conditions import IP_UDP_HEADER_BYTES
from twinref.core.channel.link.pattern import Pattern
from twinref.core.channel.rtp.announcement import Announcement
from twinref.core.channel.rtp.capture import RtpStream, listed, matching, read_rtp_streams
from twinref.core.channel.rtp.packet import PAYLOAD_TYPE, stream_id
from twinref.core.channel.rtp.pcap import CapturedDatagram, PcapEncoder, read_datagrams
from twinref.core.channel.rtp.peek import is_rtcp
from twinref.core.receiver.core import ReceiverCore
from twinref.core.receiver.picture import ReceivedPicture
from twinref.core.sender.core import SenderCore
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame
from twinref.core.video.output import RecordFile
from twinref.live.virtual import sending_of

_SOURCE, _DESTINATION = ("127.0.0.1", 5002), ("127.0.0.1", 5004)
_AUDIO_TYPES = range(24)  # RFC 3551


@dataclass
class WireCount:
    packets: int = 0
    size: int = 0
    """Bytes, with IP and UDP headers."""


def write_capture(sender: SenderCore, frames: Iterable[Frame], file: RecordFile) -> WireCount:
    encoder, wire = PcapEncoder(), WireCount()
    file.write(encoder.header)
    for time, act in sending_of(sender, frames):
        for datagram in act():
            file.write(encoder.record(datagram.data, time, _SOURCE, _DESTINATION))
            wire.packets += 1
            wire.size += len(datagram.data) + IP_UDP_HEADER_BYTES
    return wire


def choose_video(path: Path, ssrc: str | None, port: int | None) -> list[RtpStream]:
    """One video: a stream, or the two descriptions of one."""
    streams = read_rtp_streams(path) or _announced(path)
    wanted = matching(path, streams, ssrc, port)
    videos = [stream for stream in wanted if stream.payload_type not in _AUDIO_TYPES]
    if not videos:
        raise InputError(f"{path} holds only audio: {listed(wanted)}")
    first = videos[0]
    partner = [one for one in streams if first.is_ours and one.is_ours and one.ssrc == first.ssrc ^ 1]
    chosen = [first, *sorted(partner, key=lambda one: one.port != first.port)[:1]]
    if any(stream not in chosen for stream in videos):
        flag = "--port" if {stream_id(one.ssrc) for one in videos} == {stream_id(first.ssrc)} else "--ssrc"
        raise InputError(f"{path} holds several streams: choose with {flag} among {listed(videos)}")
    if first.is_cut:
        raise InputError(f"{path} holds only the start of each packet: capture again without a snapshot length (-s 0)")
    return chosen


def _announced(path: Path) -> list[RtpStream]:
    """Our streams of which only the reports are left. They still tell the size and the number of frames."""
    reports = (one for one in read_datagrams(path, quiet=True) if is_rtcp(one.data) and Announcement.find(one.data))
    places = dict.fromkeys((int.from_bytes(one.data[4:8]), one.port, one.host) for one in reports)
    return [RtpStream(*place, PAYLOAD_TYPE, is_ours=True) for place in places]


def pictures(path: Path, streams: list[RtpStream], receiver: ReceiverCore, pattern: Pattern | None = None) -> Playback:
    """The pattern loses media packets, as the relay's does. Frames before the first picture are grey."""
    datagrams = (one for one in read_datagrams(path, quiet=True) if any(_belongs(one, stream) for stream in streams))
    if pattern:
        numbers = count()
        datagrams = (one for one in datagrams if is_rtcp(one.data) or not pattern.lost(next(numbers)))
    if playback := with_grey_opening((picture.format, picture) for picture in _play(datagrams, receiver)):
        return playback
    cause = receiver.problem or "it has no parameter sets: give them with --sdp"
    raise InputError(f"{path}: stream {streams[0].ssrc:#010x} gives no picture: {cause}")


def _play(datagrams: Iterable[CapturedDatagram], receiver: ReceiverCore) -> Iterator[ReceivedPicture]:
    """Each packet arrives at its time in the capture, so one that came too late live is too late here."""
    now = -math.inf
    for datagram in datagrams:
        while (wake := receiver.next_wake()) is not None and wake < datagram.time:
            now = max(now, wake)
            yield from receiver.pictures(now)
        now = max(now, datagram.time)
        receiver.receive(datagram.data, now)
    yield from receiver.finish(now)


def _belongs(datagram: CapturedDatagram, stream: RtpStream) -> bool:
    data, ssrc = datagram.data, stream.ssrc.to_bytes(4)
    if is_rtcp(data):
        return data[4:8] == ssrc and datagram.host == stream.host and datagram.port - stream.port in (0, 1)
    return data[8:12] == ssrc and (datagram.host, datagram.port) == (stream.host, stream.port)
