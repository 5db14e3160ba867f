"""Packet parity: beside an ideal code, under `send --copy` beside block parity, and its processor time.

python -m benchmarks.parity copy driving_720p.y4m
"""

import logging
import math
import random
import tempfile
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import count, groupby, islice
from pathlib import Path
from statistics import fmean
from typing import Any

import av
import cyclopts

from twinref.config.cells import Cell
from twinref.core.channel import lossy
from twinref.core.channel.link.conditions import IP_UDP_HEADER_BYTES
from twinref.core.channel.link.loss import draw, gilbert
from twinref.core.channel.link.pattern import Pattern, parse_pattern, read_pattern
from twinref.core.channel.rtp.framing import FORMATS, PLACED_HEADER_BYTES
from twinref.core.channel.rtp.nal_payload import Reassembler
from twinref.core.channel.rtp.packet import MediaPacket, timestamp_step
from twinref.core.channel.rtp.peek import is_rtcp
from twinref.core.codec.coded_units import CodedUnit
from twinref.core.codec.encoder import Encoder
from twinref.core.codec.fec.protector import Protector
from twinref.core.codec.fec.recovery import Recovery
from twinref.core.codec.nal import annexb
from twinref.core.codec.settings import MAX_DELAY, CodingSettings
from twinref.core.codec.side.messages import Codec
from twinref.core.receiver.core import ReceiverCore
from twinref.core.receiver.decoding.player import Player
from twinref.core.receiver.forwarding import Forwarder
from twinref.core.sender.core import SenderCore
from twinref.core.sender.passthrough import Passthrough
from twinref.core.video.convert import to_av
from twinref.core.video.source import open_source
from twinref.lab.contenders.parity import BlockCode, SlidingCode
from twinref.lab.report.tables import print_table
from twinref.live.send.coded_source import CodedSource, ContainerSource

MTU, PLAIN_PAYLOAD, PLAIN_HEADERS = 1200, 1188, 40
ENCODERS = {
    "x264, no B-frames": ("libx264", {"preset": "veryfast", "tune": "zerolatency", "x264-params": "scenecut=0"}),
    "x264, keyframe every 15": ("libx264", {"preset": "veryfast", "tune": "zerolatency", "g": "15"}),
    "x264, B-frames": ("libx264", {"preset": "veryfast", "x264-params": "scenecut=0"}),
    "x265, B-frames": ("libx265", {"preset": "ultrafast", "x265-params": "scenecut=0:log-level=none:pools=none"}),
}

Timed = list[tuple[float, bytes]]

app = cyclopts.App(help=__doc__)


def _patterns(link: str, runs: int) -> list[Pattern]:
    """`link` is a folder of patterns, or a loss in percent and a mean burst such as 5-2."""
    if Path(link).is_dir():
        return [read_pattern(path) for path in sorted(Path(link).iterdir())[:runs]]
    percent, burst = map(float, link.split("-"))
    return [draw(gilbert(percent / 100, burst), 100_000, seed) for seed in range(runs)]


def _random_frames(frames: int, size: float) -> list[list[bytes]]:
    chance = random.Random(0)
    sizes = (round(size * chance.lognormvariate(-0.045, 0.3)) for _ in range(frames))
    return [[b"\x61" + chance.randbytes(one).replace(b"\0", b"\1")] for one in sizes]


def _arriving(units: Iterable[list[bytes]], pattern: Pattern) -> list[list[bytes]]:
    return list(lossy.deliver(units, pattern, MTU))


@app.command
def ideal(*links: str, frames: int = 300, runs: int = 10) -> None:
    """Frames that are whole, with all before them, three frames later. Each link is like 5-2:0.2, with its parity."""
    rows: list[list[Cell]] = []
    for link, _, given in (one.rpartition(":") for one in links or ("5-2:0.2", "10-8:0.6")):
        for size in (2800, 6000):
            plain, protector, share = _random_frames(frames, size), Protector(MTU), float(given)
            units = [protector.protect(index, nals, share * len(nals[0])) for index, nals in enumerate(plain)]
            counts = [math.ceil(len(nals[0]) / PLAIN_PAYLOAD) for nals in plain]
            patterns = _patterns(link, runs)
            best = fmean(fmean(SlidingCode(share).decodable(counts, [False] * frames, one)) for one in patterns)
            ours = fmean(_share_in_time(_arriving(units, pattern)) for pattern in patterns)
            sent = [PLACED_HEADER_BYTES + len(payload) for unit in units for payload in lossy.payloads(unit, MTU)]
            least = (1 + share) * (sum(len(nals[0]) for nals in plain) + PLAIN_HEADERS * sum(counts))
            more = (sum(sent) + IP_UDP_HEADER_BYTES * len(sent)) / least - 1
            rows.append(
                [
                    Path(link).name,
                    f"{share:.0%}",
                    size,
                    f"{ours:.1%}",
                    f"{best:.1%}",
                    f"{more:+.1%}",
                    round(fmean(sent)),
                ]
            )
    print_table(["link", "parity", "frame, bytes", "ours", "ideal", "wire over ideal", "mean datagram"], rows)


