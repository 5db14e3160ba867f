"""The relay beside socat on loopback: packets lost at high rates, and delay added at a low one.

Run `python -m benchmarks.relay` on a quiet machine. This process sends and receives; the forwarder has another core.
"""

import argparse
import select
import shutil
import socket
import struct
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from twinref.core.channel.rtp.extension import FrameTag
from twinref.core.channel.rtp.packet import CLOCK_RATE, MediaPacket
from twinref.lab.report.tables import print_table
from twinref.live.address import LOOPBACK, SOCKET_BUFFER_BYTES, Address, bind_udp, bound_address

RATES = (25_000, 50_000, 100_000)
LATENCY_RATE = 1000
PAYLOAD_BYTES = 1176  # 1,200 with the RTP header
FPS = 30
TICKS = CLOCK_RATE // FPS
SETTLE_SECONDS = 0.3
START_SECONDS = 30

FORWARDERS = {
    "direct": None,
    "socat": f"socat -u UDP4-RECV:{{port}},bind={LOOPBACK},rcvbuf={SOCKET_BUFFER_BYTES} UDP4-SENDTO:{{to}}",
    # The chain changes state but loses nothing, so that it costs what a lossy one does and any loss is unintended.
    "twinref": "-m twinref relay --listen :{port} --to {to} --http :0 --gilbert-elliott 2%,50%,0,0",
}


class Path:
    """A socket that sends RTP packets, and the one at which they should come out."""

    def __init__(self, source: socket.socket, sink: socket.socket, entrance: Address) -> None:
        self._source, self._sink, self._entrance = source, sink, (entrance.host, entrance.port)
        self._epoch, self._frame, self._packet = time.perf_counter(), -1, bytearray()

    def send(self) -> None:
        now = time.perf_counter()
        if (frame := int((now - self._epoch) * FPS)) != self._frame:
            packet = MediaPacket(2, 0, frame * TICKS, False, bytes(PAYLOAD_BYTES), FrameTag(frame, TICKS))
            self._frame, self._packet = frame, bytearray(bytes(packet))
        struct.pack_into("d", self._packet, -8, now)
        self._source.sendto(self._packet, self._entrance)

    def receive(self, until: float) -> Iterator[float]:
        """The transit time of each packet that is waiting or comes before then."""
        while True:
            try:
                data = self._sink.recv(2048)
            except BlockingIOError:
                if (left := until - time.perf_counter()) <= 0:
                    return
                select.select([self._sink], [], [], left)
            else:
                yield time.perf_counter() - struct.unpack_from("d", data, -8)[0]


@contextmanager
def forwarding(name: str) -> Iterator[Path]:
    anywhere = Address(LOOPBACK, 0)
    with bind_udp(anywhere) as source, bind_udp(anywhere) as sink:
        if (template := FORWARDERS[name]) is None:
            yield Path(source, sink, bound_address(sink))
            return
        with bind_udp(anywhere) as free:
            entrance = bound_address(free)
        command = [sys.executable] * (name == "twinref") + template.format(
            port=entrance.port, to=bound_address(sink)
        ).split()
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            try:
                path = Path(source, sink, entrance)
                _await_first_packet(path, name)
                yield path
            finally:
                process.terminate()


def _await_first_packet(path: Path, name: str) -> None:
    for _ in range(int(START_SECONDS / SETTLE_SECONDS)):
        path.send()
        if list(path.receive(time.perf_counter() + SETTLE_SECONDS)):
            list(path.receive(time.perf_counter() + SETTLE_SECONDS))
            return
    raise SystemExit(f"{name} did not start forwarding")


def stream(path: Path, rate: int, seconds: float) -> tuple[float, int, list[float]]:
    """Sends a millisecond's packets at a time. Returns the rate reached, the number lost and the transit times."""
    per_tick, ticks = rate // 1000, int(seconds * 1000)
    transits: list[float] = []
    start = time.perf_counter()
    for tick in range(1, ticks + 1):
        for _ in range(per_tick):
            path.send()
        transits += path.receive(start + tick / 1000)
    reached = per_tick * ticks / (time.perf_counter() - start)
    transits += path.receive(time.perf_counter() + SETTLE_SECONDS)
    return reached, per_tick * ticks - len(transits), transits


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=5.0, help="length of each measurement")
    seconds = parser.parse_args().seconds
    if not shutil.which("socat"):
        raise SystemExit("this benchmark needs socat")

    throughput, delays = [], {}
    for name in FORWARDERS:
        with forwarding(name) as path:
            delays[name] = np.percentile(stream(path, LATENCY_RATE, seconds)[2], (50, 99)) * 1e3
            for rate in RATES:
                reached, lost, transits = stream(path, rate, seconds)
                throughput.append([name, rate, round(reached), lost + len(transits), lost])
    print_table(["Forwarder", "Asked (packets/s)", "Offered (packets/s)", "Sent", "Lost"], throughput, "Throughput")
    rows = [
        [name, *(f"{value:.3f}" for value in (median, p99, p99 - delays["direct"][1])), p99 / delays["socat"][1]]
        for name, (median, p99) in delays.items()
    ]
    columns = ["Forwarder", "Median (ms)", "p99 (ms)", "Added at p99 (ms)", "p99 over socat's"]
    print_table(columns, rows, f"Transit time at {LATENCY_RATE} packets/s")


if __name__ == "__main__":
    main()
