"""Makes a stream of a candidate, or says why it cannot be one."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from twinref.core.channel.rtp import identify
from twinref.core.channel.rtp.session_description import MPEG_TS, DescribedPayload, SessionDescription
from twinref.core.receiver import problems
from twinref.core.receiver.decoding.stream_decoder import StreamDecoder
from twinref.core.receiver.metrics import ReceiverMetrics
from twinref.core.receiver.playout.admission import Candidate
from twinref.core.receiver.playout.base import MAX_CONCEALED_FRAMES, PlayedStream, PlayoutSettings
from twinref.core.receiver.playout.foreign import ForeignStream
from twinref.core.receiver.playout.numbering import Numbering
from twinref.core.receiver.playout.stream import IncomingStream, codec_of
from twinref.core.receiver.playout.unpacking import is_rtp

_LOST_OPENING_SECONDS = 2.0
_ENOUGH_PACKETS = 8

log = logging.getLogger(__name__)


@dataclass
class Joiner:
    new_decoder: Callable[[str], StreamDecoder]
    """Given the codec."""
    settings: PlayoutSettings
    description: SessionDescription | None
    listening_since: float
    metrics: ReceiverMetrics

    def join(self, candidate: Candidate, now: float) -> PlayedStream | None:
        """The stream has taken in all that the candidate held."""
        is_foreign = candidate.is_foreign
        stream = self._join_foreign(candidate) if is_foreign else self._join_own(candidate, now)
        if stream:
            for report in candidate.reports:
                stream.add_report(report)
            for arrival in candidate.run() if is_foreign else candidate.arrivals:
                if not stream.add(arrival):
                    self.metrics.packets["stray"].inc()
        return stream

    def obstacle(self, candidate: Candidate) -> problems.Problem | None:
        """For a candidate that has packets but gives no stream. None if it needs only a few more."""
        newest = candidate.arrivals[-1].packet
        if self.description and self._is_undescribed(candidate):
            return problems.other_payload_type(newest.payload_type, list(self.description.formats))
        if candidate.is_transport_stream:
            types = candidate.transport.stream_types
            return problems.no_video_in_transport_stream(types) if types else problems.NO_PROGRAM_MAP
        if not is_rtp(newest):
            return None if candidate.may_be_video() else problems.NOT_RTP
        if candidate.may_be_video():
            is_decided = candidate.is_ours or candidate.is_foreign
            return problems.BAD_SEQUENCE if is_decided and len(candidate.arrivals) > _ENOUGH_PACKETS else None
        # Now and then, ciphertext has another format's mark.
        is_encrypted = identify.looks_encrypted(candidate.payloads())
        name = candidate.looks_like
        if name and candidate.is_foreign and (name == identify.MPEG_4 or not is_encrypted):
            return problems.other_codec(name)
        return problems.KEY_MISSING if is_encrypted else problems.UNKNOWN_CODEC

    def _is_undescribed(self, candidate: Candidate) -> bool:
        newest = candidate.arrivals[-1].packet
        is_described = self.description is None or newest.payload_type in self.description.formats
        return is_rtp(newest) and candidate.is_foreign and not is_described

    def _join_foreign(self, candidate: Candidate) -> ForeignStream | None:
        if self._is_undescribed(candidate) or not (codec := candidate.codec()):
            return None
        first = candidate.run()[0]
        format = self.description.formats.get(first.packet.payload_type) if self.description else None
        carried = MPEG_TS if candidate.is_transport_stream else codec
        if format and format.codec != carried:
            names = identify.CODEC_NAMES | {MPEG_TS: "MPEG-TS"}
            log.warning("the SDP says %s, but %s arrives, and is played", names[format.codec], names[carried])
        format = format if format and format.codec == codec else DescribedPayload(codec)
        decoder = self.new_decoder(codec)
        return ForeignStream(first, format, candidate.is_transport_stream, decoder, self.settings, self.metrics)

    def _join_own(self, candidate: Candidate, now: float) -> IncomingStream | None:
        if not (numbering := candidate.numbering()):
            return None
        located = (numbering.locate(arrival.packet) for arrival in candidate.arrivals)
        recent = range(max(numbering.newest - MAX_CONCEALED_FRAMES // 4, 0), numbering.newest + 1)
        start = min((index for index in located if index is not None and index in recent), default=numbering.newest)
        if self._missed_only_by_loss(candidate, numbering, start):
            start = 0
        newest = candidate.arrivals[-1].packet if candidate.arrivals else None
        ssrc = newest.ssrc if newest else candidate.reports[-1].report.ssrc
        codec = codec_of(newest) if newest else identify.H264
        return IncomingStream(ssrc, start, now, numbering, self.new_decoder(codec), self.settings, self.metrics)

    def _missed_only_by_loss(self, candidate: Candidate, numbering: Numbering, start: int) -> bool:
        """Whether the frames before `start` were sent while we listened, so that they are owed a picture."""
        if candidate.from_the_start:
            return start < MAX_CONCEALED_FRAMES
        first_heard = min([each.time for each in candidate.reports] + [each.time for each in candidate.arrivals])
        return start * numbering.period <= min(first_heard - self.listening_since, _LOST_OPENING_SECONDS)
