import asyncio
import re
import weakref
from contextlib import asynccontextmanager
from dataclasses import replace

import aiohttp
import numpy as np
import pytest
from aiortc import RTCConfiguration, RTCPeerConnection, RTCSessionDescription
from prometheus_client import CollectorRegistry

from tests.running import PATIENCE_SECONDS, private_network
from twinref.core.video.convert import from_av, to_bt601
from twinref.core.video.frame import Frame
from twinref.core.video.quality import psnr
from twinref.live.address import Address
from twinref.live.http import HttpService
from twinref.live.outlets.output import Output
from twinref.live.outlets.routes import FEED_DEPTH, MAX_FEEDS, Outlets
from twinref.live.outlets.whep import MAX_PLAYERS

SDP = {"Content-Type": "application/sdp"}


@asynccontextmanager
async def serving():
    http = HttpService("receiver", Address("127.0.0.1", 0), CollectorRegistry())
    outlets = Outlets(http)
    async with asyncio.timeout(PATIENCE_SECONDS), http, aiohttp.ClientSession(http.url) as client:
        yield outlets, client


async def until(check):
    while not check():
        await asyncio.sleep(0.01)


def test_the_feed_carries_pictures_only_while_someone_listens(outputs):
    async def main():
        async with serving() as (outlets, client):
            assert not outlets.wanted
            async with client.ws_connect("/feed") as socket:
                await until(lambda: outlets.wanted)
                outlets.publish(outputs[7])
                assert Output.parse(await socket.receive_bytes()).frame.tobytes() == outputs[7].frame.tobytes()
            await until(lambda: not outlets.wanted)

    asyncio.run(main())


def test_a_stalled_listener_holds_few_pictures_and_delays_no_other(outputs):
    async def main():
        async with serving() as (outlets, client), client.ws_connect("/feed") as lively:
            stalled = await client.ws_connect("/feed")
            held = weakref.WeakSet()
            count = 1000  # far more than the sockets' buffers take
            for index in range(count):
                output = replace(outputs[0], index=index)
                held.add(output)
                outlets.publish(output)
                assert Output.parse(await lively.receive_bytes()).index == index
            assert len(held) <= FEED_DEPTH + 1
            heard = []
            while count - 1 not in heard:
                heard.append(Output.parse(await stalled.receive_bytes()).index)
            assert len(heard) < count / 2

    asyncio.run(main())


def test_the_feed_refuses_other_origins_and_too_many_listeners():
    async def main():
        async with serving() as (_, client):
            with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                await client.ws_connect("/feed", origin="http://elsewhere.test")
            sockets = [await client.ws_connect("/feed") for _ in range(MAX_FEEDS)]
            with pytest.raises(aiohttp.WSServerHandshakeError, match="503"):
                await client.ws_connect("/feed")
            assert not any(socket.closed for socket in sockets)

    asyncio.run(main())


def test_whep_answers_the_probes_of_players():
    async def main():
        async with serving() as (_, client):
            for method in ("GET", "HEAD", "OPTIONS"):
                answer = await client.request(method, "/whep")
                assert (answer.status, answer.headers["Accept-Post"], await answer.read()) == (
                    200,
                    SDP["Content-Type"],
                    b"",
                )
            assert (await client.get("/whep/none")).status == 404

    asyncio.run(main())


@pytest.mark.parametrize(
    ("yuv", "matrix", "full_range"),
    [((132, 64, 51), 1, False), ((135, 55, 42), 1, True), ((111, 65, 49), 6, True), ((111, 73, 58), 6, False)],
)
def test_an_untagged_player_sees_the_same_colour(outputs, yuv, matrix, full_range):
    frame = Frame(*(np.full_like(plane, value) for plane, value in zip(outputs[0].frame.planes, yuv, strict=True)))
    sent = from_av(to_bt601(frame, replace(outputs[0].format, matrix=matrix, full_range=full_range)))
    assert [int(plane[8, 8]) for plane in sent.planes] == pytest.approx([111, 73, 58], abs=2)  # RGB (0, 189, 0)


def bundle_only(offer):
    start, _, video = offer.partition("m=video")
    video = re.sub(r"a=(ice-|fingerprint|setup|rtcp-mux|rtcp:|candidate).*\n", "", re.sub(r"^ \d+", " 0", video))
    return f"{start}m=video{video}a=bundle-only\r\n"


async def new_player(with_audio=False):
    player = RTCPeerConnection(RTCConfiguration(iceServers=[]))
    if with_audio:
        player.addTransceiver("audio", "recvonly")
    player.addTransceiver("video", "recvonly")
    await player.setLocalDescription(await player.createOffer())
    return player


@pytest.mark.parametrize("bundled", [False, True])
def test_a_whep_player_gets_the_pictures_until_it_ends_its_session(outputs, bundled):
    async def publish(outlets):
        while True:
            outlets.publish(outputs[0])
            await asyncio.sleep(1 / 30)

    async def main():
        async with serving() as (outlets, client):
            publishing = asyncio.create_task(publish(outlets))
            player = await new_player(with_audio=bundled)
            offer = player.localDescription.sdp
            answer = await client.post("/whep", data=bundle_only(offer) if bundled else offer, headers=SDP)
            assert (answer.status, answer.content_type) == (201, "application/sdp")
            await player.setRemoteDescription(RTCSessionDescription(await answer.text(), "answer"))
            pictures = [await player.getReceivers()[-1].track.recv() for _ in range(10)]
            assert psnr(from_av(pictures[-1]), outputs[0].frame) > 30

            session = answer.headers["Location"]
            assert (await client.patch(session)).status == 405  # how WHEP says that there is no trickle ICE
            assert (await client.delete(session)).status == 200
            assert not outlets.wanted
            assert (await client.delete(session)).status == 404
            publishing.cancel()
            await player.close()

    with private_network():
        asyncio.run(main())


def test_whep_refuses_bad_offers_and_frees_the_places_of_players_that_never_connect(monkeypatch):
    async def main():
        async with serving() as (outlets, client):
            player = await new_player()
            offer = player.localDescription.sdp
            await player.close()
            assert (await client.post("/whep", json={"sdp": offer})).status == 415
            broken = ["", "hello", "m=video", offer[:200], offer.replace("VP8", "X").replace("H264", "Y")]
            for text in [*broken, offer.replace("recvonly", "sendonly")]:
                assert (await client.post("/whep", data=text, headers=SDP)).status == 400, text
            await until(lambda: not outlets.wanted)

            monkeypatch.setattr("twinref.live.outlets.whep.CONNECT_SECONDS", 0.1)
            assert (await client.post("/whep", data=offer, headers=SDP)).status == 201
            await until(lambda: not outlets.wanted)

            monkeypatch.setattr("twinref.live.outlets.whep.CONNECT_SECONDS", PATIENCE_SECONDS)
            statuses = [(await client.post("/whep", data=offer, headers=SDP)).status for _ in range(MAX_PLAYERS + 1)]
            assert statuses == [201] * MAX_PLAYERS + [503]

    with private_network():
        asyncio.run(main())
