"""One of twinref's schemes, held to the bitrate by its own rate control."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean

from twinref.core.codec.settings import CodingSettings
from twinref.core.receiver.playout.clock import DEFAULT_JITTER
from twinref.core.video.source import open_source
from twinref.lab.compare.link import Link
from twinref.lab.compare.score import FrameScore, Score, Seen, Viewer, score_frames

_UNTRIMMED_EXCESS = 0.01
_LEAST_TARGET = 1000


@dataclass(frozen=True)
class Scheme:
    coding: CodingSettings
    """With a QP, the bitrate is whatever that gives."""
    conceal: str = "auto"
    trim: bool = False
    """Where the rate comes out too high, as it can on a short clip, ask again for that much less."""

    def __str__(self) -> str:
        coding = self.coding
        if coding.scheme == "adaptive":
            return f"--expect-loss {coding.expect_loss * 100:g}% --expect-burst {coding.expect_burst:g}"
        return f"--gop {coding.gop}" + ("" if coding.separation == "off" else f" --separation {coding.separation}")

    def measure(self, clip: Path, bitrate: int, link: Link, with_ssim: bool) -> Score:
        rate, runs = self._runs(clip, bitrate, link, with_ssim)
        if self.trim and rate > bitrate * (1 + _UNTRIMMED_EXCESS):
            bitrate = round(bitrate * bitrate / rate)
            rate, runs = self._runs(clip, bitrate, link, with_ssim)
        return replace(Score.of(list(runs), rate, float(open_source(clip).format.fps)), target=bitrate)

    def watch(self, clip: Path, link: Link, score: Score, run: int, viewer: Viewer) -> float:
        """Shows one of the runs behind a score, and returns its rate."""
        assert score.target is not None
        if link.round_trip:
            return self._call(clip, score.target, link, run, viewer)[0]
        rate, plays = self._broadcast(clip, score.target, link)
        for seen in plays[run]:
            viewer(seen.picture)
        return rate

    def _runs(self, clip: Path, bitrate: int, link: Link, with_ssim: bool) -> tuple[float, Iterable[list[FrameScore]]]:
        if link.round_trip:
            rates, runs = zip(*(self._call(clip, bitrate, link, run) for run in range(len(link.patterns))), strict=True)
            return fmean(rates), runs
        rate, plays = self._broadcast(clip, bitrate, link)
        return rate, (score_frames(open_source(clip), play, with_ssim) for play in plays)

    def _settings(self, bitrate: int, link: Link) -> CodingSettings:
        target = max(bitrate, _LEAST_TARGET) if self.coding.qp is None else None
        return self.coding.model_copy(update={"mtu": link.mtu, "bitrate": target})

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
        from twinref.core.channel.link.conditions import Conditions
        from twinref.core.channel.link.loss import independent
        from twinref.core.channel.link.settings import ChannelSettings
        from twinref.core.channel.link.timeline import Stage, Timeline
        from twinref.core.channel.rtp.packet import HEADER_BYTES
        from twinref.lab.replay.plan import Clip, Setup
        from twinref.lab.replay.virtual import simulate

        source, pattern, delay = open_source(clip), link.patterns[run], (link.round_trip or 0) / 2
        whole = Clip(str(clip), None, None, source.format, source.frame_count or 0, (clip,))
        setup = Setup(whole, self._settings(bitrate, link), self.conceal, None, DEFAULT_JITTER, feedback=True)
        directions = Conditions(loss=pattern, delay=delay), Conditions(loss=independent(pattern.rate), delay=delay)
        result = simulate(setup, Timeline((Stage(0.0, None, ChannelSettings(), directions),)), run, on_frame=viewer)
        # Resends count whole and so do sender reports, which errs against twinref.
        size = result.traffic.bytes - HEADER_BYTES * result.traffic.media_packets
        seen = (frame.seen for frame in result.frames)
        scores = [FrameScore(each.psnr, each.ssim, each.fresh) for each in seen]
        return size * 8 / whole.seconds, scores
