"""One browser. It is sent the newest frame when it has drawn an earlier one, so nothing queues up for it."""

import asyncio
from itertools import islice
from typing import Any

from aiohttp import WSMsgType, web
from pydantic import BaseModel

from twinref.demo.page.comparison import Comparison
from twinref.demo.page.pictures import Overlay
from twinref.live.outlets.broadcast import Mailbox
from twinref.live.outlets.output import pack
from twinref.live.outlets.sockets import until_either_ends
from twinref.live.process import clock

UPDATES_IN_FLIGHT = 3
STATUS_SECONDS = 0.25


class Wishes(BaseModel):
    """A browser's answer to each update."""

    overlay: Overlay = "none"
    paused: bool = False


class Browser:
    def __init__(self, socket: web.WebSocketResponse, comparison: Comparison) -> None:
        self._socket = socket
        self._comparison = comparison
        self._wishes = Wishes()
        self._credit = asyncio.BoundedSemaphore(UPDATES_IN_FLIGHT)
        self._frames_told = 0
        self._status_due = 0.0

    async def serve(self) -> None:
        with self._comparison.changes.subscribe(depth=1) as changes:
            changes.put(None)
            await until_either_ends(self._send(changes), self._listen())

    async def _listen(self) -> None:
        async for message in self._socket:
            if message.type != WSMsgType.TEXT:
                return
            try:
                self._wishes = Wishes.model_validate_json(message.data)
                self._credit.release()
            except ValueError:  # not an answer, or an answer to nothing
                return

    async def _send(self, changes: Mailbox[None]) -> None:
        while True:
            await self._credit.acquire()
            await changes.get()
            await self._socket.send_bytes(await self._update())

    async def _update(self) -> bytes:
        comparison = self._comparison
        news = comparison.frames - self._frames_told
        samples = islice(comparison.samples, max(0, len(comparison.samples) - news), None)
        update: dict[str, Any] = {"samples": [sample._asdict() for sample in samples]}
        if clock() >= self._status_due or not self._frames_told:
            self._status_due = clock() + STATUS_SECONDS
            update["status"] = comparison.describe()
        self._frames_told = comparison.frames
        if not news or self._wishes.paused:
            return pack(update)
        pictures = await comparison.pictures(self._wishes.overlay)
        return pack(update | {"pictures": pictures.descriptions}, *pictures.jpegs)
