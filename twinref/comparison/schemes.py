"""One of twinref's schemes, held to the bitrate by its own rate control."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from codec.settings import CodingSettings
from receiver.playout import DEFAULT_JITTER
from twinref.comparison.link import Link
from twinref.comparison.score import FrameScore, Score, Seen, Viewer, score_frames
from video.source import open_source


@dataclass(frozen=True)
class Scheme:
    coding: CodingSettings
    """With a QP, the bitrate is whatever that gives."""
    conceal: str = "auto"

    def __str__(self) -> str:
        coding = self.coding
        if coding.scheme == "adaptive":
            return f"--expect-loss {coding.expect_loss * 100:g}% --expect-burst {coding.expect_burst:g}"
        return f"--gop {coding.gop}" + ("" if coding.separation == "off" else f" --separation {coding.separation}")

    def measure(self, clip: Path, bitrate: int, link: Link, with_ssim: bool) -> Score:
        source = open_source(clip)
        if link.round_trip:
            rates, runs = zip(*(self._call(clip, bitrate, link, run) for run in range(len(link.patterns))), strict=True)
            return Score.of(runs, fmean(rates), float(source.format.fps))
        rate, plays = self._broadcast(clip, bitrate, link)
        return Score.of([score_frames(source, play, with_ssim) for play in plays], rate, float(source.format.fps))

    def watch(self, clip: Path, bitrate: int, link: Link, score: Score, run: int, viewer: Viewer) -> float:
        """Shows one run, and returns its rate."""
        if link.round_trip:
            return self._call(clip, bitrate, link, run, viewer)[0]
        rate, plays = self._broadcast(clip, bitrate, link)
        for seen in plays[run]:
            viewer(seen.picture)
        return rate

    def _settings(self, bitrate: int, link: Link) -> CodingSettings:
        return self.coding.model_copy(update={"mtu": link.mtu, "bitrate": bitrate if self.coding.qp is None else None})

    def _broadcast(self, clip: Path, bitrate: int, link: Link) -> tuple[float, list[Iterator[Seen]]]:
        """What `twinref encode` and `twinref decode --lose` do: the rate, and the pictures of each run."""
        from twinref import api

        stream = api.encode(clip, self._settings(bitrate, link))

        def pictures(run: int) -> Iterator[Seen]:
            for picture in api.decode(api.channel(stream, link.patterns[run]), self.conceal):
                yield Seen(picture.frame, picture.outcome != "concealed")

        return stream.bitrate, [pictures(run) for run in range(len(link.patterns))]

    def _call(
        self, clip: Path, bitrate: int, link: Link, run: int, viewer: Viewer | None = None
    ) -> tuple[float, list[FrameScore]]:
        """The live sender, relay and receiver on a virtual clock, with a return path as lossy as the way out."""
        from channel.conditions import Conditions
        from channel.loss import independent
        from channel.rtp import HEADER_BYTES
        from channel.settings import ChannelSettings
        from channel.timeline import Stage, Timeline
        from codec import kernels
        from twinref.replays.plan import Clip, Setup
        from twinref.replays.virtual import simulate

        kernels.load()
        source, pattern, delay = open_source(clip), link.patterns[run], (link.round_trip or 0) / 2
        whole = Clip(str(clip), None, None, source.format, source.frame_count or 0, (clip,))
        setup = Setup(whole, self._settings(bitrate, link), self.conceal, None, DEFAULT_JITTER, feedback=True)
        directions = Conditions(loss=pattern, delay=delay), Conditions(loss=independent(pattern.rate), delay=delay)
        result = simulate(setup, Timeline((Stage(0.0, None, ChannelSettings(), directions),)), run, on_frame=viewer)
        # Resends count whole and so do sender reports, which errs against twinref.
        size = result.traffic.bytes - HEADER_BYTES * result.traffic.media_packets
        seen = (frame.seen for frame in result.frames)
        scores = [FrameScore(each.psnr, each.ssim, each.outcome not in ("concealed", "missing")) for each in seen]
        return size * 8 / whole.seconds, scores
