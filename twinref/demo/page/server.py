"""The page's one TCP port: its files, its WebSocket, the controls and everyone's metrics."""

import asyncio
import os
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import generate_latest
from pydantic import BaseModel, ConfigDict, Field

from twinref.core.video.errors import InputError
from twinref.demo.page.comparison import Comparison, Sample
from twinref.demo.page.options import PageOptions
from twinref.demo.page.roles import ROLES, Roles, Unreachable
from twinref.demo.page.viewer import Browser
from twinref.live.address import Address, parse_address
from twinref.live.http import TOKEN_VARIABLE, HttpService, read_json
from twinref.live.outlets.sockets import Sockets

STATIC = Path(__file__).with_name("static")
MAX_VIEWERS = 32
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
FORWARDED = (
    ("PATCH", "/api/channel", "relay"),
    ("POST", "/api/burst", "relay"),
    ("POST", "/api/scenario", "relay"),
    ("PATCH", "/api/coding", "sender"),
    ("PUT", "/api/conceal", "receiver"),
)


class BaselineChange(BaseModel):
    model_config = ConfigDict(extra="forbid")

    gop: int = Field(ge=1, le=100_000)


class PageServer:
    def __init__(self, comparison: Comparison, options: PageOptions) -> None:
        self.comparison = comparison
        self.http = http = HttpService(
            "page",
            parse_address(options.http) if options.http else None,
            comparison.metrics.registry,
            options.token,
            open_controls=options.open_controls,
            metrics=self._all_metrics,
        )
        self._sockets = Sockets(http.app, MAX_VIEWERS)
        comparison.metrics.viewers.set_function(lambda: len(comparison.changes))
        http.app.router.add_get("/", self._index)
        http.app.router.add_static("/static", STATIC)
        http.app.router.add_get(f"/metrics/{{role:page|{'|'.join(ROLES)}}}", self._role_metrics)
        http.app.on_response_prepare.append(self._add_headers)
        http.control("GET", "/live", self._watch, needs_token=False)
        http.control("GET", "/api/status", self._status, needs_token=False)
        http.control("PUT", "/api/baseline", self._change_baseline)
        for method, path, role in FORWARDED:
            http.control(method, path, self._forwarder(role))

    async def _index(self, _: web.Request) -> web.FileResponse:
        return web.FileResponse(STATIC / "index.html")

    async def _add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(HEADERS)
        if request.path.endswith(".js") and response.status == 200:
            response.content_type = "text/javascript"  # Windows can map .js to a type that browsers refuse

    async def _watch(self, request: web.Request) -> web.WebSocketResponse:
        async with self._sockets.accept(request) as socket:
            await Browser(socket, self.comparison).serve()
        return socket

    async def _status(self, _: web.Request) -> web.Response:
        return web.json_response(self.comparison.describe())

    async def _change_baseline(self, request: web.Request) -> web.Response:
        change = BaselineChange.model_validate(await read_json(request))
        self.comparison.gop = change.gop
        return web.json_response(change.model_dump())

    def _forwarder(self, role: str) -> Handler:
        async def forward(request: web.Request) -> web.Response:
            try:
                answer = await self.comparison.roles.call(role, request.method, request.path, await read_json(request))
            except Unreachable as error:
                return web.json_response({"error": str(error)}, status=502)
            await self.comparison.status.poll(role)
            return web.json_response(answer)

        return forward

    async def _metrics_of(self, role: str) -> str:
        if role == "page":
            return generate_latest(self.comparison.metrics.registry).decode()
        return await self.comparison.roles.metrics(role)

    async def _role_metrics(self, request: web.Request) -> web.Response:
        try:
            return web.Response(text=await self._metrics_of(request.match_info["role"]))
        except (Unreachable, InputError) as error:
            raise web.HTTPBadGateway(text=str(error)) from None

    async def _all_metrics(self, _: web.Request) -> web.Response:
        """The roles' process_* metrics are left out, since their names would collide."""
        lines = [await self._metrics_of("page")]
        for role in ROLES:
            own = tuple(f"{start}twinref_{role}_" for start in ("", "# HELP ", "# TYPE "))
            with suppress(Unreachable, InputError):
                lines += [line for line in (await self._metrics_of(role)).splitlines(True) if line.startswith(own)]
        return web.Response(text="".join(lines))


@asynccontextmanager
async def serve_page(
    addresses: Mapping[str, Address], options: PageOptions, on_sample: Callable[[Sample], None] | None = None
) -> AsyncIterator[PageServer]:
    """`addresses` are the roles' HTTP addresses. They may be filled in later."""
    roles = Roles(addresses, options.token or os.environ.get(TOKEN_VARIABLE))
    try:
        page = PageServer(Comparison(roles, on_sample), options)
        async with page.http, asyncio.TaskGroup() as tasks:
            following = tasks.create_task(page.comparison.run())
            yield page
            following.cancel()
    except ExceptionGroup as group:
        raise group.exceptions[0] from None
    finally:
        await roles.close()
