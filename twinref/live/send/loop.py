"""The sender's thread: it codes each frame at its time, and serves feedback and controls in between."""

import logging
import stat
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from twinref.config.send_options import SendOptions
from twinref.core.channel.rtp.srtp import MAX_PROTECTED_MTU, TAG_BYTES, Rejection, Srtp
from twinref.core.codec.settings import CodingSettings
from twinref.core.sender.core import SenderCore, SentFrame
from twinref.core.sender.metrics import SenderMetrics
from twinref.core.sender.sdp import check_playable, describe_session
from twinref.core.sender.steerable import EncoderFactory
from twinref.core.sender.transmitter import codec_of
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.output import STANDARD_STREAM, RecordFile
from twinref.live.frame_logs import FrameLog
from twinref.live.process import clock
from twinref.live.send import paced_sockets
from twinref.live.send.live_feed import LiveFeed
from twinref.live.send.read_ahead import Capture
from twinref.live.worker import Worker

CSV_COLUMNS = ("frame", "time", "bytes", "packets", "keyframe", "qp", "skipped", "encode_ms", "delay_ms", "target_bps")
SRTP_MTU = 1200

_GOODBYES, _GOODBYE_INTERVAL = 5, 0.02  # any one of them may be lost
_LAST_RESENDS_SECONDS = 0.5
_POLL_SECONDS = 0.1
_REJECTIONS = {
    Rejection.PLAIN: "feedback that is not encrypted is ignored: give the receiver the same --srtp-key",
    Rejection.FAILED: "feedback failed authentication and is ignored: it is damaged, or was made with another key",
}

log = logging.getLogger(__name__)


def checked_coding(coding: CodingSettings, options: SendOptions) -> CodingSettings:
    """The settings to code with, if they suit the way in which the stream is sent."""
    if coding.max_bitrate and not options.feedback:
        raise InputError("--max-bitrate follows the link by the receiver's reports: add --feedback at both ends")
    if coding.min_bitrate and not coding.max_bitrate:
        raise InputError("--min-bitrate limits a rate that follows the link: add --max-bitrate")
    if options.sdp:
        check_playable(coding, separate_paths=options.second_to is not None)
    if not options.srtp_key:
        return coding
    if coding.mtu and coding.mtu > MAX_PROTECTED_MTU:
        raise InputError(f"with SRTP, --mtu can be at most {MAX_PROTECTED_MTU}")
    return coding.model_copy(update={"mtu": coding.mtu or SRTP_MTU})


