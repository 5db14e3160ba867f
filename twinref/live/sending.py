"""The sender as a process: its core, paced by the wall clock, with sockets and control routes."""

import asyncio
import logging
import socket
from collections.abc import Callable
from contextlib import AsyncExitStack
from itertools import islice
from typing import Any

from aiohttp import web

from twinref.config.send_options import SendOptions
from twinref.core.channel.rtp.srtp import MAX_PROTECTED_MTU, TAG_BYTES, Srtp, read_key
from twinref.core.codec.encoder import Encoder
from twinref.core.codec.settings import CodingSettings
from twinref.core.sender.core import SenderCore, SentFrame
from twinref.core.sender.sdp import check_playable, describe_session
from twinref.core.sender.transmitter import Datagram
from twinref.core.video.errors import InputError
from twinref.core.video.output import RecordFile, check_outputs
from twinref.core.video.source import Source
from twinref.live.address import Peer, parse_address
from twinref.live.frame_logs import FrameLog
from twinref.live.http import HttpService, read_json
from twinref.live.process import clock
from twinref.live.read_ahead import Capture
from twinref.live.worker import Worker

CSV_COLUMNS = ("frame", "time", "bytes", "packets", "keyframe", "qp", "skipped", "encode_ms")
SRTP_MTU = 1200

_GOODBYES, _GOODBYE_INTERVAL = 5, 0.02  # any one of them may be lost
_LAST_RESENDS_SECONDS = 0.5
_POLL_SECONDS = 0.1
_SELF_PACED = ("camera", "/dev/v", "rtsp", "rtp:", "rtmp", "udp:", "srt:", "rist:")

log = logging.getLogger(__name__)


async def run_sender(
    source: Source,
    coding: CodingSettings,
    options: SendOptions,
    stop: asyncio.Event,
    on_frame: Callable[[SentFrame], None] | None = None,
) -> bool:
    """Sends until the source ends or `stop` is set, and closes the source. False if a file could not be finished."""
    check_outputs([options.csv, options.sdp], [*source.files, options.srtp_key])
    if options.loop and source.live:
        raise InputError(f"{source.name} can be read only once: leave --loop out")
    async with AsyncExitStack() as stack:
        destinations = [parse_address(text) for text in (options.to, options.second_to) if text]
        peers = [await stack.enter_async_context(Peer(address)) for address in destinations]
        paths = [(peer, stack.enter_context(peer.socket())) for peer in peers]
        process = _SenderProcess(source, coding, options, paths, on_frame)
        stack.callback(process.close)
        address = parse_address(options.http) if options.http else None
        http = HttpService("sender", address, process.sender.metrics.registry, options.token)
        for method in ("GET", "PUT", "PATCH"):
            http.control(method, "/api/coding", process.serve_coding)
        await stack.enter_async_context(http)
        return await process.worker.run(process.run, stop)


