"""The live receiver: a socket, HTTP routes and a queue of pictures around its core. `twinref receive` runs one."""

import asyncio
import ipaddress
import logging
import math
import socket
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AsyncExitStack, suppress
from typing import Self

from aiohttp import web
from pydantic import ValidationError

from twinref.config.errors import describe
from twinref.config.receive_options import ReceiveOptions
from twinref.core.channel.rtp.identify import H264
from twinref.core.channel.rtp.session_description import SessionDescription, read_sdp
from twinref.core.channel.rtp.srtp import Srtp, read_key
from twinref.core.receiver import concealment
from twinref.core.receiver.core import ReceiverCore
from twinref.core.receiver.decoding.stream_decoder import StreamDecoder
from twinref.core.receiver.forwarding import Forwarder
from twinref.core.receiver.picture import ReceivedPicture
from twinref.core.receiver.summary import Reception
from twinref.core.video.errors import InputError
from twinref.core.video.output import CONTAINER_SUFFIXES, PICTURE_SUFFIXES, check_outputs, check_suffix
from twinref.core.video.reference import Reference
from twinref.core.video.source import open_source
from twinref.live.address import Address, Peer, bind_udp, bound_address, parse_address
from twinref.live.background import Background
from twinref.live.http import HttpService, read_json
from twinref.live.outlets.routes import Outlets, Output
from twinref.live.process import clock
from twinref.live.receive.loop import ReceiveLoop
from twinref.live.receive.pictures import LivePicture, PictureQueue

ONCE_TIMEOUT = 10.0
"""Seconds of silence after which `once` takes a sender that may pause, and has not said goodbye, to have ended."""

log = logging.getLogger(__name__)


