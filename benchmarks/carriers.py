"""SRT, RIST and SMPTE 2022-1 as their own programs run them, carrying ready-made RTP through the relay."""

import asyncio
import socket
import subprocess
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import NamedTuple

from benchmarks.pipeline import free_addresses
from twinref.core.channel.link.conditions import IP_UDP_HEADER_BYTES
from twinref.core.channel.link.timeline import Timeline
from twinref.core.channel.link.trace import Entry
from twinref.core.channel.relay import Relay
from twinref.live.address import LOOPBACK, Address, bind_udp, bound_address, parse_address
from twinref.live.process import clock
from twinref.live.relay.sockets import RelaySockets

_CONNECT_SECONDS, _TAIL_SECONDS = 8.0, 1.5
_FEC_PAYLOAD_TYPE = 97
_RTP_CAPS = "application/x-rtp,media=video,clock-rate=90000,encoding-name=H264,payload=96"


class Ports(NamedTuple):
    """In the order in which a packet passes them."""

    source: int
    relay: int
    receiver: int
    sink: int


Commands = Callable[[Ports, int], list[str]]
"""The receiving program and the sending one, for a buffer of that many milliseconds."""


def srt(ports: Ports, buffer: int) -> list[str]:
    options = f"latency={buffer}&adapter={LOOPBACK}"
    return [
        f"srt-live-transmit -q srt://{LOOPBACK}:{ports.receiver}?mode=listener&{options} udp://{LOOPBACK}:{ports.sink}",
        f"srt-live-transmit -q udp://:{ports.source}?adapter={LOOPBACK} srt://{LOOPBACK}:{ports.relay}?latency={buffer}",
    ]


def rist(ports: Ports, buffer: int) -> list[str]:
    """The reordering wait and the least round trip are lowered from defaults that suit a buffer of a second."""
    options = f"buffer={buffer}&reorder-buffer=5&rtt-min=5&rtt-max={buffer}"
    return [
        f"ristreceiver -v -1 -S 0 -i rist://@{LOOPBACK}:{ports.receiver}?{options} -o udp://{LOOPBACK}:{ports.sink}",
        f"ristsender -v -1 -S 0 -i udp://@{LOOPBACK}:{ports.source} -o rist://{LOOPBACK}:{ports.relay}?{options}",
    ]


def smpte(columns: int, rows: int) -> Commands:
    """With no rows, only each run of `columns` packets has parity. Media and parity share one port, for the relay."""

    def commands(ports: Ports, _: int) -> list[str]:
        def source(port: int) -> str:
            return f"gst-launch-1.0 -q udpsrc address={LOOPBACK} port={port} caps={_RTP_CAPS}"

        def sink(port: int) -> str:
            return f"udpsink host={LOOPBACK} port={port} sync=false async=false"

        shape = f"columns={columns} rows={rows} enable-column-fec={str(bool(rows)).lower()}"
        parity = " ".join(f"encoder.fec_{number} ! {sink(ports.relay)}" for number in range(2))
        return [
            f"{source(ports.receiver)} ! rtpptdemux name=split rtpst2022-1-fecdec name=decoder ! {sink(ports.sink)} "
            f"split.src_96 ! decoder.sink split.src_{_FEC_PAYLOAD_TYPE} ! decoder.fec_0",
            f"{source(ports.source)} ! rtpst2022-1-fecenc name=encoder pt={_FEC_PAYLOAD_TYPE} {shape} "
            f"! {sink(ports.relay)} {parity}",
        ]

    return commands


class Carried(NamedTuple):
    delays: dict[bytes, float]
    """Of each packet that came out, from the time that it was due to go in."""
    wire_bytes: int
    """All that was sent forward while the stream lasted, with IP and UDP headers."""


async def carry(
    commands: Commands, frames: list[list[bytes]], fps: float, timeline: Timeline, buffer: float, seed: int
) -> Carried:
    loop, due, delays = asyncio.get_running_loop(), dict[bytes, float](), dict[bytes, float]()
    sizes: list[int] = []

    def count(entry: Entry) -> None:
        if not entry.reverse:
            sizes.append(entry.size + IP_UDP_HEADER_BYTES)

    def collect(sock: socket.socket) -> None:
        if (data := sock.recv(1 << 16)) in due:
            delays.setdefault(data, clock() - due[data])

    async with AsyncExitStack() as stack:
        source, receiver = map(parse_address, free_addresses(2))
        sock = stack.enter_context(bind_udp(Address(LOOPBACK, 0)))
        relay = await stack.enter_async_context(
            RelaySockets(Relay(timeline, seed, count), Address(LOOPBACK, 0), receiver)
        )
        ports = Ports(source.port, relay.address.port, receiver.port, bound_address(sock).port)
        for command in commands(ports, round(1000 * buffer)):
            process = stack.enter_context(subprocess.Popen(command.split(), stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
        loop.add_reader(sock, collect, sock)
        stack.callback(loop.remove_reader, sock)
        await asyncio.sleep(_CONNECT_SECONDS)
        sizes.clear()
        start = clock()
        for index, packets in enumerate(frames):
            await asyncio.sleep(start + index / fps - clock())
            for packet in packets:
                due[packet] = start + index / fps
                sock.sendto(packet, (LOOPBACK, source.port))
        wire_bytes = sum(sizes)
        await asyncio.sleep(_TAIL_SECONDS + buffer)
    return Carried(delays, wire_bytes)
