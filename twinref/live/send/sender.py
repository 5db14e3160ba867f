"""The live sender: its core on the wall clock, with sockets and control routes."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack
from fractions import Fraction
from itertools import islice
from typing import Any, Self

from aiohttp import web
from pydantic import ValidationError

from twinref.config.errors import describe
from twinref.config.send_options import SendOptions
from twinref.core.channel.rtp.srtp import read_key
from twinref.core.codec.encoder import Encoder
from twinref.core.codec.jit.loader import load
from twinref.core.codec.settings import CodingSettings
from twinref.core.sender.core import SentFrame
from twinref.core.sender.intake import READ_AHEAD, Intake
from twinref.core.sender.metrics import SenderMetrics
from twinref.core.sender.steerable import EncoderFactory
from twinref.core.video.errors import InputError
from twinref.core.video.frame import VideoFormat
from twinref.core.video.output import check_outputs
from twinref.core.video.source import Source
from twinref.core.video.units import parse_fps
from twinref.live.address import Peer, parse_address
from twinref.live.background import Background
from twinref.live.http import HttpService, read_json
from twinref.live.process import clock
from twinref.live.send.given_frames import GivenFrame, GivenFrames
from twinref.live.send.live_feed import LiveFeed
from twinref.live.send.loop import SendLoop, checked_coding
from twinref.live.send.read_ahead import Capture
from twinref.live.worker import Worker

_SELF_PACED = ("camera", "/dev/v", "rtsp", "rtp:", "rtmp", "udp:", "srt:", "rist:")
# What a real-time writer may have saved up while the sender started. A program's own frames wait only for a warm-up.
_BACKLOG_SECONDS, _BACKLOG_BYTES, _WARM_UP_SECONDS = 5, 256 << 20, 0.5


class Sender(Background):
    """Sends the frames that it is given as RTP to `to`, which is HOST:PORT. Enter it by `with` or `async with`.

    The settings are the flags of `twinref send`, such as `bitrate="1M"`, `latency="40ms"` or `feedback=True`. The first
    frame sets the picture size. `on_frame` is called on the sender's thread for each frame that leaves.
    """

    def __init__(
        self,
        to: str,
        *,
        fps: str | float | Fraction = 30,
        on_frame: Callable[[SentFrame], None] | None = None,
        **settings: object,
    ) -> None:
        if refused := sorted(settings.keys() & {"loop", "frames"}):
            raise InputError(f"{refused[0]} is for a source that the sender reads itself: leave it out")
        sending = {name: settings.pop(name) for name in settings.keys() & SendOptions.model_fields.keys()}
        try:
            coding, options = CodingSettings.model_validate(settings), SendOptions.model_validate(sending | {"to": to})
        except ValidationError as error:
            raise InputError(describe(error)) from None
        self._configure(coding, options, on_frame, None, Encoder)
        self._given = GivenFrames(parse_fps(fps))
        self._feed: Capture | LiveFeed = self._live_feed(self._given.fps, _WARM_UP_SECONDS * self._given.fps)

    @classmethod
    def of_source(
        cls,
        source: Source,
        coding: CodingSettings,
        options: SendOptions,
        on_frame: Callable[[SentFrame], None] | None = None,
        new_encoder: EncoderFactory = Encoder,
    ) -> Self:
        """A sender that reads `source` itself, from now on, and closes it at the end."""
        if options.loop and source.live:
            raise InputError(f"{source.name} can be read only once: leave --loop out")
        self = cls.__new__(cls)
        self._configure(coding, options, on_frame, source, new_encoder)
        frames, format = islice(source.frames(loop=options.loop), options.frames), source.format
        if source.live:
            capacity = min(_BACKLOG_SECONDS * float(format.fps), _BACKLOG_BYTES / (1.5 * format.width * format.height))
            self._feed = self._live_feed(format.fps, capacity, source.name.lower().startswith(_SELF_PACED))
            self._feed.read(frames)
        else:
            self._feed = Capture(frames, self_paced=False)
        return self

    def send(self, frame: GivenFrame) -> None:
        """Takes a `Frame`, an `av.VideoFrame` or an RGB array, and copies it.

        It returns at once for frames that come in real time. Frames that come faster are sent at the frame rate, and
        it waits while a few are queued.
        """
        arrived = clock()
        self._raise_error()
        if self._source or not isinstance(self._feed, LiveFeed):
            raise InputError("this sender reads a source of its own")
        if not self._started.done():
            raise InputError("the sender has not started: use it inside `with` or `async with`")
        converted = self._given.convert(frame)
        if self._loop is None:
            self._begin(self._given.format)
        if not self._feed.put(converted, arrived):
            if self._thread:
                self._thread.join()
            self._raise_error()
            raise InputError("the sender is closed")

    async def send_async(self, frame: GivenFrame) -> None:
        """`send`, without holding up the caller's event loop."""
        await asyncio.to_thread(self.send, frame)

    @property
    def coding(self) -> CodingSettings:
        return self._coding

    @property
    def bitrate(self) -> int | None:
        """The latest frame's target, which follows the link if there is a `max_bitrate`."""
        return self._loop.core.target if self._loop else self._coding.bitrate

    def _configure(
        self,
        coding: CodingSettings,
        options: SendOptions,
        on_frame: Callable[[SentFrame], None] | None,
        source: Source | None,
        new_encoder: EncoderFactory,
    ) -> None:
        super().__init__()
        check_outputs([options.csv, options.sdp], [*(source.files if source else ()), options.srtp_key])
        self._coding, self._options, self._source = checked_coding(coding, options), options, source
        self._on_frame, self._new_encoder = on_frame, new_encoder
        self._destinations = [parse_address(text) for text in (options.to, options.second_to) if text is not None]
        self._key = read_key(options.srtp_key) if options.srtp_key else None
        self._loop: SendLoop | None = None
        self._worker: Worker | None = None
        self.metrics = SenderMetrics()
        self.files_are_whole = True

    def _live_feed(self, fps: Fraction, capacity: float, self_paced: bool = False) -> LiveFeed:
        frames = max(round(capacity), READ_AHEAD)
        return LiveFeed(Intake(float(1 / fps), frames, self_paced=self_paced, shed=self._options.shed), self._wake)

    def _wake(self) -> None:
        if self._worker:
            self._worker.wake()

    def _begin(self, format: VideoFormat) -> None:
        parts = self._coding, self._options, self._key, self.metrics, self._new_encoder, self._on_frame
        self._loop = SendLoop(format, self._feed, *parts)

    def _finish(self) -> None:
        if isinstance(self._feed, LiveFeed) and not self._source:
            self._feed.end()

    async def _main(self, stop: asyncio.Event) -> None:
        async with AsyncExitStack() as stack:
            stack.callback(self._close_source)
            peers = [await stack.enter_async_context(Peer(address)) for address in self._destinations]
            paths = [(peer, stack.enter_context(peer.socket())) for peer in peers]
            worker = self._worker = Worker([sock for _, sock in paths])
            if self._source:
                self._begin(self._source.format)
            else:
                load([Encoder.__module__])
            if self._source or self._options.http:
                await stack.enter_async_context(self._http())

            def body() -> bool:
                while not (self._loop or worker.stopping or self._feed.exhausted):
                    worker.wait(None)
                return self._loop.run(worker, paths) if self._loop else True

            self._ready()
            self.files_are_whole = await worker.run(body, stop)

    def _close_source(self) -> None:
        if self._feed.close() and self._source:
            self._source.close()

    def _http(self) -> HttpService:
        address = parse_address(self._options.http) if self._options.http else None
        http = HttpService("sender", address, self.metrics.registry, self._options.token)
        for method in ("GET", "PUT", "PATCH"):
            http.control(method, "/api/coding", self._serve_coding)
        return http

    async def _serve_coding(self, request: web.Request) -> web.Response:
        if request.method != "GET" and self._worker:
            fields = await read_json(request)
            await self._worker.call(lambda: self._recode(fields, merge=request.method == "PATCH"))
        return web.json_response(self._coding.model_dump(mode="json"))

    def _recode(self, fields: dict[str, Any], merge: bool) -> None:
        kept = self._coding.model_dump() if merge else {}
        if fields.keys() & {"qp", "bitrate"}:  # naming either replaces the other
            kept |= {"qp": None, "bitrate": None}
        if fields.get("qp") is not None or fields.get("max_bitrate", True) is None:
            kept |= {"max_bitrate": None, "min_bitrate": None}
        elif "max_bitrate" in fields:  # the old start may lie above the new limit
            kept |= {"qp": None, "bitrate": None}
        coding = checked_coding(CodingSettings.model_validate(kept | fields), self._options)
        if self._loop:
            self._loop.recode(coding)
        self._coding = coding


async def run_sender(
    source: Source,
    coding: CodingSettings,
    options: SendOptions,
    stop: asyncio.Event,
    on_frame: Callable[[SentFrame], None] | None = None,
    new_encoder: EncoderFactory = Encoder,
) -> bool:
    """Sends until the source ends or `stop` is set, and closes the source. False if a file could not be finished."""
    sender = Sender.of_source(source, coding, options, on_frame, new_encoder)
    await sender.run_until(stop)
    return sender.files_are_whole
