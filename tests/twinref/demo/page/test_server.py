"""The page's port, in front of a real demo."""

import asyncio
from urllib.error import HTTPError

import aiohttp
import pytest

from tests.running import PATIENCE_SECONDS, Demo, eventually, fetch
from twinref.demo.page.status import RateMeter
from twinref.demo.page.viewer import UPDATES_IN_FLIGHT
from twinref.live.outlets.output import unpack


@pytest.fixture(scope="module")
def demo(kernels, tmp_path_factory):
    with Demo(tmp_path_factory.mktemp("demo"), "scene:qcif") as demo:
        eventually(lambda: not demo.status()["waiting_for"], "the stream")
        yield demo


async def frames_seen(socket, count):
    while count > 0:
        count -= "pictures" in unpack(await socket.receive_bytes())[0]
        await socket.send_json({})


def test_a_stalled_viewer_is_sent_nothing_more_and_later_catches_up_at_once(demo):
    async def main():
        async with asyncio.timeout(PATIENCE_SECONDS), aiohttp.ClientSession(demo.url) as client:
            stalled, lively = [await client.ws_connect("/live") for _ in range(2)]
            await frames_seen(lively, 30)
            for _ in range(UPDATES_IN_FLIGHT):
                await stalled.receive_bytes()
            await stalled.send_json({"overlay": "blocks"})
            update, body = unpack(await stalled.receive_bytes())
            assert len(update["samples"]) > 10
            assert [picture["name"] for picture in update["pictures"]] == ["source", "baseline", "twinref"]
            assert len(update["pictures"][2]["blocks"]) == 99
            assert len(body) == sum(picture["bytes"] for picture in update["pictures"])

    asyncio.run(main())
    eventually(lambda: demo.metric("twinref_page_viewers") == 0, "the viewers to be forgotten")


def test_a_viewer_that_talks_nonsense_is_dropped(demo):
    async def main():
        async with asyncio.timeout(PATIENCE_SECONDS), aiohttp.ClientSession(demo.url) as client:
            socket = await client.ws_connect("/live")
            await socket.send_json({"overlay": "sparkles"})
            assert len([update async for update in socket]) <= UPDATES_IN_FLIGHT

    asyncio.run(main())


@pytest.mark.parametrize(
    ("method", "path", "body", "headers", "status", "cause"),
    [
        ("PATCH", "channel", {"loss": 5}, {}, 400, "did you mean 5%"),
        ("PATCH", "coding", {"scheme": "triple"}, {}, 400, "scheme"),
        ("PUT", "conceal", {"conceal": "cpy"}, {}, 400, "copy"),
        ("PUT", "baseline", {"gop": 0}, {}, 400, "gop"),
        ("POST", "burst", [], {}, 400, "JSON object"),
        ("POST", "burst", {"length": 1}, {"Origin": "http://elsewhere.test"}, 403, "origin"),
        ("POST", "burst", {"length": 1}, {"Host": "elsewhere.test"}, 403, "loopback"),
    ],
)
def test_a_refused_change_names_its_cause(demo, method, path, body, headers, status, cause):
    with pytest.raises(HTTPError) as refusal:
        fetch(f"{demo.url}/api/{path}", method, body, headers)
    assert refusal.value.status == status
    assert cause in refusal.value.read().decode()


def test_a_rate_is_that_of_the_last_seconds_and_survives_a_restart_of_its_counter():
    meter = RateMeter()
    for second in range(20):
        meter.read(second, 1000 * second + (9000 if second > 5 else 0))
    assert meter.rate == 8000
    meter.read(20, 0)
    assert meter.rate is None
    meter.read(22, 500)
    assert meter.rate == 2000
