"""twinref beside x264 over SRT, RIST and SMPTE 2022-1: live through the relay, at equal delay and rate on the wire.

python -m benchmarks.live_peers foreman_cif.y4m
"""

import asyncio
import io
import math
from functools import lru_cache
from itertools import count
from statistics import fmean, median
from typing import NamedTuple

import av
import cyclopts

from benchmarks import carriers
from twinref.config.scenario.model import Scenario
from twinref.core.channel.link.settings import ChannelSettings
from twinref.core.channel.link.timeline import Timeline
from twinref.core.channel.lossy import survivors
from twinref.core.channel.rtp.h264_payload import packetize
from twinref.core.channel.rtp.packet import CLOCK_RATE, SEQUENCE_SPAN, MediaPacket
from twinref.core.channel.units import parse_duration
from twinref.core.codec.nal import annexb, read_nals
from twinref.core.codec.units import parse_bitrate
from twinref.core.video.convert import to_av
from twinref.core.video.quality import psnr, worst_mean
from twinref.lab.clip import Clip
from twinref.lab.contenders.stock import Stock
from twinref.lab.measures.freezes import freezes
from twinref.lab.replay.live import run_live
from twinref.lab.report.tables import print_table
from twinref.lab.virtual import RunSetup
from twinref.live.process import load_kernels

MTU = 1200
ROUND_TRIPS = (20, 100, 600)  # ms
CODING_SECONDS = 0.02  # The peers' streams are coded beforehand, so this much of the budget is not theirs to buffer.
_RTP_HEADER, _CARRIER_HEADER = 12, 16
_LATE = 0.03  # beyond the buffer, so that a carrier's own timers and ours never make a packet late
_RATE_STEP = 1.015
# Each with the share that it is first thought to add.
_RESENDERS = {"SRT": (carriers.srt, 0.13), "RIST": (carriers.rist, 0.13)}
_PARITY = {"rows of 4": (carriers.smpte(4, 0), 0.36), "4×4": (carriers.smpte(4, 4), 0.65)}
_REFRESHES = (Stock("x264", 30), Stock("x264", 30, refresh=True), Stock("x264", 300))


class Outcome(NamedTuple):
    name: str
    wire_kbps: float
    psnrs: list[float]
    fresh: list[bool]
    delay: float


class Rival(NamedTuple):
    name: str
    commands: carriers.Commands
    stock: Stock
    round_trip: int | None
    bitrate: float


def main(
    source: str = "scene:cif",
    *,
    frames: int = 600,
    bitrate: str = "800k",
    latency: str = "145ms",
    loss: str = "5%",
    burst: float | None = None,
    seed: int = 1,
    peers: bool = True,
    wire: str | None = None,
) -> None:
    """Shows each peer with the keyframes or intra refresh, and the parity, that did best for it.

    Args:
        source: A clip, which loops.
        frames: Frames to send in each run.
        bitrate: twinref's. The peers get the rate on the wire that this comes to.
        latency: The budget.
        loss: Of packets, each way.
        burst: Mean length of a run of losses.
        seed: Of the losses.
        peers: Run the peers after twinref.
        wire: Run only the peers, at this rate on the wire.
    """
    load_kernels()
    coding = {"bitrate": bitrate, "mtu": MTU, "latency": latency, "expect_loss": loss, "expect_burst": burst or 1}
    clip = Clip.of(Scenario(frames=frames), source)
    links = {trip: _link(trip or ROUND_TRIPS[0], loss, burst) for trip in (*ROUND_TRIPS, None)}
    ours = {}
    for trip, link in () if wire else links.items():
        scenario = Scenario.model_validate({"coding": coding, "feedback": trip is not None})
        run = run_live(RunSetup.of(scenario, clip), link, seed)
        delay = median(frame.seen.delay for frame in run.frames if frame.seen.delay is not None)
        fresh = [frame.seen.fresh for frame in run.frames]
        ours[trip] = [Outcome("twinref", clip.bitrate(run.traffic.wire_bytes) / 1000, run.psnrs, fresh, delay)]
    rate = parse_bitrate(wire) if wire else 1000 * fmean(outcomes[0].wire_kbps for outcomes in ours.values())
    best = _best_peers(clip, links, rate, parse_duration(latency) - CODING_SECONDS, seed) if peers else {}
    rows = []
    for trip in links:
        for name, kbps, psnrs, fresh, delay in ours.get(trip, []) + best.get(trip, []):
            quality = fmean(psnrs), worst_mean(psnrs), len(freezes(fresh, float(clip.format.fps)))
            rows.append([trip or "no way back", name, round(kbps), *quality, round(1000 * delay)])
    print_table(["round trip, ms", "", "wire, kb/s", "mean, dB", "worst 5%, dB", "freezes", "delay, ms"], rows)


def _link(round_trip: int, loss: str, burst: float | None) -> Timeline:
    each_way = {"loss": loss, "burst": burst, "delay": f"{round_trip / 2}ms"}
    return Timeline.of(ChannelSettings.model_validate(each_way | {"reverse": each_way}), (), None)


