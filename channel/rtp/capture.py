"""The RTP streams in a capture, and their losses."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from twinref.core.channel.link.pattern import Pattern
from twinref.core.channel.rtp.packet import sequence_step
from twinref.core.channel.rtp.pcap import Endpoint, PcapEncoder, is_capture, read_datagrams
from twinref.core.channel.rtp.peek import frame_tag, has_rtp_version, is_rtcp
from twinref.core.channel.rtp.tag_check import TagCheck
from twinref.core.video.errors import InputError

__all__ = ["Endpoint", "PcapEncoder", "RtpStream", "is_capture", "listed", "matching", "read_rtp_streams"]

MAX_GAP = 3000
"""A longer jump in the sequence numbers is a restart, not a loss (RFC 3550, A.1)."""

_LISTED = 8


@dataclass
class RtpStream:
    ssrc: int
    port: int
    """The UDP port that it goes to."""
    host: bytes = b""
    payload_type: int = 0
    is_ours: bool = False
    is_cut: bool = False
    """The capture kept only the start of its packets."""
    tags: TagCheck = field(default_factory=TagCheck)
    _seen: set[int] = field(default_factory=set)
    _sequence: int = 0
    _extended: int = 0
    _highest: int = 0
    _has_run: bool = False

    def __len__(self) -> int:
        return len(self._seen)

    def __str__(self) -> str:
        return f"{self.ssrc:#010x} to port {self.port} ({len(self)} packets of type {self.payload_type})"

    @property
    def is_rtp(self) -> bool:
        """Other UDP traffic can begin as RTP does, but it does not count up."""
        return self._has_run or self.is_ours

    def add(self, sequence: int) -> None:
        step = sequence_step(self._sequence, sequence)
        if self._seen:
            self._has_run |= 0 < abs(step) <= MAX_GAP
            self._extended = self._extended + step if abs(step) <= MAX_GAP else self._highest + 1
        self._sequence, self._highest = sequence, max(self._highest, self._extended)
        self._seen.add(self._extended)

    def pattern(self) -> Pattern:
        """From the first packet that arrived to the last. One that came late or twice counts as arrived."""
        return Pattern(bytes(number not in self._seen for number in range(min(self._seen), self._highest + 1)))


def read_rtp_streams(path: Path) -> list[RtpStream]:
    """The streams in a pcap or pcapng file, the longest first. Resends do not hide a loss of twinref's own."""
    streams: dict[tuple[bytes, int, int], RtpStream] = {}
    for _, host, port, data, is_whole in read_datagrams(path):
        if len(data) < 12 or not has_rtp_version(data) or is_rtcp(data):
            continue
        sequence, timestamp, ssrc = struct.unpack_from("!HII", data, 2)
        if (stream := streams.get((host, port, ssrc))) is None:
            stream = streams[host, port, ssrc] = RtpStream(ssrc, port, host, data[1] & 0x7F)
        if tag := frame_tag(data):
            stream.tags.add(tag, timestamp)
            stream.is_ours = stream.tags.is_proven
            if stream.is_ours and tag.resent:
                continue
        stream.add(sequence)
        stream.is_cut |= not is_whole
    return sorted((stream for stream in streams.values() if stream.is_rtp), key=len, reverse=True)


def listed(streams: Sequence[RtpStream]) -> str:
    return ", ".join(map(str, streams[:_LISTED])) + f" and {len(streams) - _LISTED} more" * (len(streams) > _LISTED)


def matching(path: Path, streams: list[RtpStream], ssrc: str | None, port: int | None = None) -> list[RtpStream]:
    """At least one stream. `ssrc` is as people type it: in decimal, or in hexadecimal with or without 0x."""
    if not streams:
        raise InputError(f"{path} holds no RTP stream over UDP")

    def spellings(number: int) -> tuple[str | None, ...]:
        return None, str(number), f"{number:#x}", f"{number:#010x}", f"{number:08x}"

    name = ssrc and ssrc.strip().lower()
    wanted = [stream for stream in streams if name in spellings(stream.ssrc) and port in (None, stream.port)]
    if not wanted:
        which = " ".join(filter(None, (ssrc, f"to port {port}" if port else None)))
        raise InputError(f"{path} has no stream {which}: it has {listed(streams)}")
    return wanted
