"""WebSockets limited in number and closed with their application."""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager
from typing import Any

from aiohttp import web

HEARTBEAT_SECONDS = 20.0
MAX_INCOMING_BYTES = 1024


class Sockets:
    def __init__(self, app: web.Application, limit: int) -> None:
        self._limit = limit
        self._transports: set[asyncio.Transport] = set()
        app.on_shutdown.append(self._close_all)

    @asynccontextmanager
    async def accept(self, request: web.Request) -> AsyncIterator[web.WebSocketResponse]:
        if len(self._transports) >= self._limit:
            raise web.HTTPServiceUnavailable(text=f"{self._limit} viewers are connected, which is the limit")
        socket = web.WebSocketResponse(heartbeat=HEARTBEAT_SECONDS, compress=False, max_msg_size=MAX_INCOMING_BYTES)
        transport = request.transport
        if transport is None:
            raise web.HTTPBadRequest(text="the connection has closed")
        self._transports.add(transport)
        try:
            await socket.prepare(request)
            yield socket
        finally:
            self._transports.discard(transport)
            if transport.get_write_buffer_size():
                transport.abort()

    async def _close_all(self, _: web.Application) -> None:
        # A closing handshake would wait for ever behind the data that a stalled peer has not read.
        for transport in self._transports:
            transport.abort()


async def until_either_ends(*jobs: Coroutine[Any, Any, None]) -> None:
    """Runs the two directions of a socket. A peer that goes away is no error."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            if not isinstance(task.exception(), ConnectionError):
                task.result()
    finally:
        for task in tasks:
            task.cancel()