class _SenderProcess:
    def __init__(
        self,
        source: Source,
        coding: CodingSettings,
        options: SendOptions,
        paths: list[tuple[Peer, socket.socket]],
        on_frame: Callable[[SentFrame], None] | None,
    ) -> None:
        self._source, self._options, self._paths, self._on_frame = source, options, paths, on_frame
        self._key = read_key(options.srtp_key) if options.srtp_key else None
        self._srtp = Srtp(self._key) if self._key else None
        self._log: FrameLog | None = None
        self._has_warned = False
        self.worker = Worker([sock for _, sock in paths])
        self.sender = SenderCore(
            source.format,
            self._checked(coding),
            start=0.0,
            feedback=options.feedback,
            samples=source.live if options.samples is None else options.samples,
            shed=options.shed,
            overhead=TAG_BYTES if self._srtp else 0,
            stopwatch=clock,
            on_frame=self._record,
        )
        frames = islice(source.frames(loop=options.loop), options.frames)
        self._capture = Capture(frames, self_paced=source.live and source.name.lower().startswith(_SELF_PACED))

    def run(self) -> bool:
        if self._options.csv:
            self._log = FrameLog(self._options.csv, CSV_COLUMNS)
        if self._prepare():
            log.info("sender: sending to %s", self._paths[0][0].address)
            self.sender.transmitter.start = clock() + self._options.wait
            self._stream()
            self._leave()
        self._capture.raise_error()
        return not (self._log and self._log.failed)

    def close(self) -> None:
        if self._capture.close():
            self._source.close()
        if self._log:
            self._log.close()

    async def serve_coding(self, request: web.Request) -> web.Response:
        if request.method != "GET":
            fields = await read_json(request)
            await self.worker.call(lambda: self._recode(fields, merge=request.method == "PATCH"))
        return web.json_response(self.sender.coding.model_dump(mode="json"))

    def _recode(self, fields: dict[str, Any], merge: bool) -> None:
        kept = self.sender.coding.model_dump() if merge else {}
        if fields.keys() & {"qp", "bitrate"}:  # naming either replaces the other
            kept |= {"qp": None, "bitrate": None}
        coding = self._checked(CodingSettings.model_validate(kept | fields))
        if coding != self.sender.coding:
            self._transmit(self.sender.recode(coding, clock()))

    def _checked(self, coding: CodingSettings) -> CodingSettings:
        if self._options.sdp:
            check_playable(coding, separate_paths=len(self._paths) > 1)
        if not self._srtp:
            return coding
        if coding.mtu and coding.mtu > MAX_PROTECTED_MTU:
            raise InputError(f"with SRTP, --mtu can be at most {MAX_PROTECTED_MTU}")
        return coding.model_copy(update={"mtu": coding.mtu or SRTP_MTU})

    def _prepare(self) -> bool:
        """Codes the first frame once for nothing: first calls are slow, and the SDP needs its parameter sets."""
        self._await_source()
        first = self._capture.peek()
        if first is None:
            return False
        encoder = Encoder(self._source.format, self.sender.coding)
        units = encoder.encode(first) + encoder.flush()
        if self._options.sdp:
            peer = self._paths[0][0]
            host = peer.sockaddr[0] if peer.sockaddr else peer.address.host
            text = describe_session(host, peer.address.port, self._source.format, units[0].nals, self._key)
            with RecordFile(self._options.sdp) as file:
                file.write(text.encode())
        return True

    def _await_source(self) -> None:
        while not (self._capture.wait(_POLL_SECONDS) or self.worker.stopping):
            self._serve(clock())

    def _stream(self) -> None:
        sender, period = self.sender, float(1 / self._source.format.fps)
        while not self._capture.exhausted:
            self._serve_until(sender.due())
            if self._options.shed:
                self._capture.wait(period / 2)
            else:
                self._await_source()
            if self.worker.stopping or self._capture.exhausted:
                return
            frame = self._capture.take(sender.frames)
            self._transmit(sender.send(frame, clock()) if frame else sender.skip(clock(), "starved"))

    def _leave(self) -> None:
        self._transmit(self.sender.finish(clock()))
        for _ in range(_GOODBYES - 1):
            self._serve_until(clock() + _GOODBYE_INTERVAL)
            self._transmit(self.sender.goodbye(clock()))
        if self._options.feedback:
            self._serve_until(clock() + _LAST_RESENDS_SECONDS)
        log.info("sender: sent %d frames", self.sender.frames)

    def _serve_until(self, deadline: float) -> None:
        self._serve(deadline)
        while clock() < deadline and not self.worker.stopping:
            self._serve(deadline)

    def _serve(self, deadline: float) -> None:
        for incoming in self.worker.wait(deadline):
            data = self._srtp.unprotect(incoming.data) if self._srtp else incoming.data
            if data is None:
                self.sender.metrics.feedback["invalid"].inc()
            else:
                self._transmit(self.sender.receive(data, incoming.time))

    def _transmit(self, datagrams: list[Datagram]) -> None:
        for data, path in datagrams:
            peer, sock = self._paths[min(path, len(self._paths) - 1)]
            # Protected even if it cannot leave, since SRTP must see every wrap of the sequence number.
            protected = self._srtp.protect(data) if self._srtp else data
            try:
                if peer.sockaddr:
                    sock.sendto(protected, peer.sockaddr)
                    continue
            except OSError as error:
                if not self._has_warned:
                    self._has_warned = True
                    log.warning("cannot send to %s: %s; trying on", peer.address, error.strerror)
            self.sender.metrics.send_errors.inc()

    def _record(self, sent: SentFrame) -> None:
        if self._log:
            facts = sent.index, sent.time, sent.size, sent.packets, int(sent.keyframe), sent.qp, int(sent.skipped)
            self._log.write((*facts, round(1000 * sent.encode_seconds, 3)))
        if self._on_frame:
            self._on_frame(sent)