class SendLoop:
    def __init__(
        self,
        format: VideoFormat,
        feed: Capture | LiveFeed,
        coding: CodingSettings,
        options: SendOptions,
        key: bytes | None,
        metrics: SenderMetrics,
        new_encoder: EncoderFactory,
        on_frame: Callable[[SentFrame], None] | None,
    ) -> None:
        self._feed, self._options, self._key = feed, options, key
        self._new_encoder, self._on_frame = new_encoder, on_frame
        self._srtp = Srtp(key) if key else None
        self._log: FrameLog | None = None
        self._rejections_told: set[Rejection] = set()
        is_live = isinstance(feed, LiveFeed)
        self.core = SenderCore(
            format,
            coding,
            start=0.0,
            feedback=options.feedback,
            samples=is_live if options.samples is None else options.samples,
            shed=options.shed,
            overhead=TAG_BYTES if key else 0,
            stopwatch=clock,
            on_frame=self._record,
            new_encoder=new_encoder,
            may_pause=is_live and not options.shed,
            metrics=metrics,
        )

    def run(self, worker: Worker, paths: list[paced_sockets.Path]) -> bool:
        """False if a file could not be finished."""
        core, feed, self._worker = self.core, self._feed, worker
        with ExitStack() as stack:
            sockets = paced_sockets.PacedSockets(core.pacer, paths, self._srtp, core.metrics.send_errors)
            self._sockets = stack.enter_context(sockets)
            first = self._first_frame()
            if first is not None:
                self._prepare(first, paths)
                if self._options.csv:
                    self._log = FrameLog(self._options.csv, CSV_COLUMNS)
                    stack.callback(self._log.close)
                log.info("sender: sending to %s", paths[0][0].address)
                core.transmitter.start = clock() + self._options.wait
                self._stream_live(feed) if isinstance(feed, LiveFeed) else self._stream_file(feed)
                self._leave()
        feed.raise_error()
        return not (self._log and self._log.failed)

    def recode(self, coding: CodingSettings) -> None:
        if coding != self.core.coding:
            self._sockets.send(self.core.recode(coding, clock()))

    def _first_frame(self) -> Frame | None:
        feed = self._feed
        while feed.peek() is None and not (feed.exhausted or self._worker.stopping):
            if isinstance(feed, LiveFeed):
                self._serve(None)
            else:
                self._await_file(feed)
        return feed.peek()

    def _prepare(self, first: Frame, paths: list[paced_sockets.Path]) -> None:
        """Codes a frame once for nothing: first calls are slow, and the SDP needs its parameter sets."""
        encoder = self._new_encoder(self.core.format, self.core.encoder_settings(self.core.coding), 0)
        unit, *_ = encoder.encode(first) + encoder.flush()
        if path := self._options.sdp:
            peer = paths[0][0]
            host = peer.sockaddr[0] if peer.sockaddr else peer.address.host
            text = describe_session(host, peer.address.port, self.core.format, unit.nals, self._key, codec_of(unit))
            if self._key and str(path) != STANDARD_STREAM:
                _make_private(path)
            with RecordFile(path) as file:
                file.write(text.encode())

    def _await_file(self, feed: Capture) -> None:
        while not (feed.wait(_POLL_SECONDS) or self._worker.stopping):
            self._serve(clock())

    def _stream_file(self, feed: Capture) -> None:
        core, period = self.core, float(1 / self.core.format.fps)
        while not feed.exhausted:
            self._serve_until(core.due())
            if self._options.shed:
                feed.wait(period / 2)
            else:
                self._await_file(feed)
            if self._worker.stopping or feed.exhausted:
                return
            frame = feed.take(core.frames)
            self._sockets.send(core.skip(clock(), "starved") if frame is None else core.send(frame, clock()))

    def _stream_live(self, feed: LiveFeed) -> None:
        core = self.core
        self._serve_until(core.transmitter.start)
        feed.start(core.transmitter.start)
        while not (self._worker.stopping or feed.exhausted):
            feed.intake.latency = core.coding.latency
            turn, due = feed.take(now := clock())
            if turn is None:
                self._serve(now if feed.exhausted else due)
                continue
            if turn.frame is None:
                self._sockets.send(core.skip(now, turn.reason, turn.captured))
            else:
                self._sockets.send(core.send(turn.frame, now, turn.captured))
            self._serve(now)

    def _leave(self) -> None:
        self._sockets.send(self.core.finish(clock()))
        for _ in range(_GOODBYES - 1):
            self._serve_until(clock() + _GOODBYE_INTERVAL)
            self._sockets.send(self.core.goodbye(clock()))
        if self._options.feedback:
            self._serve_until(clock() + _LAST_RESENDS_SECONDS)
        log.info("sender: sent %d frames", self.core.frames)

    def _serve_until(self, deadline: float) -> None:
        self._serve(deadline)
        while clock() < deadline and not self._worker.stopping:
            self._serve(deadline)

    def _serve(self, deadline: float | None) -> None:
        for incoming in self._worker.wait(deadline):
            data = self._srtp.open(incoming.data) if self._srtp else incoming.data
            if isinstance(data, Rejection):
                self._reject(data)
            else:
                self._sockets.send(self.core.receive(data, incoming.time), resends=True)

    def _reject(self, reason: Rejection) -> None:
        self.core.metrics.feedback["stale" if reason is Rejection.REPLAYED else "invalid"].inc()
        if reason in _REJECTIONS and reason not in self._rejections_told:
            self._rejections_told.add(reason)
            log.warning(_REJECTIONS[reason])

    def _record(self, sent: SentFrame) -> None:
        if self._log:
            qp = None if sent.copied else sent.qp
            facts = sent.index, sent.time, sent.size, sent.packets, int(sent.keyframe), qp, int(sent.skipped)
            times = round(1000 * sent.encode_seconds, 3), round(1000 * sent.delay, 3)
            self._log.write((*facts, *times, sent.target))
        if self._on_frame:
            self._on_frame(sent)


def _make_private(path: Path) -> None:
    """Before a key is written to it (RFC 4568, 8.3). A pipe or a device is left as it is."""
    path.touch(0o600)
    if stat.S_ISREG(path.stat().st_mode):
        path.chmod(0o600)
