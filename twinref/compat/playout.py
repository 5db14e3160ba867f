"""The released forms of the receiver's stages."""

from collections import deque
from typing import Any

from aiortc.rtp import RtcpSrPacket

from twinref.compat.adapt import add, released, rename_arguments
from twinref.core.channel.rtp.identify import H264
from twinref.core.receiver.decoding.arrivals import Arrival
from twinref.core.receiver.decoding.player import Player
from twinref.core.receiver.decoding.references import References
from twinref.core.receiver.decoding.stream_decoder import StreamDecoder
from twinref.core.receiver.decoding.timeline import State
from twinref.core.receiver.metrics import ReceiverMetrics
from twinref.core.receiver.playout.admission import Candidate
from twinref.core.receiver.playout.base import ArrivedPacket, ArrivedReport, PlayoutSettings, Stopwatch
from twinref.core.receiver.playout.numbering import Numbering
from twinref.core.receiver.playout.stream import IncomingStream


class Stream(IncomingStream):
    refusal = None  # what our decoder does not take goes to FFmpeg's

    def __init__(
        self,
        first: ArrivedPacket,
        start: int,
        numbering: Numbering,
        player: Player,
        jitter: float,
        metrics: ReceiverMetrics,
    ) -> None:
        decoder = StreamDecoder(H264, player.conceal, None)
        self.player = decoder._player = player
        heard = first.time + numbering.time_of(numbering.newest) - numbering.time_at(first.packet.timestamp)
        super().__init__(first.packet.ssrc, start, heard, numbering, decoder, PlayoutSettings(jitter), metrics)
        self.heard = first.time

    def add_report(self, report: RtcpSrPacket, now: float) -> None:  # type: ignore[override]
        super().add_report(ArrivedReport(report, now))

    def say_goodbye(self, timestamp: int | None) -> None:  # type: ignore[override]
        super().say_goodbye(self.heard)
        if timestamp is not None and getattr(self._numbering, "counts_frames", True):
            stated = self._numbering.index_at(timestamp)
            self.cut_short(stated if stated < self._horizon else 0)

    def show(self, now: float, stopwatch: Stopwatch) -> Any:
        """None while FFmpeg's decoder holds the picture back."""
        pictures = super().show(now, stopwatch)
        return pictures[-1] if pictures else None


@released(Candidate, "__init__")
def _candidate(
    today: Any,
    self: Candidate,
    heard: float = 0.0,
    arrivals: Any = (),
    size: int = 0,
    report: tuple[RtcpSrPacket, float] | None = None,
    from_the_start: bool = False,
    announced: bool = False,
) -> None:
    today(self, heard, deque(arrivals), size, [ArrivedReport(*report)] if report else [], from_the_start)
    vars(self)["announced"] = announced


@released(Candidate, "note_report")
def _note_report(today: Any, self: Candidate, report: RtcpSrPacket, now: float) -> None:
    today(self, ArrivedReport(report, now))


@released(State, "__new__")
def _state(today: Any, cls: type, setup: Any, past: Any = ()) -> Any:
    return today(cls, setup, past if isinstance(past, References) else References(past))


add(Candidate, announced=False, report=property(lambda self: self.reports[-1][:2] if self.reports else None))
rename_arguments(Arrival, "__init__", slices="whole_slices")