def _share_in_time(arrived: list[list[bytes]]) -> float:
    recovery, whole, in_time = Recovery(), 0, 0
    for index in range(len(arrived) + MAX_DELAY):
        recovery.add(index, arrived[index] if index < len(arrived) else [])
        recovery.recover(index)
        while recovery.is_whole(whole):
            whole += 1
        in_time += 0 <= index - MAX_DELAY < whole
    return in_time / len(arrived)


def _coded(source: str, frames: int, bitrate: int, encoder: str, folder: str) -> CodedSource:
    path, (codec, options) = Path(folder, "coded.mp4"), ENCODERS[encoder]
    with open_source(source) as opened, av.open(str(path), "w") as container:
        stream: Any = container.add_stream(codec, 30, options=options | {"threads": "1"})
        stream.width, stream.height, stream.bit_rate = opened.format.width, opened.format.height, bitrate
        for number, frame in enumerate(islice(opened.frames(loop=True), frames)):
            picture = to_av(frame)
            picture.pts, picture.time_base = number, 1 / stream.average_rate
            container.mux(stream.encode(picture))
        container.mux(stream.encode(None))
    return ContainerSource.of_path(str(path))


def _sent(source: CodedSource, units: list[Any], **coding: Any) -> Timed:
    settings, copier = CodingSettings(mtu=MTU, **coding), partial(Passthrough, source.codec, source.reorders)
    sender, sent = SenderCore(source.format, settings, 0.0, seed=1, new_encoder=copier), []
    for unit in units:
        now = sender.due()
        sent += [(now, datagram.data) for datagram in sender.send(unit, now)]
    return sent + [(now, datagram.data) for datagram in sender.finish(now)]


def _forwarded(sent: Timed, pattern: Pattern) -> Timed:
    forwarded: Timed = []
    now, numbers = 0.0, count()
    receiver = ReceiverCore(new_decoder=Forwarder(lambda data: forwarded.append((now, data))).new_decoder)
    for arrival, data in sent:
        while (wake := receiver.next_wake()) is not None and wake < arrival:
            list(receiver.pictures(now := max(wake, now)))
        if is_rtcp(data) or not pattern.lost(next(numbers)):
            receiver.receive(data, now := arrival)
    list(receiver.finish(now))
    return forwarded


def _unpacked(forwarded: Timed, codec: Codec) -> Iterator[tuple[float, CodedUnit]]:
    packets, reader = [(when, MediaPacket.parse(data)) for when, data in forwarded], Reassembler(FORMATS[codec])
    for timestamp, group in groupby(packets, key=lambda one: one[1].timestamp):
        times, frame = zip(*group, strict=True)
        nals = [nal for packet in frame for nal in reader.add(packet.sequence, packet.payload)]
        yield times[-1], CodedUnit(nals, timestamp_step(packets[0][1].timestamp, timestamp))


def _checksums(units: Iterable[CodedUnit], codec: Codec) -> set[int]:
    """Of each picture that FFmpeg makes."""
    decoder: Any = av.CodecContext.create(codec, "r")
    decoder.thread_count, found = 1, set()
    for packet in (*(av.Packet(annexb(unit.nals)) for unit in units if unit.nals), None):
        with suppress(av.FFmpegError):
            found |= {zlib.crc32(picture.to_ndarray()) for picture in decoder.decode(packet)}
    return found


def _behind_blocks(payloads: list[list[bytes]], codec: Codec, pattern: Pattern) -> Iterator[CodedUnit]:
    for sent, arrived in zip(payloads, BlockCode(0.5).arrivals(list(map(len, payloads)), pattern), strict=True):
        reader = Reassembler(FORMATS[codec])
        yield CodedUnit([nal for number, one in enumerate(sent) if arrived[number] for nal in reader.add(number, one)])


