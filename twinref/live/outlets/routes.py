"""The receiver's pictures over HTTP: raw on /feed for the page, and over WebRTC on /whep."""

from aiohttp import web

from twinref.live.http import HttpService
from twinref.live.outlets.broadcast import Broadcast, Mailbox
from twinref.live.outlets.output import Output
from twinref.live.outlets.sockets import Sockets, until_either_ends
from twinref.live.outlets.whep import Whep

__all__ = ["Outlets", "Output"]

MAX_FEEDS = 8
FEED_DEPTH = 8


class Outlets:
    def __init__(self, http: HttpService) -> None:
        self._outputs: Broadcast[Output] = Broadcast()
        self._sockets = Sockets(http.app, MAX_FEEDS)
        http.control("GET", "/feed", self._feed)
        Whep(http, self._outputs)

    @property
    def wanted(self) -> bool:
        return bool(self._outputs)

    def publish(self, output: Output) -> None:
        """Never waits. The frames must not change afterwards."""
        self._outputs.publish(output)

    async def _feed(self, request: web.Request) -> web.WebSocketResponse:
        async with self._sockets.accept(request) as socket:
            with self._outputs.subscribe(FEED_DEPTH) as mailbox:
                await until_either_ends(_send(socket, mailbox), _listen(socket))
        return socket


async def _send(socket: web.WebSocketResponse, mailbox: Mailbox[Output]) -> None:
    while True:
        await socket.send_bytes((await mailbox.get()).serialize())


async def _listen(socket: web.WebSocketResponse) -> None:
    """Reading is what answers pings and notices a close."""
    async for _ in socket:
        pass
