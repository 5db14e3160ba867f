"""WHEP: a player posts an SDP offer and gets the receiver's concealed output over WebRTC."""

import asyncio
import re
import secrets
import time
from contextlib import suppress
from fractions import Fraction

import av
from aiohttp import web
from aiortc import MediaStreamTrack, RTCConfiguration, RTCPeerConnection, RTCSessionDescription
from aiortc.exceptions import OperationError

from twinref.core.video.convert import to_bt601
from twinref.live.http import HttpService
from twinref.live.outlets.broadcast import Broadcast, Mailbox
from twinref.live.outlets.output import Output

SDP = "application/sdp"
MAX_PLAYERS = 4
CONNECT_SECONDS = 20.0
CLOCK_RATE = 90_000
_TRANSPORT_LINE = re.compile(r"^a=(?:ice-ufrag:|ice-pwd:|fingerprint:|setup:|rtcp-mux\r).*\n", re.MULTILINE)


class OutputTrack(MediaStreamTrack):
    kind = "video"

    def __init__(self, mailbox: Mailbox[Output]) -> None:
        super().__init__()
        self._mailbox = mailbox
        self._start = time.monotonic()

    async def recv(self) -> av.VideoFrame:
        output = await self._mailbox.get()
        picture = to_bt601(output.frame, output.format)  # aiortc sends no colour tags, and players then assume these
        # Frame numbers start again with each sender, and a player needs a clock that does not.
        picture.pts = round((time.monotonic() - self._start) * CLOCK_RATE)
        picture.time_base = Fraction(1, CLOCK_RATE)
        return picture


class Whep:
    def __init__(self, http: HttpService, outputs: Broadcast[Output]) -> None:
        self._outputs = outputs
        self._sessions: dict[str, asyncio.Task[None]] = {}
        http.control("POST", "/whep", self._create)
        for method in ("GET", "HEAD", "OPTIONS"):
            http.control(method, "/whep", self._describe, needs_token=False)
            http.control(method, "/whep/{session}", self._describe, needs_token=False)
        http.control("DELETE", "/whep/{session}", self._delete)
        http.app.on_shutdown.append(self._close_all)

    async def _describe(self, request: web.Request) -> web.Response:
        """Players probe an endpoint before they post to it."""
        if "session" in request.match_info:
            self._session(request)
            return web.Response(status=204)
        return web.Response(headers={"Content-Type": SDP, "Accept-Post": SDP, "Allow": "GET, HEAD, OPTIONS, POST"})

    def _session(self, request: web.Request) -> asyncio.Task[None]:
        if (session := self._sessions.get(request.match_info["session"])) is None:
            raise web.HTTPNotFound(text="there is no such WHEP session")
        return session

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
        session = self._session(request)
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
        await peer.setRemoteDescription(RTCSessionDescription(_unbundled("\r\n".join([*lines, ""])), "offer"))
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


def _unbundled(offer: str) -> str:
    """A bundle-only section (RFC 9143) has port 0 and no transport of its own, which aiortc does not take."""
    session, *sections = re.split(r"^(?=m=)", offer, flags=re.MULTILINE)
    shared = next(
        (lines for one in sections if "a=bundle-only" not in one and (lines := _TRANSPORT_LINE.findall(one))), []
    )
    for place, section in enumerate(sections):
        if "a=bundle-only" in section:
            opened = re.sub(r"^(m=\S+) 0 ", r"\1 9 ", section.replace("a=bundle-only\r\n", ""))
            sections[place] = opened + "".join(line for line in shared if line.partition(":")[0] not in opened)
    return session + "".join(sections)