class Receiver(Background):
    """Receives on `listen`, which is HOST:PORT. Enter it by `with` or `async with`, and iterate over its pictures.

    The settings are the flags of `twinref receive`, such as `once=True`, `jitter="50ms"` or `sdp="camera.sdp"`. Up to
    `queue` pictures wait for the program; beyond that the oldest are dropped, and counted in `dropped`.
    """

    def __init__(self, listen: str | int | None = None, *, queue: int = 32, **settings: object) -> None:
        if queue < 1:
            raise InputError(f"a queue of {queue} holds no picture: make it 1 or more")
        try:
            options = ReceiveOptions.model_validate(settings | {"listen": None if listen is None else str(listen)})
        except ValidationError as error:
            raise InputError(describe(error)) from None
        self._configure(options, None, None)
        pictures = PictureQueue(queue)
        self._queue: PictureQueue | None = pictures
        self._done.add_done_callback(lambda _: pictures.close())

    @classmethod
    def of_options(
        cls,
        options: ReceiveOptions,
        on_picture: Callable[[ReceivedPicture], None] | None = None,
        reference: Reference | None = None,
    ) -> Self:
        """As the command runs it: it always serves HTTP, queues no pictures, and tells of failure by `succeeded`.

        `on_picture` runs on the decoding thread. `reference` stands in for the one that the options name.
        """
        self = cls.__new__(cls)
        self._configure(options, on_picture, reference)
        self._queue = None
        return self

    @property
    def address(self) -> Address:
        """Where it listens. Once it has been entered, port 0 has become a free one."""
        return self._address

    @property
    def summary(self) -> Reception:
        """Frames by outcome, loss, delay and PSNR so far. `str` of it is the line that the command ends with."""
        return self._core.summary

    @property
    def problem(self) -> str | None:
        """Why there is no picture, with the remedy. None if there is one, or if that is not known yet."""
        if self._done.done() and not (self._loop and self._loop.has_heard):
            elsewhere = ", which other machines cannot reach (0.0.0.0 they can)" * self._address.is_loopback
            return f"nothing arrived at {self._address}{elsewhere}"
        return self._core.problem

    @property
    def dropped(self) -> int:
        return self._queue.dropped if self._queue else 0

    @property
    def succeeded(self) -> bool:
        """False if a file could not be finished or, with `once`, no picture came."""
        return self._file_error is None and (self.summary.has_picture or not self._options.once)

    def get(self, timeout: float | None = None) -> LivePicture | None:
        """The next picture, or None after the last. Raises TimeoutError if none comes in time."""
        try:
            picture = self._pictures().get(timeout)
        except TimeoutError:
            raise TimeoutError(f"no picture came in {timeout} s" + f": {self.problem}" * bool(self.problem)) from None
        if picture is None:
            self._raise_error()
        return picture

    async def get_async(self) -> LivePicture | None:
        picture = await self._pictures().get_async()
        if picture is None:
            self._raise_error()
        return picture

    def __iter__(self) -> Iterator[LivePicture]:
        while picture := self.get():
            yield picture

    async def __aiter__(self) -> AsyncIterator[LivePicture]:
        while picture := await self.get_async():
            yield picture

    def _configure(
        self,
        options: ReceiveOptions,
        on_picture: Callable[[ReceivedPicture], None] | None,
        reference: Reference | None,
    ) -> None:
        super().__init__()
        description = read_sdp(options.sdp) if options.sdp else None
        self._address = _listening_address(options, description)
        if reference is None and options.reference:
            reference = Reference(open_source(options.reference))
        check_suffix(options.output, (*PICTURE_SUFFIXES, *CONTAINER_SUFFIXES))
        inputs = *(reference.source.files if reference else ()), options.srtp_key, options.sdp
        check_outputs([options.output, options.csv], inputs)
        self._options, self._on_picture = options, on_picture
        self._needs_pictures = bool(options.output or reference or on_picture or not options.forward)
        self._forward_to = Peer(parse_address(options.forward)) if options.forward else None
        self._forward_socket: socket.socket | None = None
        forwarder = Forwarder(self._forward, self._wants_pictures, options.forward_wait, options.feedback)
        self._core = ReceiverCore(
            options.conceal,
            lookahead=options.lookahead,
            jitter=options.jitter,
            feedback=options.feedback,
            reference=reference,
            stopwatch=clock,
            description=description,
            srtp=_srtp(options, description),
            timeout=ONCE_TIMEOUT if options.once else math.inf,
            new_decoder=forwarder.new_decoder if options.forward else StreamDecoder,
        )
        self.metrics = self._core.metrics
        self._loop: ReceiveLoop | None = None
        self._outlets: Outlets | None = None
        self._file_error: OSError | None = None

    def _pictures(self) -> PictureQueue:
        if self._queue is None or self._thread is None:
            raise InputError("the receiver has not started: use it inside `with` or `async with`")
        return self._queue

    async def _main(self, stop: asyncio.Event) -> None:
        if self._wants_pictures():  # no packet should have to wait for the kernels
            StreamDecoder(H264, self._core.conceal, None).load()
        async with AsyncExitStack() as stack:
            sock = stack.enter_context(self._bind())
            self._address, self._core.listening_since = bound_address(sock), clock()
            if peer := self._forward_to:
                _refuse_loop(sock, peer)
                self._forward_socket = stack.enter_context((await stack.enter_async_context(peer)).socket())
            log.info("receiver: listening on %s", self._address)
            self._event_loop = asyncio.get_running_loop()
            self._loop = ReceiveLoop(self._core, self._options, sock, self._present)
            if self._queue is None or self._options.http:
                await stack.enter_async_context(self._http())
            self._ready()
            self._file_error = await self._loop.worker.run(self._loop.run, stop)
        if self._queue and self._file_error:
            raise self._file_error
        if self._queue and not (self.succeeded or stop.is_set()):
            raise InputError(f"no picture: {self.problem}")

    def _bind(self) -> socket.socket:
        try:
            return bind_udp(self._address)
        except InputError as error:
            if self._options.listen is not None:
                raise
            other = f"--listen 0.0.0.0:{self._address.port}"
            raise InputError(f"{error}; {self._options.sdp} names that address, and {other} overrides it") from None

    def _http(self) -> HttpService:
        address = parse_address(self._options.http) if self._options.http else None
        http = HttpService("receiver", address, self.metrics.registry, self._options.token)
        for method in ("GET", "PUT"):
            http.control(method, "/api/conceal", self._serve_conceal)
        self._outlets = Outlets(http)
        return http

    def _wants_pictures(self) -> bool:
        return self._needs_pictures or self._queue is not None or bool(self._outlets and self._outlets.wanted)

    def _forward(self, data: bytes) -> None:
        if self._forward_socket and self._forward_to and self._forward_to.sockaddr:
            with suppress(OSError):  # the player may not have started yet
                self._forward_socket.sendto(data, self._forward_to.sockaddr)

    def _present(self, picture: ReceivedPicture) -> None:
        if self._queue and (live := LivePicture.of(picture)):
            self._queue.put(live)
        if self._outlets and self._outlets.wanted and (output := _output(picture)):
            self._event_loop.call_soon_threadsafe(self._outlets.publish, output)
        if self._on_picture:
            self._on_picture(picture)

    async def _serve_conceal(self, request: web.Request) -> web.Response:
        if request.method == "PUT" and self._loop:
            fields = await read_json(request)
            name = fields.get("conceal")
            if not isinstance(name, str) or len(fields) > 1:
                raise InputError('the request body must be like {"conceal": "copy"}')
            await asyncio.to_thread(lambda: concealment.create(name).prepare())  # it may have to compile
            await self._loop.worker.call(lambda: setattr(self._core, "conceal", name))
        return web.json_response({"conceal": self._core.conceal, "choices": concealment.names()})


