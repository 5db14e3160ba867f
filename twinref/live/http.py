"""The HTTP server of every role: /metrics, /healthz, and guarded control routes."""

import hmac
import json
import logging
import os
import socket
from typing import Any, Self
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics, generate_latest
from pydantic import ValidationError

from twinref.config.errors import describe
from twinref.core.video.errors import InputError
from twinref.live.address import LOOPBACK, Address, bind, bound_address

DEFAULT_PORTS = {"sender": 9701, "relay": 9702, "receiver": 9703, "page": 8080}
MAX_BODY_BYTES = 64 << 10
TOKEN_VARIABLE = "TWINREF_TOKEN"
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"

log = logging.getLogger(__name__)


class HttpService:
    """Add routes, then enter it with `async with`. Without an address it takes the role's port on loopback.

    `open_controls` is for a container whose port is published on loopback only: it is guarded as if it were there.
    """

    def __init__(
        self,
        role: str,
        address: Address | None,
        registry: CollectorRegistry,
        token: str | None = None,
        *,
        open_controls: bool = False,
        metrics: Handler | None = None,
    ) -> None:
        self.role = role
        self.address = address or Address(LOOPBACK, DEFAULT_PORTS[role])
        self.app = web.Application(client_max_size=MAX_BODY_BYTES)
        self._port_was_chosen = address is not None
        self._registry = registry
        self._open_controls = open_controls
        self._token = token or os.environ.get(TOKEN_VARIABLE)
        self._runner = web.AppRunner(self.app, access_log=None, shutdown_timeout=1.0)
        disable_created_metrics()
        ProcessCollector(registry=registry)
        self.app.router.add_get("/metrics", metrics or self._metrics)
        self.app.router.add_get("/healthz", self._health)

    @property
    def url(self) -> str:
        return f"http://{self.address}"

    def control(self, method: str, path: str, handler: Handler, *, needs_token: bool = True) -> None:
        """Adds a route that other origins cannot drive, and that needs the token off loopback."""

        async def guarded(request: web.Request) -> web.StreamResponse:
            if refusal := self._refusal(request, needs_token):
                return refusal
            try:
                return await handler(request)
            except (InputError, ValidationError) as error:
                return _error(400, describe(error))
            except web.HTTPRequestEntityTooLarge:
                return _error(413, f"the request body is over {MAX_BODY_BYTES} bytes")

        self.app.router.add_route(method, path, guarded)

    async def __aenter__(self) -> Self:
        sock = self._bind()
        self.address = bound_address(sock)
        await self._runner.setup()
        await web.SockSite(self._runner, sock).start()
        log.info("%s: metrics at %s/metrics", self.role, self.url)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._runner.cleanup()

    def _bind(self) -> socket.socket:
        try:
            return _listen(self.address)
        except InputError:
            if self._port_was_chosen:
                raise
            return _listen(Address(LOOPBACK, 0))

    def _refusal(self, request: web.Request, needs_token: bool) -> web.Response | None:
        if not same_origin(request):
            return _error(403, "requests from another origin are refused")
        if self.address.is_loopback or self._open_controls:
            # A page that rebinds its own name to 127.0.0.1 is the same origin, but still sends that name.
            return None if _names_loopback(request.host) else _error(403, "use a loopback address as the host")
        if not needs_token:
            return None
        if not self._token:
            return _error(403, f"control is off outside loopback: start with --token or {TOKEN_VARIABLE}")
        offered = request.headers.get("Authorization", "").encode(errors="replace")
        if hmac.compare_digest(offered, f"Bearer {self._token}".encode(errors="replace")):
            return None
        refusal = _error(401, "send the token as 'Authorization: Bearer TOKEN'")
        refusal.headers["WWW-Authenticate"] = "Bearer"
        return refusal

    async def _metrics(self, _: web.Request) -> web.Response:
        return web.Response(body=generate_latest(self._registry), headers={"Content-Type": _METRICS_TYPE})

    async def _health(self, _: web.Request) -> web.Response:
        return web.Response(text="ok\n")


def same_origin(request: web.Request) -> bool:
    """Browsers name the calling page in Origin; other clients send none."""
    origin = request.headers.get("Origin")
    return origin is None or origin.lower().partition("://")[2] == request.host.lower()


async def read_json(request: web.Request) -> dict[str, Any]:
    try:
        body = json.loads(await request.read())
    except (ValueError, RecursionError):
        raise InputError("the request body is not JSON") from None
    if not isinstance(body, dict):
        raise InputError("the request body must be a JSON object")
    return body


def _listen(address: Address) -> socket.socket:
    sock = bind(address, socket.SOCK_STREAM)
    try:
        sock.listen()  # two processes that start together can both bind; only one can listen
    except OSError as error:
        sock.close()
        raise InputError(f"cannot listen on {address}: {error.strerror}") from None
    return sock


def _names_loopback(host: str) -> bool:
    try:
        return Address(urlsplit(f"//{host}").hostname or "", 0).is_loopback
    except ValueError:
        return False


def _error(status: int, message: str) -> web.Response:
    return web.json_response({"error": message}, status=status)
