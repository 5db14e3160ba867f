"""WHEP: a player posts an SDP offer and gets the receiver's concealed output over WebRTC."""

import asyncio
import secrets
import time
from contextlib import suppress
from fractions import Fraction

import av
from aiohttp import web
from aiortc import MediaStreamTrack, RTCConfiguration, RTCPeerConnection, RTCSessionDescription
from aiortc.exceptions import OperationError

from twinref.core.video.convert import to_av
from twinref.live.http import HttpService
from twinref.live.outlets.broadcast import Broadcast, Mailbox
from twinref.live.outlets.output import Output

SDP = "application/sdp"
MAX_PLAYERS = 4
CONNECT_SECONDS = 20.0
CLOCK_RATE = 90_000


class OutputTrack(MediaStreamTrack):
    kind = "video"

    def __init__(self, mailbox: Mailbox[Output]) -> None:
        super().__init__()
        self._mailbox = mailbox
        self._start = time.monotonic()

    async def recv(self) -> av.VideoFrame:
        output = await self._mailbox.get()
        picture = to_av(output.frame, output.format)
        # Frame numbers start again with each sender, and a player needs a clock that does not.
        picture.pts = round((time.monotonic() - self._start) * CLOCK_RATE)
        picture.time_base = Fraction(1, CLOCK_RATE)
        return picture


class Whep:
    def __init__(self, http: HttpService, outputs: Broadcast[Output]) -> None:
        self._outputs = outputs
        self._sessions: dict[str, asyncio.Task[None]] = {}
        http.control("POST", "/whep", self._create)
        http.control("DELETE", "/whep/{session}", self._delete)
        http.app.on_shutdown.append(self._close_all)

    async def _create(self, request: web.Request) -> web.Response:
        if request.content_type != SDP:
            raise web.HTTPUnsupportedMediaType(text=f"send an SDP offer as {SDP}")
        offer = (await request.read()).decode(errors="replace")
        if len(self._sessions) >= MAX_PLAYERS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_PLAYERS} players are connected, which is the limit")
        name = secrets.token_urlsafe(16)
        answer: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._sessions[name] = asyncio.create_task(self._play(offer, answer))
        self._sessions[name].add_done_callback(lambda _: self._sessions.pop(name))
        return web.Response(status=201, text=await answer, content_type=SDP, headers={"Location": f"/whep/{name}"})

    async def _delete(self, request: web.Request) -> web.Response:
        session = self._sessions.get(request.match_info["session"])
        if session is None:
            raise web.HTTPNotFound(text="there is no such WHEP session")
        session.cancel()
        await asyncio.wait([session])
        return web.Response()

    async def _close_all(self, _: web.Application) -> None:
        for session in self._sessions.values():
            session.cancel()
        await asyncio.gather(*self._sessions.values(), return_exceptions=True)

    async def _play(self, offer: str, answer: asyncio.Future[str]) -> None:
        peer = RTCPeerConnection(RTCConfiguration(iceServers=[]))
        ended = asyncio.Event()

        @peer.on("connectionstatechange")
        def notice_the_end() -> None:
            if peer.connectionState in ("failed", "closed"):
                ended.set()

        try:
            with self._outputs.subscribe(depth=2) as mailbox:
                answer.set_result(await _negotiate(peer, offer, OutputTrack(mailbox)))
                with suppress(TimeoutError):
                    await asyncio.wait_for(ended.wait(), CONNECT_SECONDS)
                if peer.connectionState == "connected":
                    await ended.wait()
        except web.HTTPBadRequest as refusal:
            answer.set_exception(refusal)
        finally:
            answer.cancel()
            await peer.close()


async def _negotiate(peer: RTCPeerConnection, offer: str, track: OutputTrack) -> str:
    # The player's own connectivity checks reveal its address. Without its candidates, an offer cannot aim
    # packets at a third party, and no mDNS name needs resolving.
    lines = [line for line in offer.splitlines() if not line.startswith(("a=candidate", "a=end-of-candidates"))]
    try:
        await peer.setRemoteDescription(RTCSessionDescription("\r\n".join([*lines, ""]), "offer"))
        peer.addTrack(track)
        await peer.setLocalDescription(await peer.createAnswer())
    except (ValueError, OperationError, AssertionError, LookupError, AttributeError, TypeError) as error:
        # aiortc's SDP parser reports malformed text through all of these.
        raise web.HTTPBadRequest(text=f"the offer cannot be answered: {str(error) or 'it is not valid SDP'}") from None
    if not any(
        each.sender.track and each.currentDirection in ("sendonly", "sendrecv") for each in peer.getTransceivers()
    ):
        raise web.HTTPBadRequest(text="the offer does not ask to receive video")
    return peer.localDescription.sdp
