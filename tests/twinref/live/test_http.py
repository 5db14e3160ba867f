import asyncio

import aiohttp
import pytest
from aiohttp import web
from prometheus_client import CollectorRegistry

from twinref.core.video.errors import InputError
from twinref.live import http
from twinref.live.address import Address
from twinref.live.http import MAX_BODY_BYTES, HttpService, read_json

LOOPBACK = Address("127.0.0.1", 0)


@pytest.fixture(autouse=True)
def no_token_from_outside(monkeypatch):
    monkeypatch.delenv(http.TOKEN_VARIABLE, raising=False)


def call(method="PUT", path="/api/echo", *, headers=None, body=b"{}", public=False, **options):
    """The status and text of one request. `public` has the server believe that it is bound to every interface."""

    async def echo(request):
        return web.json_response(await read_json(request))

    async def exchange():
        service = HttpService("relay", LOOPBACK, CollectorRegistry(), **options)
        service.control("PUT", "/api/echo", echo)
        async with service, aiohttp.ClientSession() as session:
            url = service.url
            sent = {name: value.format(url=url) for name, value in (headers or {}).items()}
            if public:
                service.address = Address("0.0.0.0", service.address.port)
            async with session.request(method, url + path, headers=sent, data=body) as response:
                return response.status, await response.text()

    return asyncio.run(exchange())


@pytest.mark.parametrize("path", ["/healthz", "/metrics"])
def test_health_and_metrics_are_open(path):
    assert call("GET", path, headers={"Host": "relay:9702"}, public=True, token="t")[0] == 200


@pytest.mark.parametrize("options", [{}, {"public": True, "open_controls": True}])
@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Origin": "{url}"}, 200),
        ({"Host": "localhost:1", "Origin": "http://localhost:1"}, 200),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "other.example", "Origin": "http://other.example"}, 403),
    ],
)
def test_only_its_own_origin_can_drive_a_local_server(headers, status, options):
    assert call(headers=headers, **options)[0] == status


@pytest.mark.parametrize(
    ("token", "offered", "status"),
    [(None, "Bearer ", 403), ("t", "", 401), ("t", "Bearer u", 401), ("t", "Bearer é", 401), ("t", "Bearer t", 200)],
)
def test_off_loopback_control_needs_the_token(token, offered, status):
    assert call(headers={"Authorization": offered}, public=True, token=token)[0] == status


@pytest.mark.parametrize(
    ("body", "status"),
    [(b"{", 400), (b"[]", 400), (b"\xff", 400), (b"[" * 50_000, 400), (b" " * (MAX_BODY_BYTES + 1), 413)],
    ids=["cut", "list", "binary", "deep", "large"],
)
def test_bad_bodies_get_one_line(body, status):
    found, text = call(body=body)
    assert found == status
    assert text.startswith('{"error": "the request body')


def test_a_chosen_port_in_use_is_an_error_and_a_default_one_is_not(monkeypatch):
    async def collide():
        async with HttpService("relay", LOOPBACK, CollectorRegistry()) as first:
            with pytest.raises(InputError, match="is in use"):
                await HttpService("relay", first.address, CollectorRegistry()).__aenter__()
            monkeypatch.setitem(http.DEFAULT_PORTS, "relay", first.address.port)
            async with HttpService("relay", None, CollectorRegistry()) as second:
                assert second.address.is_loopback
                assert second.address != first.address

    asyncio.run(collide())