async def run_receiver(
    options: ReceiveOptions,
    stop: asyncio.Event,
    on_picture: Callable[[ReceivedPicture], None] | None = None,
    on_ready: Callable[[Address], None] | None = None,
    reference: Reference | None = None,
) -> bool:
    """Receives until `stop` is set, and returns `Receiver.succeeded`."""
    receiver = Receiver.of_options(options, on_picture, reference)
    if on_ready:
        loop = asyncio.get_running_loop()
        receiver._started.add_done_callback(lambda _: loop.call_soon_threadsafe(on_ready, receiver.address))
    await receiver.run_until(stop)
    return receiver.succeeded


def _listening_address(options: ReceiveOptions, description: SessionDescription | None) -> Address:
    if options.listen is not None:
        return parse_address(options.listen)
    if description is None:
        raise InputError("say where to receive: give --listen HOST:PORT, or the sender's SDP with --sdp FILE")
    if description.port == 0:
        raise InputError(f"{options.sdp} names no port, as an RTSP server's does not: give --listen HOST:PORT too")
    host = description.host or ""
    return parse_address(f"[{host}]:{description.port}")


def _refuse_loop(sock: socket.socket, peer: Peer) -> None:
    host, port = sock.getsockname()[:2]
    if peer.sockaddr and peer.sockaddr[1] == port:
        is_everywhere = ipaddress.ip_address(host).is_unspecified
        if peer.sockaddr[0] == host or (is_everywhere and peer.address.is_loopback):
            raise InputError(f"--forward {peer.address} is where this receiver listens: choose another port")


def _srtp(options: ReceiveOptions, description: SessionDescription | None) -> Srtp | None:
    described = description.key if description else None
    key = read_key(options.srtp_key) if options.srtp_key else described
    if key is None and description and description.encrypted:
        raise InputError(f"{options.sdp} describes SRTP and holds no key: give one with --srtp-key")
    if described and key != described:
        log.warning("%s holds another key than %s, which is the one used", options.sdp, options.srtp_key)
    return Srtp(key, short_tag=bool(description and description.short_tag)) if key else None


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
