"""The receiver as a process: its core on the wall clock, with a socket, output files and HTTP routes."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Callable, Iterable
from itertools import islice

from aiohttp import web

from twinref.config.cells import Cell
from twinref.config.receive_options import ReceiveOptions
from twinref.core.channel.rtp.srtp import Srtp, read_key
from twinref.core.receiver import concealment
from twinref.core.receiver.core import ReceiverCore
from twinref.core.receiver.picture import ReceivedPicture
from twinref.core.video.errors import InputError
from twinref.core.video.output import check_outputs
from twinref.core.video.reference import Reference
from twinref.core.video.source import open_source
from twinref.live.address import Address, bind_udp, bound_address, parse_address
from twinref.live.frame_logs import FrameLog, VideoLog
from twinref.live.http import HttpService, read_json
from twinref.live.outlets.routes import Outlets, Output
from twinref.live.process import clock
from twinref.live.worker import Incoming, Worker

CSV_COLUMNS = (
    *("frame", "time", "outcome", "method", "exact", "packets", "bytes"),
    *("psnr_db", "estimated_psnr_db", "delay_ms", "decode_ms", "late"),
)

log = logging.getLogger(__name__)


async def run_receiver(
    options: ReceiveOptions,
    stop: asyncio.Event,
    on_picture: Callable[[ReceivedPicture], None] | None = None,
    on_ready: Callable[[Address], None] | None = None,
    reference: Reference | None = None,
) -> bool:
    """Receives until `stop` is set. False if a file could not be finished or, with `once`, the stream was refused.

    `on_picture` runs on the decoding thread. `reference` stands in for the one that the options name.
    """
    if reference is None and options.reference:
        reference = Reference(open_source(options.reference))
    check_outputs([options.output, options.csv], [*(reference.source.files if reference else ()), options.srtp_key])
    with bind_udp(parse_address(options.listen)) as sock:
        process = _ReceiverProcess(options, sock, reference, on_picture)
        log.info("receiver: listening on %s", bound_address(sock))
        async with process.http:
            if on_ready:
                on_ready(bound_address(sock))
            return await process.worker.run(process.run, stop)


class _ReceiverProcess:
    def __init__(
        self,
        options: ReceiveOptions,
        sock: socket.socket,
        reference: Reference | None,
        on_picture: Callable[[ReceivedPicture], None] | None,
    ) -> None:
        self._options, self._sock, self._on_picture = options, sock, on_picture
        self._srtp = Srtp(read_key(options.srtp_key)) if options.srtp_key else None
        self._loop = asyncio.get_running_loop()
        self._receiver = ReceiverCore(
            options.conceal,
            lookahead=options.lookahead,
            jitter=options.jitter,
            feedback=options.feedback,
            reference=reference,
            listening_since=clock(),
            stopwatch=clock,
        )
        self._metrics = self._receiver.metrics
        self._video = VideoLog(options.output, self._metrics.output_errors.inc) if options.output else None
        self._log: FrameLog | None = None
        self._has_warned = False
        self.worker = Worker([sock], self._metrics.packets["overflow"].inc)
        address = parse_address(options.http) if options.http else None
        self.http = HttpService("receiver", address, self._metrics.registry, options.token)
        for method in ("GET", "PUT"):
            self.http.control(method, "/api/conceal", self._serve_conceal)
        self._outlets = Outlets(self.http)

    def run(self) -> bool:
        if self._options.csv:
            self._log = FrameLog(self._options.csv, CSV_COLUMNS, self._metrics.output_errors.inc)
        files = [file for file in (self._video, self._log) if file]
        try:
            self._receive()
        finally:
            for file in files:
                file.close()
        return not any(file.failed for file in files) and not (self._options.once and self._receiver.refusal)

    def _receive(self) -> None:
        receiver = self._receiver
        while not (self.worker.stopping or (self._options.once and receiver.ended)):
            self._feed(self.worker.wait(receiver.next_wake()))
            self._answer()
            # One picture a turn, so that a receiver which is behind still takes in what has arrived meanwhile.
            self._present(islice(receiver.pictures(clock()), 1))
        self._feed(self.worker.wait(clock()))
        self._present(receiver.finish(clock()))

    def _feed(self, datagrams: list[Incoming]) -> None:
        for data, arrival, origin in datagrams:
            plain = self._srtp.unprotect(data) if self._srtp else data
            if plain is not None:
                self._receiver.receive(plain, arrival, origin)
                continue
            self._metrics.packets["unauthenticated"].inc()
            if not self._has_warned:
                self._has_warned = True
                log.warning("packets from %s fail the SRTP check: is the key the same at both ends?", origin[0])

    def _answer(self) -> None:
        for data, origin in self._receiver.feedback(clock()):
            assert isinstance(origin, tuple)
            with contextlib.suppress(OSError):  # feedback is as lossy as the link
                self._sock.sendto(self._srtp.protect(data) if self._srtp else data, origin)

    def _present(self, pictures: Iterable[ReceivedPicture]) -> None:
        for picture in pictures:
            if self._video:
                self._video.write(picture.frame, picture.format)
            if self._log:
                self._log.write(_row(picture))
            if self._outlets.wanted and (output := _output(picture)):
                self._loop.call_soon_threadsafe(self._outlets.publish, output)
            if self._on_picture:
                self._on_picture(picture)

    async def _serve_conceal(self, request: web.Request) -> web.Response:
        if request.method == "PUT":
            fields = await read_json(request)
            name = fields.get("conceal")
            if not isinstance(name, str) or len(fields) > 1:
                raise InputError('the request body must be like {"conceal": "copy"}')
            await asyncio.to_thread(lambda: concealment.create(name).prepare())  # it may have to compile
            await self.worker.call(lambda: setattr(self._receiver, "conceal", name))
        return web.json_response({"conceal": self._receiver.conceal, "choices": concealment.names()})


def _row(picture: ReceivedPicture) -> tuple[Cell, ...]:
    return (
        *(picture.index, picture.time, picture.outcome, picture.method, int(picture.exact)),
        *(picture.packets, picture.size, picture.psnr, picture.estimated_psnr),
        None if picture.delay is None else round(1000 * picture.delay, 3),
        round(1000 * picture.decode_seconds, 3),
        int(picture.late),
    )


def _output(picture: ReceivedPicture) -> Output | None:
    if picture.frame is None or picture.format is None:
        return None
    return Output(
        index=picture.index,
        format=picture.format,
        frame=picture.frame,
        blocks=picture.blocks,
        outcome=picture.outcome,
        method=picture.method,
        source=picture.reference,
        psnr=picture.psnr,
        lost=picture.lost,
    )