@app.command
def copy(source: str = "scene:720p", *, link: str = "5-2", frames: int = 500, runs: int = 4, only: str = "") -> None:
    """A 2 Mb/s stream through `send --copy` and `receive --forward` at their defaults, and behind 8+4 blocks."""
    rows: list[list[Cell]] = []
    for encoder in (name for name in ENCODERS if only in name):
        with tempfile.TemporaryDirectory() as folder:
            coded = _coded(source, frames, 2_000_000, encoder, folder)
            units: list[Any] = list(coded)
        plain = [[one.payload for one in FORMATS[coded.codec].pack(unit.nals, PLAIN_PAYLOAD)] for unit in units]
        plain_bytes = sum(PLAIN_HEADERS + len(payload) for unit in plain for payload in unit)
        sent, true = _sent(coded, units), _checksums(units, coded.codec)
        ours, blocks, waits = [], [], []
        for pattern in _patterns(link, runs):
            times, received = zip(*_unpacked(_forwarded(sent, pattern), coded.codec), strict=True)
            ours.append(len(_checksums(received, coded.codec) & true) / len(true))
            blocks.append(len(_checksums(_behind_blocks(plain, coded.codec, pattern), coded.codec) & true) / len(true))
            if len(times) == len(units):
                waits += [1000 * (when - index / 30) for index, when in enumerate(times)][30:]
        more = sum(IP_UDP_HEADER_BYTES + len(data) for _, data in sent) / plain_bytes - 1
        held = [f"{fmean(waits):.0f} / {max(waits):.0f}" if waits else None]
        rows.append([encoder, f"{fmean(ours):.1%}", f"{min(ours):.1%}", f"{more:+.1%}", *held, f"{fmean(blocks):.1%}"])
    print_table(["", "exact", "in the worst run", "wire", "held, mean / most ms", "exact behind 8+4 (+50%)"], rows)


def _core_share(work: Callable[[], object], frames: int) -> str:
    def seconds() -> float:
        began = time.process_time()
        work()
        return time.process_time() - began

    return f"{min(seconds() for _ in range(3)) * 30 / frames:.1%}"


@app.command
def speed(source: str = "scene:720p", *, frames: int = 90) -> None:
    """Shares of one core at 20 Mb/s and 10% loss in bursts of 2, without sockets. Each is the best of three runs."""
    with tempfile.TemporaryDirectory() as folder:
        coded = _coded(source, frames, 20_000_000, "x264, no B-frames", folder)
        units: list[Any] = list(coded)
    pattern, coding = _patterns("10-2", 1)[0], CodingSettings(mtu=MTU, expect_loss=0.1)

    def protected() -> list[list[bytes]]:
        copier = Passthrough(coded.codec, coded.reorders, coded.format, coding)
        return [copier.encode(unit)[0].nals for unit in units]

    def solve() -> None:
        recovery = Recovery()
        for index, items in enumerate(arrived):
            recovery.add(index, items)
            recovery.recover(index)

    arrived, sent = _arriving(protected(), pattern), _sent(coded, units, expect_loss=0.1)
    work = {
        "making parity": protected,
        "solving it": solve,
        "all of send --copy": lambda: _sent(coded, units, expect_loss=0.1),
        "all of receive --forward": lambda: _forwarded(sent, pattern),
        "FFmpeg decoding the stream": lambda: _checksums(units, coded.codec),
    }
    megabits = sum(len(nal) for unit in units for nal in unit.nals) * 8 * 30 / frames / 1e6
    print_table([f"{megabits:.1f} Mb/s", "of a core"], [[name, _core_share(job, frames)] for name, job in work.items()])


@app.command
def catch_up(source: str = "scene:720p", *, frames: int = 90, burst: int = 40) -> None:
    """The player's processor time for each frame of our own 2 Mb/s stream with 25% parity, around one long burst."""
    with open_source(source) as opened:
        coding = CodingSettings.model_validate({"bitrate": "2M", "mtu": MTU, "parity": 0.25, "recovery": 0})
        encoder = Encoder(opened.format, coding)
        units = [unit.nals for frame in islice(opened.frames(loop=True), frames) for unit in encoder.encode(frame)]
    first = sum(len(lossy.payloads(unit, MTU)) for unit in units[:15])
    arrived = _arriving(units, parse_pattern("0" * first + "1" * burst + "0" * 100 * frames))
    runs = []
    for _ in range(3):
        player, shown = Player(), []
        for index, items in enumerate(arrived):
            began = time.process_time()
            player.add(index, items)
            picture = player.show(max(index - MAX_DELAY, 0)) if index >= MAX_DELAY else None
            shown += [(picture, 1000 * (time.process_time() - began))] if picture else []
        runs.append([took for _, took in shown])
    kinds: dict[str, list[float]] = {}
    for (picture, _), *times in zip(shown[1:], *(run[1:] for run in runs), strict=True):
        is_after = picture.index > 15 and not shown[picture.index - 1][0].exact
        kind = "concealed" if picture.method else "after the burst, until exact" if is_after else "exact"
        kinds.setdefault(kind, []).append(min(times))
    rows: list[list[Cell]] = [[kind, len(times), fmean(times), max(times)] for kind, times in kinds.items()]
    print_table(["frames", "number", "mean, ms", "most, ms"], rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    app()
