"""The same run as on the virtual clock, but in real time and through loopback sockets."""

import asyncio
from typing import Any

from twinref.config.receive_options import ReceiveOptions
from twinref.config.send_options import SendOptions
from twinref.core.channel.link.timeline import Timeline
from twinref.core.channel.relay import Relay
from twinref.core.channel.units import format_duration
from twinref.lab.frames import OnFrame, RunResult, SentLog, ShownLog, Traffic
from twinref.lab.virtual import RunSetup
from twinref.live import process
from twinref.live.address import LOOPBACK, Address
from twinref.live.receive.receiver import run_receiver
from twinref.live.relay.sockets import RelaySockets
from twinref.live.send.sender import run_sender

ANY_PORT = Address(LOOPBACK, 0)
PATIENCE = 3.0
"""Seconds without a picture, beyond the buffer, after which a receiver is taken to have none to show."""
_POLL = 0.05


def run_live(setup: RunSetup, timeline: Timeline, seed: int, on_frame: OnFrame | None = None) -> RunResult:
    traffic = Traffic(timeline=timeline)
    relay = Relay(timeline, seed, traffic.add)
    sent, seen = SentLog(setup.clip), ShownLog(setup.clip, on_frame)
    if not process.run(lambda stop: _stream(setup, relay, sent, seen, stop)):
        raise KeyboardInterrupt
    return RunResult.of(sent.frames, seen, traffic)


async def _stream(setup: RunSetup, relay: Relay, sent: SentLog, seen: ShownLog, interrupted: asyncio.Event) -> bool:
    shared = {"http": str(ANY_PORT), "feedback": setup.feedback}
    playback = {"conceal": setup.conceal, "lookahead": setup.lookahead}
    if setup.buffer is not None:
        playback["jitter"] = format_duration(setup.buffer)
    options = ReceiveOptions.model_validate({"listen": str(ANY_PORT)} | playback | shared)
    listening: asyncio.Future[Address] = asyncio.get_running_loop().create_future()
    finished = asyncio.Event()
    receiver = asyncio.create_task(run_receiver(options, finished, seen.add, listening.set_result))
    try:
        await asyncio.wait(list[asyncio.Future[Any]]([receiver, listening]), return_when=asyncio.FIRST_COMPLETED)
        if listening.done():
            async with RelaySockets(relay, ANY_PORT, listening.result()) as sockets:
                pace = {"to": str(sockets.address), "loop": True, "frames": setup.clip.frames, "shed": False}
                sending = SendOptions.model_validate(pace | shared)
                await run_sender(setup.clip.open(), setup.coding, sending, interrupted, sent.add)
                await _last_picture(relay, seen, (setup.buffer or setup.coding.latency or 0) + PATIENCE, interrupted)
    finally:
        finished.set()
        await receiver
    return not interrupted.is_set()


async def _last_picture(relay: Relay, seen: ShownLog, patience: float, interrupted: asyncio.Event) -> None:
    shown, since = len(seen.frames), process.clock()
    while not (seen.complete or interrupted.is_set()) and process.clock() < since + patience:
        await asyncio.sleep(_POLL)
        if len(seen.frames) > shown or relay.held_packets:
            shown, since = len(seen.frames), process.clock()