def _best_peers(
    clip: Clip, links: dict[int | None, Timeline], wire: float, buffer: float, seed: int
) -> dict[int | None, list[Outcome]]:
    """Parity needs no way back, so its results hold at every round trip."""
    peers = [
        Rival(name, commands, stock, trip, wire / (1 + overhead))
        for stock in _REFRESHES
        for trips, kinds in ((ROUND_TRIPS, _RESENDERS), ((None,), _PARITY))
        for trip in trips
        for name, (commands, overhead) in kinds.items()
    ]

    async def run_all(streams: list[list[list[bytes]]]) -> list[carriers.Carried]:
        fps = float(clip.format.fps)
        runs = (
            carriers.carry(peer.commands, stream, fps, links[peer.round_trip], buffer, seed)
            for peer, stream in zip(peers, streams, strict=True)
        )
        return await asyncio.gather(*runs)

    def stream_of(peer: Rival) -> list[list[bytes]]:
        return _x264(clip, peer.stock, round(_RATE_STEP ** round(math.log(peer.bitrate, _RATE_STEP))))

    trial = asyncio.run(run_all(list(map(stream_of, peers))))
    peers = [
        peer._replace(bitrate=peer.bitrate * wire / clip.bitrate(carried.wire_bytes))
        for peer, carried in zip(peers, trial, strict=True)
    ]
    streams = list(map(stream_of, peers))
    found: dict[tuple[int | None, str], list[Outcome]] = {}
    for peer, stream, carried in zip(peers, streams, asyncio.run(run_all(streams)), strict=True):
        kind = peer.name if peer.round_trip else "parity"
        found.setdefault((peer.round_trip, kind), []).append(_score(clip, peer, stream, carried, buffer))
    best: dict[int | None, list[Outcome]] = {trip: [] for trip in links}
    for (trip, _), outcomes in found.items():
        by_mean = max(outcomes, key=lambda outcome: fmean(outcome.psnrs))
        by_worst = max(outcomes, key=lambda outcome: worst_mean(outcome.psnrs))
        best[trip] += [by_mean] if by_mean is by_worst else [by_mean, by_worst]
    return best


def _score(clip: Clip, peer: Rival, stream: list[list[bytes]], carried: carriers.Carried, buffer: float) -> Outcome:
    """FFmpeg decodes what came in time. Parity's decoder has no buffer of its own, so it is given the same one."""
    due = (peer.round_trip or ROUND_TRIPS[0]) / 2000 + buffer
    if peer.round_trip:
        due = median(carried.delays.values())
    arriving = (
        annexb(
            survivors(
                [packet[_RTP_HEADER:] for packet in packets],
                [carried.delays.get(packet, math.inf) <= due + _LATE for packet in packets],
            )
        )
        for packets in stream
    )
    psnrs, fresh = [], []
    for original, picture in zip(clip.read(), peer.stock.decode(arriving, clip.format), strict=True):
        psnrs.append(psnr(original, picture.frame))
        fresh.append(picture.outcome != "missing")
    name = f"x264, {peer.stock}, {peer.name if peer.round_trip else f'2022-1 {peer.name}'}"
    return Outcome(name, clip.bitrate(carried.wire_bytes) / 1000, psnrs, fresh, due + CODING_SECONDS)


@lru_cache(64)
def _x264(clip: Clip, stock: Stock, bitrate: int) -> list[list[bytes]]:
    """Each frame's RTP packets, from x264's own rate control with a buffer of one second."""
    context = av.CodecContext.create("libx264", "w")
    assert isinstance(context, av.VideoCodecContext)
    format, limit, kbps = clip.format, MTU - _RTP_HEADER - _CARRIER_HEADER, bitrate // 1000
    context.width, context.height, context.pix_fmt = format.width, format.height, "yuv420p"
    context.framerate, context.time_base, context.thread_count = format.fps, 1 / format.fps, 1
    rate = f"bitrate={kbps}:vbv-maxrate={round(1.3 * kbps)}:vbv-bufsize={kbps}"
    refresh = f"scenecut=0:keyint={stock.period}:intra-refresh={int(stock.refresh)}:slice-max-size={limit}"
    context.options = {"preset": "medium", "tune": "psnr,zerolatency", "x264-params": f"{rate}:{refresh}"}
    frames, numbers = [], count()
    for index, frame in enumerate(clip.read()):
        picture = to_av(frame)
        picture.pts = index
        (coded,) = context.encode(picture)
        payloads = packetize(list(read_nals(io.BytesIO(bytes(coded)))), limit)
        timestamp = round(index * CLOCK_RATE / format.fps)
        frames.append(
            [
                bytes(MediaPacket(0, next(numbers) % SEQUENCE_SPAN, timestamp, place == len(payloads), payload))
                for place, payload in enumerate(payloads, 1)
            ]
        )
    return frames


if __name__ == "__main__":
    cyclopts.run(main)
